"""Stamps, and what to go by where they are of no use. They are whole nanoseconds, which a float cannot hold."""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

SECOND = 10**9

_SHORTEST_GAP = SECOND // 10_000  # between two frames; a clock that moves less is stuck
_PROBATION = 30  # sound stamps in a row, after which they are trusted again
_RECENT_FRAMES = 6  # that show a coarse clock
_COARSE_TICK = 0.25  # of the time between frames


def from_time(time: Any) -> int:
    """From a builtin_interfaces/Time."""
    return int(time.sec) * SECOND + int(time.nanosec)


def to_time(stamp_ns: int) -> dict[str, int]:
    """The fields of a builtin_interfaces/Time."""
    return {"sec": stamp_ns // SECOND, "nanosec": stamp_ns % SECOND}


def to_text(stamp_ns: int) -> str:
    """Seconds, with all nine decimals."""
    return f"{'-' * (stamp_ns < 0)}{abs(stamp_ns) // SECOND}.{abs(stamp_ns) % SECOND:09d}"


class _Seen(NamedTuple):
    stamp_ns: int
    arrival_ns: int
    time_ns: int


class FrameClock:
    """Gives each frame of one stream the time to track by.

    That is its stamp, also where stamps pause or jump back. Where they are zero, stuck, repeated or too coarse, the
    time runs on from the last frame's at the pace at which the frames arrived. A lone bad stamp costs only its own
    frame. After another, the stamps must stay sound for a while to be trusted again.
    """

    def __init__(self, warn: Callable[[str], None], source: str = "arrival") -> None:
        """`warn` is called at most once, with a line that names the fault and the `source` of the other times."""
        self._warn: Callable[[str], None] | None = warn
        self._source = source
        self._recent: deque[_Seen] = deque(maxlen=_RECENT_FRAMES)
        self._period = SECOND // 30
        self._sound, self._distrusted = _PROBATION, False

    def time(self, stamp_ns: int, arrival_ns: int) -> int:
        """The next frame's time, from its header's stamp and the time of its arrival or recording, on any clock."""
        last = self._recent[-1] if self._recent else None
        if last and arrival_ns - last.arrival_ns >= _SHORTEST_GAP:
            self._period = arrival_ns - last.arrival_ns
        if fault := self._fault(stamp_ns):
            self._sound, self._distrusted = 0, self._sound < _PROBATION
            if self._warn:
                self._warn(f"the images' stamps {fault}: going by the time of {self._source} instead")
                self._warn = None
        else:
            self._sound += 1
            self._distrusted &= self._sound < _PROBATION
        time_ns = stamp_ns
        if fault or self._distrusted:
            time_ns = last.time_ns + self._period if last else arrival_ns
        self._recent.append(_Seen(stamp_ns, arrival_ns, time_ns))
        return time_ns

    def rewind(self) -> None:
        """Starts the stream again, and keeps any distrust. A recording can so be judged by its first few frames."""
        self._recent.clear()
        self._sound = 0 if self._distrusted else _PROBATION

    def _fault(self, stamp_ns: int) -> str:
        if not stamp_ns:
            return "are zero"
        if self._recent and abs(stamp_ns - self._recent[-1].stamp_ns) < _SHORTEST_GAP:
            return "repeat or stand still"
        return "are too coarse" if len(self._recent) == _RECENT_FRAMES and self._is_coarse() else ""

    def _is_coarse(self) -> bool:
        """Whether the stamps are rounded to a long tick, and so move unevenly while the frames come evenly."""
        stamps = [round(seen.stamp_ns, -3) for seen in self._recent]  # they may have passed through a float
        steps, waits = (
            [after - before for before, after in pairwise(times)]
            for times in (stamps, [seen.arrival_ns for seen in self._recent])
        )
        return (
            math.gcd(*stamps) >= _COARSE_TICK * min(steps) > 0
            and max(steps) - min(steps) > 2 * (max(waits) - min(waits))
            and math.isclose(sum(steps), sum(waits), rel_tol=0.2)  # else it is a simulation's clock
        )
