"""Writes a video that a browser plays: VP8 in WebM."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import cv2

from contour_tracker.arrays import Image
from contour_tracker.io.pyav import has_pyav
from contour_tracker.io.video_opencv import OpenCvEncoder

_LONGEST_SIDE = 960  # encoding more would take longer than tracking does
_LONGEST_GAP, _FIRST_GAP = 5000.0, 1000 / 30  # milliseconds
# The quickest preset, at a fixed quality that the bit rate never limits, with a place to seek to every 60 frames.
_VP8 = {
    "deadline": "realtime",
    "cpu-used": "-16",
    "profile": "1",  # the simpler loop filter
    "lag-in-frames": "0",
    "qmin": "24",
    "qmax": "24",
    "static-thresh": "1000",
    "b": "50M",
    "g": "60",
}
_WEBM = {"cluster_time_limit": "1000", "flush_packets": "1"}


class VideoWriter:
    """Shows frames at the pace of their stamps, with pauses cut out. A run that is killed loses its last second."""

    def __init__(self, path: Path, run: Callable[[Callable[[], None]], None] = lambda job: job()) -> None:
        """`run` may put off the encoder's jobs, as a `Background` does. The file is whole once all have run."""
        path.write_bytes(b"")  # fails now, if it is going to
        self._path, self._run = path, run
        self._encoder: _PyAvEncoder | OpenCvEncoder | None = None
        self._held: Image | None = None  # a frame's length is known only once the next has come
        self._stamp_ns, self._time, self._gap = 0, 0.0, _FIRST_GAP

    def write(self, image: Image, stamp_ns: int) -> None:
        """Adds a BGR frame."""
        image = self.fitted(image)
        if self._held is not None:
            gap = (stamp_ns - self._stamp_ns) / 1e6
            self._gap = gap if 1 <= gap <= _LONGEST_GAP else self._gap
            self._encode(self._held)
        self._held, self._stamp_ns = image, stamp_ns

    def fitted(self, image: Image) -> Image:
        """A copy at the video's size. That is the first frame's, divided by a whole number if it is large."""
        if self._held is not None:
            height, width = self._held.shape[:2]
        else:
            divisor = math.ceil(max(image.shape[:2]) / _LONGEST_SIDE)
            height, width = (max(side // divisor, 1) for side in image.shape[:2])
        return cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA)

    def close(self) -> None:
        if self._held is not None:
            self._encode(self._held)
        if self._encoder:
            self._run(self._encoder.close)
        self._held = self._encoder = None

    def _encode(self, image: Image) -> None:
        if self._encoder is None:
            encoder = _PyAvEncoder if has_pyav() else OpenCvEncoder
            self._encoder = encoder(self._path, image.shape[1], image.shape[0], 1000 / self._gap)
        self._run(partial(self._encoder.encode, image, round(self._time)))
        self._time += self._gap


class _PyAvEncoder:
    def __init__(self, path: Path, width: int, height: int, rate: float) -> None:
        import av
        from av.video.reformatter import VideoReformatter

        self._container = av.open(str(path.absolute()), "w", "webm", container_options=_WEBM)
        self._stream: Any = self._container.add_stream("libvpx", Fraction(rate).limit_denominator(1001), _VP8)
        context = self._stream.codec_context
        context.width, context.height, context.pix_fmt = width, height, "yuv420p"
        context.time_base, context.thread_count = Fraction(1, 1000), 1
        self._reformatter = VideoReformatter()

    def encode(self, image: Image, milliseconds: int) -> None:
        from av import VideoFrame

        if image.shape[0] % 2 or image.shape[1] % 2:
            frame = self._reformatter.reformat(VideoFrame.from_ndarray(image, "bgr24"), format="yuv420p", threads=1)
        else:  # several times quicker
            frame = VideoFrame.from_ndarray(cv2.cvtColor(image, cv2.COLOR_BGR2YUV_I420), "yuv420p")
        frame.pts = milliseconds
        self._container.mux(self._stream.encode(frame))

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode(None))
