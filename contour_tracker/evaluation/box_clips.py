"""Recordings whose truth is boxes, found in our own layout and in OTB's, VOT's and LaSOT's."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from contour_tracker.errors import InputError
from contour_tracker.io.boxes import AWAY, Bounds, read_boxes
from contour_tracker.io.files import bag_files, image_files, natural_key
from contour_tracker.io.recordings import ImageFiles, Recording, Shot, open_recording

_TRUTH_FILE = re.compile(r"(?:boxes|groundtruth(?:_rect)?)(?:[._](?P<target>\w+))?\.txt")
_FRAME_FOLDERS = ("img", "color", "ir")
_VIDEO_SUFFIXES = {".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".webm", ".wmv"}
_DEEPEST = 3  # levels below the folder given; LaSOT has its sequences in a folder for each class

# The OTB sequences that have more images than boxes, each with the image, from 0, that its first box belongs to.
_OTB_FIRST_FRAMES = {"david": 299, "diving": 0, "football1": 0, "freeman3": 0, "freeman4": 0}

logger = logging.getLogger(__name__)


class BoxClip:
    """One object's boxes, with their frames, which are read afresh on each iteration."""

    def __init__(self, name: str, recording: Recording, truth: Path) -> None:
        self.name, self._recording, self._truth = name, recording, truth
        self._boxes, self._first = read_boxes(truth), 0
        if not any(box and box != AWAY for box in self._boxes):
            raise InputError(f"{truth} has no box to start from: give a line x,y,w,h for each frame")
        if isinstance(recording, ImageFiles):  # a video only estimates its length
            self._first = self._first_frame(len(recording.files))

    def __iter__(self) -> Iterator[tuple[Shot, Bounds | None]]:
        count = 0
        for shot in self._recording.shots(self._first):
            if (count := shot.number - self._first + 1) > len(self._boxes):
                if not isinstance(self._recording, ImageFiles):
                    self._warn_of_spare_frames()
                return
            yield shot, self._boxes[count - 1]
        if count < len(self._boxes):
            logger.warning("%s has %d boxes, but its frames end after %d", self._truth, len(self._boxes), count)

    def _first_frame(self, frames: int) -> int:
        if frames < len(self._boxes):
            counts = f"{len(self._boxes)} boxes, but {self._recording.name} has only {frames} images"
            raise InputError(f"{self._truth} has {counts}: give one line for each image")
        if frames > len(self._boxes):
            first = _OTB_FIRST_FRAMES.get(self._truth.resolve().parent.name.casefold())
            if first is not None and self._truth.name == "groundtruth_rect.txt" and first + len(self._boxes) <= frames:
                return first
            self._warn_of_spare_frames()
        return 0

    def _warn_of_spare_frames(self) -> None:
        logger.warning("%s has fewer boxes than frames: they are taken for the first %d", self._truth, len(self._boxes))


def box_sequences(root: Path) -> dict[str, Path]:
    """Each sequence's file of boxes, by name, at or below a folder. Several targets in one video are NAME.1, NAME.2."""
    root = root.absolute() if root.name not in ("", "..") else root.resolve()
    found = dict(_truth_files(root, _DEEPEST))
    uses = Counter(folder.name for folder in found)
    sequences: dict[str, Path] = {}
    for folder, files in found.items():
        name = folder.name if uses[folder.name] == 1 else folder.relative_to(root).as_posix()
        sequences |= {f"{name}.{target}" if target and len(files) > 1 else name: file for target, file in files.items()}
    return sequences


def open_box_clip(name: str, truth: Path, topic: str | None = None) -> BoxClip:
    """The clip whose frames lie beside its file of boxes."""
    folder = truth.parent
    videos = [p for p in folder.iterdir() if p.suffix.lower() in _VIDEO_SUFFIXES and not p.name.startswith(".")]
    sources = [path for part in _FRAME_FOLDERS if (path := folder / part).is_dir() and image_files(path)]
    if not sources and len(videos) > 1:
        raise InputError(f"{folder} has {len(videos)} videos: name the one to score, and pass --truth {truth}")
    sources += videos or [folder] * bool(bag_files(folder) or image_files(folder))
    if not sources:
        raise InputError(f"{folder} has boxes but no frames: put a video or images there, or images in img/ or color/")
    return BoxClip(name, open_recording(sources[0], topic, _stated_rate(folder)), truth)


def _truth_files(folder: Path, levels: int) -> Iterator[tuple[Path, dict[str, Path]]]:
    """Each sequence's folder, with its files of boxes by target."""
    paths = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=lambda p: natural_key(p.name))
    files = {match["target"] or "": p for p in paths if (match := _TRUTH_FILE.fullmatch(p.name)) and p.is_file()}
    if files:
        files = {target: p for target, p in files.items() if not _is_blank(p)} or files  # as one of OTB's Human4 is
        own = re.split(r"[-_.]", folder.name)[-1]  # some toolkits copy Jogging to Jogging-1 and Jogging-2
        yield folder, {own: files[own]} if own in files else files
    elif levels:
        for path in paths:
            if path.is_dir():
                yield from _truth_files(path, levels - 1)


def _is_blank(path: Path) -> bool:
    return not path.read_bytes().strip()


def _stated_rate(folder: Path) -> float | None:
    """The frames a second that VOT's file `sequence` gives."""
    text = (folder / "sequence").read_text(errors="replace") if (folder / "sequence").is_file() else ""
    match = re.search(r"^fps\s*=\s*([1-9]\d{0,3}(\.\d+)?)\s*$", text, re.MULTILINE)
    return float(match[1]) if match else None
