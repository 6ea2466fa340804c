"""Writes a video that a browser plays."""

from pathlib import Path

import cv2

from contour_tracker.arrays import Image
from contour_tracker.errors import InputError
from contour_tracker.io.quiet import quiet
from contour_tracker.io.recordings import DEFAULT_FPS
from contour_tracker.io.stamps import SECOND

_LONGEST_SIDE = 1280  # larger frames are scaled down: VP8 would take far longer than the tracking


class VideoWriter:
    """VP8 in WebM, the browsers' codec that every OpenCV build has. Its rate is that of the first frames' stamps."""

    _RATE_FRAMES = 6

    def __init__(self, path: Path) -> None:
        self._path = path
        self._waiting: list[tuple[int, Image]] = []
        self._size: tuple[int, int] | None = None
        self._writer: cv2.VideoWriter | None = None

    def write(self, image: Image, stamp_ns: int) -> None:
        """Adds a BGR frame."""
        if self._size is None:
            scale = min(_LONGEST_SIDE / max(image.shape[:2]), 1)
            width, height = (max(2 * round(side * scale / 2), 2) for side in image.shape[1::-1])
            self._size = (width, height)
        self._waiting.append((stamp_ns, cv2.resize(image, self._size, interpolation=cv2.INTER_AREA)))
        if self._writer or len(self._waiting) == self._RATE_FRAMES:
            self._flush()

    def close(self) -> None:
        if self._waiting:
            self._flush()
        if self._writer:
            self._writer.release()

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if self._writer is None:
            span = waiting[-1][0] - waiting[0][0]
            fps = min(max((len(waiting) - 1) * SECOND / span, 1), 240) if span > 0 else DEFAULT_FPS
            with quiet():  # OpenCV says that WebM does not support the tag VP80, and then writes VP8 correctly
                codec = cv2.VideoWriter_fourcc(*"VP80")
                self._writer = cv2.VideoWriter(str(self._path.resolve()), codec, round(fps, 2), self._size)
            if not self._writer.isOpened():
                raise InputError(f"cannot write {self._path}: check the folder, and that OpenCV is built with FFmpeg")
        for _, image in waiting:
            self._writer.write(image)
