"""Reads a video file as a player shows it: upright, with square pixels, and each frame at its own time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.content import unreadable_video
from contour_tracker.io.frames import DAMAGED_VIDEO, DEFAULT_FPS, Undecoded, unreadable
from contour_tracker.io.intensity import MAX_PIXELS, check_size
from contour_tracker.io.pyav import PixelReader, restrain
from contour_tracker.io.stamps import SECOND

# Before version 19, PyAV must be told to accept tags that are not UTF-8. From then on it has no such option.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_TEXT_FORMATS = ("tty", "bin", "adf", "idf", "xbin")  # FFmpeg would draw a text file as a terminal does
_STATE_THEIR_LENGTH = ("mov", "matroska", "avi")
_ROUNDING = Fraction(1, 1000)  # seconds; the most by which a container's clock is taken to round a regular time
_SQUARE_ENOUGH = 0.01

logger = logging.getLogger(__name__)


class PyAvVideo:
    """The frames of a file's main video stream. `length` is an estimate of their number, or None."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with _opened(path) as (container, stream):
            seconds = (
                stream.duration * stream.time_base if stream.duration else (container.duration or 0) / av.time_base
            )
            self.length = round(seconds * (stream.average_rate or 0)) or stream.frames or None

    def __iter__(self) -> Iterator[Undecoded]:
        with _opened(self._path) as (container, stream):
            timeline, display = _Timeline(stream), None
            for frame in self._decoded(container, stream):
                if frame is not None:
                    display = display or _Display(self._path, stream, frame)
                    yield Undecoded(timeline.stamp(frame), partial(display.pixels, frame))
                elif display:  # a capture may well start between key frames
                    yield unreadable(DAMAGED_VIDEO)
            if not display:
                codec = stream.codec_context.codec.canonical_name
                raise InputError(f"no frame of the {codec} video {self._path} can be decoded: copy or encode it again")

    def _decoded(self, container: Any, stream: Any) -> Iterator[Any]:
        """Each VideoFrame, or None for a damaged one. Sound is read too, as the stated length may be the sound's."""
        reached = 0.0
        try:
            for packet in container.demux():
                if (start := packet.dts if packet.pts is None else packet.pts) is not None:
                    reached = max(reached, float((start + (packet.duration or 0)) * packet.time_base))
                if packet.stream.index == stream.index and packet.size:
                    yield from _decode(stream, packet)
        except (av.FFmpegError, IndexError):  # the latter, for a stream that is first seen in the middle
            logger.warning("%s is damaged, and what follows %.1f s is left out", self._path, reached)
        else:
            stated = _stated_seconds(container, stream)
            if reached < stated - max(min(0.1 * stated, 1), 3 / float(_rate(stream))):
                logger.warning("%s is truncated: it ends after %.1f of %.1f s", self._path, reached, stated)
        yield from _decode(stream, None)


class _Timeline:
    """Stamps count from the first frame. Where a frame has no time, or time goes back, they run on at the rate."""

    def __init__(self, stream: Any) -> None:
        self._tick, self._period = stream.time_base, 1 / _rate(stream)
        self._is_timed = not stream.container.format.flags & av.format.Flags.no_timestamps.value
        self._in_order = stream.container.format.name == "avi"  # which keeps only the times of decoding
        self._origin: Fraction | None = None
        self._last = -self._period

    def stamp(self, frame: Any) -> int:
        time, ticks = self._last + self._period, frame.dts if self._in_order else frame.pts
        if self._is_timed and ticks is not None:
            if self._origin is None or ticks * self._tick - self._origin <= self._last - self._period / 2:
                self._origin = ticks * self._tick - time
            own = ticks * self._tick - self._origin
            regular = round(own / self._period) * self._period
            own = regular if abs(own - regular) < min(self._tick, _ROUNDING) else own
            time = own if own > self._last else time
        self._last = time
        return round(time * SECOND)


class _Display:
    def __init__(self, path: Path, stream: Any, first: Any) -> None:
        self._read, self._context = PixelReader(), stream.codec_context
        overrides = stream.sample_aspect_ratio != self._context.sample_aspect_ratio
        self._aspect = stream.sample_aspect_ratio if overrides else None
        matrix = first.side_data.get("DISPLAYMATRIX")
        self._turn = np.frombuffer(bytes(matrix), np.int32).reshape(3, 3)[:2, :2] if matrix else np.eye(2)
        if (width := self._width(first)) != first.width:
            text = "%s has non-square pixels: boxes, masks and results are for frames stretched from %d to %d wide"
            logger.warning(text, path, first.width, width)

    def pixels(self, frame: Any) -> Array:
        check_size(width := self._width(frame), frame.height)
        pixels = self._read(frame)
        if width != frame.width:
            pixels = cv2.resize(pixels, (width, frame.height))
        (across, skew_down), (skew_across, down) = self._turn.tolist()  # a point (x, y) goes to (x, y) @ turn
        if abs(skew_down) > abs(across):
            pixels, across, down = pixels.swapaxes(0, 1), skew_across, skew_down
        return np.ascontiguousarray(pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1])

    def _width(self, frame: Any) -> int:
        aspect = self._aspect or self._context.sample_aspect_ratio or 1
        return frame.width if abs(aspect - 1) < _SQUARE_ENOUGH else round(frame.width * aspect)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The container, and its main video stream."""
    path.open("rb").close()  # lets the system name its own objections
    try:
        container: Any = av.open(str(path.absolute()), options={"max_pixels": str(MAX_PIXELS)}, **_ANY_METADATA)
    except av.FFmpegError:
        raise InputError(unreadable_video(path)) from None
    with container:
        if container.format.name in _TEXT_FORMATS:
            raise InputError(unreadable_video(path))
        videos = [s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic]
        if not videos:
            found = " and ".join(sorted({stream.type for stream in container.streams} - {"video"})) or "nothing"
            raise InputError(f"{path} holds {found}, but no video: check the path")
        stream = best if (best := container.streams.best("video")) in videos else videos[0]
        if stream.codec_context is None:
            raise InputError(f"PyAV has no decoder for the codec of {path}: encode it again as H.264")
        if any(size := (stream.codec_context.width, stream.codec_context.height)):
            check_size(*size)
        restrain(stream.codec_context)
        yield container, stream


def _decode(stream: Any, packet: Any) -> list[Any]:
    try:
        return stream.codec_context.decode(packet)
    except av.FFmpegError:
        return [] if packet is None else [None]


def _rate(stream: Any) -> Fraction:
    rates = (stream.guessed_rate, stream.average_rate)
    return Fraction(next((rate for rate in rates if rate and rate < 1000), DEFAULT_FPS))


def _stated_seconds(container: Any, stream: Any) -> float:
    if container.format.name == "avi":  # FFmpeg scales its duration to what is left of the file
        return float(stream.frames * stream.time_base)
    return (container.duration or 0) / av.time_base if container.format.name.startswith(_STATE_THEIR_LENGTH) else 0
