"""Pairs a folder of mask files with a recording's frames."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from contour_tracker.errors import InputError
from contour_tracker.io.files import image_files
from contour_tracker.io.recordings import ImageFiles, Recording, Shot

_STAMP_DIGITS = 12  # a mask file whose number is this long is named by a stamp in nanoseconds

logger = logging.getLogger(__name__)


class MaskFolder:
    """Each mask is named like its image, or ends in its frame's number from 0, or in its stamp in nanoseconds."""

    def __init__(self, folder: Path, recording: Recording) -> None:
        if not folder.is_dir() or not (masks := image_files(folder)):
            raise InputError(f"{folder} is not a folder of masks: give the folder that the mask files are in")
        frames = recording.files if isinstance(recording, ImageFiles) else []
        digits = {path: int(number) for path in masks if (number := _last_digits(path.stem))}
        # `track` counts its masks from 0, whatever the images are called, and so do tools that read a video.
        is_ours = folder.name == "masks" and folder.with_name("tracks.csv").exists()
        if is_ours or (sorted(digits.values()) == list(range(len(frames))) and not _named_alike(masks, frames)):
            frames = []
        by_stem = {path.stem: number for number, path in enumerate(frames)}
        # Where the images have numbers of their own, such as frame7.jpg, mask7.png means that one.
        own = {int(last): number for stem, number in by_stem.items() if (last := _last_digits(stem))}
        self._by_number: dict[int, Path] = {}
        self._by_stamp: dict[int, Path] = {}
        for path in masks:
            if path.stem in by_stem:
                self._by_number[by_stem[path.stem]] = path
            elif path in digits and own:
                if digits[path] in own:
                    self._by_number[own[digits[path]]] = path
            elif path in digits:
                is_stamp = len(str(digits[path])) >= _STAMP_DIGITS
                (self._by_stamp if is_stamp else self._by_number)[digits[path]] = path
        self.files = [*self._by_number.values(), *self._by_stamp.values()]
        if not self.files:
            raise InputError(f"no mask in {folder} matches a frame: name each like its image, or by its frame's number")
        if spare := sorted(set(masks) - set(self.files)):
            logger.warning("%s has no frame of its own, and is left out (%d in all)", spare[0], len(spare))

    def file_for(self, shot: Shot) -> Path | None:
        return self._by_number.get(shot.number) or self._by_stamp.get(shot.stamp_ns)


@contextmanager
def without_warnings() -> Iterator[None]:
    """For reading ahead of the run, which will give the same warnings when it reads the same files."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def _named_alike(masks: list[Path], frames: list[Path]) -> bool:
    return {path.stem for path in masks} <= {path.stem for path in frames}


def _last_digits(stem: str) -> str:
    return "".join(re.findall(r"\d+", stem)[-1:])
