"""Reads and writes video where PyAV is missing. OpenCV knows fewer codecs, gives only a mean rate, and is slower."""

import logging
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2

from contour_tracker.arrays import Array, Image
from contour_tracker.errors import InputError
from contour_tracker.io.content import unreadable_video
from contour_tracker.io.frames import DAMAGED_VIDEO, Undecoded, stamp_at, unreadable
from contour_tracker.io.pyav import INSTALL_PYAV
from contour_tracker.io.quiet import quiet

_MOST_DAMAGED_FRAMES = 100  # in a row

logger = logging.getLogger(__name__)


class OpenCvVideo:
    def __init__(self, path: Path) -> None:
        self._path = path
        with _captured(path) as capture:
            with quiet():
                if not (capture.isOpened() and capture.grab()):
                    raise InputError(f"{unreadable_video(path)}. If it plays elsewhere, it needs PyAV: {INSTALL_PYAV}")
            count, rate = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.get(cv2.CAP_PROP_FPS)
        self.length = int(count) if 0 < count < 1e9 else None
        self._rate = rate if math.isfinite(rate) and 0 < rate < 1000 else None

    def __iter__(self) -> Iterator[Undecoded]:
        number = misses = 0
        with _captured(self._path) as capture:
            while misses < _MOST_DAMAGED_FRAMES:  # a damaged frame and the end look alike, until a good one follows
                if not capture.grab():
                    misses += 1
                    continue
                yield from [unreadable(DAMAGED_VIDEO)] * misses
                number += misses
                yield Undecoded(stamp_at(number, self._rate), partial(_retrieve, capture))
                number, misses = number + 1, 0
        if self.length and number < 0.9 * self.length - 2:  # containers only estimate the count
            text = "%s ends after %d of about %d frames, and may be truncated. PyAV can tell: %s"
            logger.warning(text, self._path, number, self.length, INSTALL_PYAV)


class OpenCvEncoder:
    """VP8 at a constant rate."""

    def __init__(self, path: Path, width: int, height: int, rate: float) -> None:
        self._cleanup = ExitStack()
        name = self._cleanup.enter_context(_plain_name(path))
        with quiet():
            self._writer = cv2.VideoWriter(name, cv2.CAP_FFMPEG, cv2.VideoWriter_fourcc(*"VP80"), rate, (width, height))
        self._cleanup.callback(self._writer.release)
        outcome = "is slow to write" if self._writer.isOpened() else "cannot be written"
        logger.warning("%r %s without PyAV: %s", path.name, outcome, INSTALL_PYAV)

    def encode(self, image: Image, _milliseconds: int) -> None:
        self._writer.write(image)

    def close(self) -> None:
        self._cleanup.close()


@contextmanager
def _captured(path: Path) -> Iterator[cv2.VideoCapture]:
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # we report problems ourselves, in one line
    with _plain_name(path) as name, quiet():
        capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # turns a phone's video upright; 4.11 has it off
    try:
        yield capture
    finally:
        capture.release()


def _retrieve(capture: cv2.VideoCapture) -> Array:
    decoded, pixels = capture.retrieve()
    if not decoded:
        raise InputError(DAMAGED_VIDEO)
    return pixels


@contextmanager
def _plain_name(path: Path) -> Iterator[str]:
    """OpenCV crashes on a name that is not UTF-8, so such a file is reached through a link."""
    if (name := str(path.absolute())).isprintable():
        yield name
        return
    with TemporaryDirectory() as folder:
        (link := Path(folder, "video" + path.suffix * path.suffix.isascii())).symlink_to(name)
        yield str(link)
