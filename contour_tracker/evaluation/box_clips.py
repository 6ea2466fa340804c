"""Recordings whose truth is boxes, found in our own layout and in OTB's, VOT's, LaSOT's and MOT's."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from contour_tracker.errors import InputError
from contour_tracker.evaluation.mask_folders import without_warnings
from contour_tracker.io.boxes import Bounds, Track, in_view, read_tracks
from contour_tracker.io.files import bag_files, image_files, natural_key
from contour_tracker.io.recordings import ImageFiles, Recording, Shot, open_recording

_TRUTH_FILE = re.compile(r"(?:boxes|groundtruth(?:_rect)?)(?:[._](?P<target>\w+))?\.txt")
_MOT_FILE = Path("gt", "gt.txt")
# VOT keeps regions to ignore in groundtruth__ignore.txt, and people keep copies.
_NO_TARGET = re.compile(r"_.*|(.*_)?(ignored?|old|orig(inal)?|bak|backup|copy)\d*", re.IGNORECASE)
_FRAME_FOLDERS = ("img", "img1", "color", "ir")
_VIDEO_SUFFIXES = {".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".webm", ".wmv"}
_DEEPEST = 3  # levels below the folder given; LaSOT has its sequences in a folder for each class

# The OTB sequences that have more images than boxes, each with the image, from 0, that its first box belongs to.
_OTB_FIRST_FRAMES = {"david": 299, "diving": 0, "football1": 0, "freeman3": 0, "freeman4": 0}

logger = logging.getLogger(__name__)


class BoxClip:
    """One object's boxes, with their frames, which are read afresh on each iteration."""

    measure = "overlap"  # the score that ranks frames and trackers

    def __init__(self, name: str, recording: Recording, truth: Path, boxes: Track) -> None:
        self.name, self.recording, self._truth, self._boxes, self._first = name, recording, truth, boxes, 0
        if not in_view(boxes):
            raise InputError(f"{truth} has no box to start from: give a line x,y,w,h for each frame")
        if not _has_later_truth(boxes) and recording.length != 1:
            cause = "only the box to start from, as a test split has"
            raise InputError(f"{name} has nothing to score: {truth} has {cause}; use a split with later boxes too")
        if isinstance(recording, ImageFiles):  # a video only estimates its length
            self._first = self._first_frame(recording.length or 0)

    def __iter__(self) -> Iterator[tuple[Shot, Bounds | None]]:
        count = 0
        for shot in self.recording.shots(self._first):
            if (count := shot.number - self._first + 1) > len(self._boxes):
                if not isinstance(self.recording, ImageFiles):
                    self._warn_of_spare_frames()
                return
            yield shot, self._boxes[count - 1]
        if count < len(self._boxes):
            logger.warning("%s has %d boxes, but its frames end after %d", self._truth, len(self._boxes), count)

    def _first_frame(self, frames: int) -> int:
        if frames < len(self._boxes):
            counts = f"{len(self._boxes)} boxes, but {self.recording.name} has only {frames} images"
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


def box_clips(name: str, recording: Recording, truth: Path) -> list[BoxClip]:
    """A clip for each object in a file of boxes. Several are named NAME.ID."""
    with without_warnings():
        height, width = next(recording.shots()).image.shape[:2]
    tracks = read_tracks(truth, (height, width))
    boxes = [box for track in tracks.values() for box in in_view(track)]
    if 2 * sum(box.x + box.width / 2 > width or box.y + box.height / 2 > height for box in boxes) > len(boxes):
        remedy = "give x,y,w,h in the pixels of these images"
        raise InputError(f"most boxes in {truth} lie outside the image, which is {width} x {height}: {remedy}")
    usable = {target: track for target, track in tracks.items() if _has_later_truth(track)}
    if len(tracks) > 1 and usable:
        return [
            BoxClip(f"{name}.{target}", recording, truth, usable[target]) for target in sorted(usable, key=natural_key)
        ]
    return [BoxClip(name, recording, truth, next(iter(tracks.values()), []))]


def open_box_clip(name: str, truth: Path) -> BoxClip:
    """`open_box_clips` for a file that holds one object."""
    (clip,) = open_box_clips(name, truth)
    return clip


def open_box_clips(name: str, truth: Path, topic: str | None = None) -> list[BoxClip]:
    """The clips whose frames lie beside their file of boxes."""
    folder = truth.parents[1] if truth.parts[-2:] == _MOT_FILE.parts else truth.parent
    videos = [p for p in folder.iterdir() if p.suffix.lower() in _VIDEO_SUFFIXES and not p.name.startswith(".")]
    sources = [path for part in _FRAME_FOLDERS if (path := folder / part).is_dir() and image_files(path)]
    if not sources and len(videos) > 1:
        raise InputError(f"{folder} has {len(videos)} videos: name the one to score, and pass --truth {truth}")
    sources += videos or [folder] * bool(bag_files(folder) or image_files(folder))
    if not sources:
        raise InputError(f"{folder} has boxes but no frames: put a video or images there, or images in img/ or color/")
    return box_clips(name, open_recording(sources[0], topic, _stated_rate(folder)), truth)


def _has_later_truth(boxes: Track) -> bool:
    """Whether any frame after the object's first has a label."""
    return any(any(boxes[boxes.index(first) + 1 :]) for first in in_view(boxes)[:1])


def _truth_files(folder: Path, levels: int) -> Iterator[tuple[Path, dict[str, Path]]]:
    """Each sequence's folder, with its files of boxes by target."""
    paths = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=lambda p: natural_key(p.name))
    files = {match["target"] or "": p for p in paths if (match := _TRUTH_FILE.fullmatch(p.name)) and p.is_file()}
    files = {target: p for target, p in files.items() if not _NO_TARGET.fullmatch(target)}
    if not files and (folder / _MOT_FILE).is_file():
        files = {"": folder / _MOT_FILE}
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
    """The frames a second that VOT's file `sequence` or MOT's `seqinfo.ini` gives."""
    files = [path for name in ("sequence", "seqinfo.ini") if (path := folder / name).is_file()]
    text = "\n".join(file.read_text(errors="replace") for file in files)
    match = re.search(r"^(?:fps|frameRate)\s*=\s*([1-9]\d{0,3}(\.\d+)?)\s*$", text, re.MULTILINE)
    return float(match[1]) if match else None
