"""The recent frames, for prompts that come late, and the time between them."""

from collections import deque
from typing import NamedTuple

from contour_tracker.arrays import Image
from contour_tracker.errors import InputError
from contour_tracker.io.stamps import SECOND, to_text
from contour_tracker.measurement.frame import Frame

DEFAULT_DT = 1 / 30

_MOST_FRAMES = 1000  # bounds the buffer when the stamps stand still
_PAUSE, _PAUSE_FACTOR = 1.0, 5  # a gap of over a second, and over five times the one before, is a pause
_LONGEST_DT = 1e6  # seconds; after a longer step, the clock could no longer count short ones
_JUMP = 0.2  # seconds back in time; less than that is only frames out of order
_SAME_STAMP = SECOND // 1000  # some drivers stamp an image and its detections by separate clocks


class Stamped(NamedTuple):
    """An image in the history."""

    stamp_ns: int
    clock: float  # seconds on a clock that runs on through the stamps' jumps and pauses
    image: Image


class Tick(NamedTuple):
    """A frame as tracks step onto it. Time has `jumped` if it went back, as when a bag loops."""

    frame: Frame
    clock: float
    jumped: bool = False


class History:
    """A buffer bounded in both time and memory. It always holds the newest frame."""

    def __init__(self, seconds: float = 0.0, megabytes: float = 0.0) -> None:
        self.seconds, self.megabytes = seconds, megabytes
        self.dt = self._gap = DEFAULT_DT
        self.jumped = False  # whether time went back at the newest frame, as when a bag loops
        self.newest: Stamped | None = None
        self.present: Stamped | None = None  # the newest, unless the stream has been paused since
        self._frames: deque[Stamped] = deque()
        self._stamps: deque[int] = deque(maxlen=2 * _MOST_FRAMES)
        self._bytes = self._time_ns = 0

    @property
    def oldest(self) -> Stamped:
        return self._frames[0]

    @property
    def clock(self) -> float:
        """That of the newest frame."""
        return self.newest.clock if self.newest else 0.0

    def append(self, image: Image, stamp_ns: int, time_ns: int | None = None, dt: float | None = None) -> Stamped:
        """Adds a frame and sets `dt`. Where time stands still, goes back or pauses, `dt` keeps its last value.

        The stamp names the frame. It also times it, unless there is a `time_ns` from a `FrameClock`, or a `dt`.
        """
        clock, before, self._time_ns = 0.0, self._time_ns, stamp_ns if time_ns is None else time_ns
        if last := self.newest:
            gap = (self._time_ns - before) / SECOND
            if dt or 0 < gap <= max(_PAUSE, _PAUSE_FACTOR * self._gap):
                self.dt = min(dt or gap, _LONGEST_DT)
            self._gap, clock, self.jumped = gap, last.clock + self.dt, gap < -_JUMP
        self.note_stamp(stamp_ns)
        if last and stamp_ns < last.stamp_ns:  # a stamp must name one frame
            self._frames.clear()
            self._bytes = 0
        self.newest = self.present = Stamped(stamp_ns, clock, image)
        self._frames.append(self.newest)
        self._bytes += image.nbytes
        while len(self._frames) > 1 and (
            len(self._frames) > _MOST_FRAMES
            or self._bytes > self.megabytes * 1e6
            or clock - self.oldest.clock > self.seconds
        ):
            self._bytes -= self._frames.popleft().image.nbytes
        return self.newest

    def note_stamp(self, stamp_ns: int) -> None:
        """Records that an image with this stamp has come, even if it is skipped."""
        self._stamps.append(stamp_ns)

    def has_seen(self, stamp_ns: int) -> bool:
        """Whether a recent image had this stamp."""
        return any(abs(stamp_ns - seen) <= _SAME_STAMP for seen in reversed(self._stamps))

    def at(self, stamp_ns: int) -> Stamped:
        """The frame nearest to a stamp."""
        if stamp_ns < self.oldest.stamp_ns - self.dt * SECOND / 2:
            raise InputError(
                f"the stamp {to_text(stamp_ns)} is older than the buffer, which starts at "
                f"{to_text(self.oldest.stamp_ns)}: answer sooner, or raise history_seconds and history_megabytes"
            )
        return min(reversed(self._frames), key=lambda frame: abs(frame.stamp_ns - stamp_ns))

    def after(self, clock: float, stride: float = 0.0) -> Stamped | None:
        """The first frame that is over `stride` seconds later, or else the newest; None if no frame is later.

        Any thread may call this.
        """
        found = next((frame for frame in self._frames.copy() if frame.clock > clock + stride), self.newest)
        return found if found and found.clock > clock else None
