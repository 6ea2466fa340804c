"""The recent frames, for prompts that come late, and the time between them."""

from collections import deque
from typing import NamedTuple

from contour_tracker.arrays import Image
from contour_tracker.errors import InputError
from contour_tracker.io.stamps import SECOND, to_text

DEFAULT_DT = 1 / 30

_MOST_FRAMES = 1000  # bounds the buffer when the stamps stand still
_PAUSE, _PAUSE_FACTOR = 1.0, 5  # a gap of over a second, and over five times the one before, is a pause
_MOST_STEPS = 60  # to catch up


class Moment(NamedTuple):
    stamp_ns: int
    clock: float  # seconds on a clock that runs on through the stamps' jumps and pauses
    image: Image


class History:
    """A buffer bounded in both time and memory. It always holds the newest frame."""

    def __init__(self, seconds: float = 0.0, megabytes: float = 0.0) -> None:
        self.seconds, self.megabytes = seconds, megabytes
        self.dt = self._gap = DEFAULT_DT
        self._moments: deque[Moment] = deque()
        self._bytes = self._time_ns = 0

    @property
    def newest(self) -> Moment | None:
        return self._moments[-1] if self._moments else None

    def append(self, image: Image, stamp_ns: int, time_ns: int | None = None) -> None:
        """Adds a frame and sets `dt`. Where time stands still, goes back or pauses, `dt` keeps its last value.

        The stamp names the frame. It also times it, unless there is a `time_ns` from a `FrameClock`.
        """
        clock, before, self._time_ns = 0.0, self._time_ns, stamp_ns if time_ns is None else time_ns
        if last := self.newest:
            gap = (self._time_ns - before) / SECOND
            if 0 < gap <= max(_PAUSE, _PAUSE_FACTOR * self._gap):
                self.dt = gap
            self._gap, clock = gap, last.clock + self.dt
            if stamp_ns < last.stamp_ns:  # a stamp must name one frame
                self._moments.clear()
                self._bytes = 0
        self._moments.append(Moment(stamp_ns, clock, image))
        self._bytes += image.nbytes
        while len(self._moments) > 1 and (
            len(self._moments) > _MOST_FRAMES
            or self._bytes > self.megabytes * 1e6
            or clock - self._moments[0].clock > self.seconds
        ):
            self._bytes -= self._moments.popleft().image.nbytes

    def since(self, stamp_ns: int) -> list[Moment]:
        """The frame nearest to a stamp, and then frames up to the newest: every one, or evenly spaced if too many."""
        moments = list(self._moments)
        if stamp_ns < moments[0].stamp_ns - self.dt * SECOND / 2:
            raise InputError(
                f"the stamp {to_text(stamp_ns)} is older than the buffer, which starts at "
                f"{to_text(moments[0].stamp_ns)}: answer sooner, or raise history_seconds and history_megabytes"
            )
        first = min(reversed(range(len(moments))), key=lambda i: abs(moments[i].stamp_ns - stamp_ns))
        span = len(moments) - 1 - first
        steps = min(span, _MOST_STEPS)
        return [moments[first + i * span // max(steps, 1)] for i in range(steps + 1)]
