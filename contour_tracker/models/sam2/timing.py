"""How long SAM 2's passes take, on this machine and under its present load."""

import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_USUAL = 0.0007  # seconds for each tile, until a pass has been timed
_REMEMBERED = 15


class PassTimer:
    """Passes that run side by side share the time that goes by, so that their sum is what a frame waits for."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._durations = deque([_USUAL], maxlen=_REMEMBERED)
        self._running, self._changed, self._share = 0, 0.0, 0.0

    @property
    def seconds(self) -> float:
        """For a cost of one encoded tile: the median of the recent passes."""
        return statistics.median(self._durations.copy())

    @contextmanager
    def timed(self, cost: float) -> Iterator[None]:
        """What happens within is one pass, which costs as much as encoding so many tiles."""
        began = self._count(+1)
        try:
            yield
        finally:
            self._durations.append((self._count(-1) - began) / cost)

    def _count(self, change: int) -> float:
        """Changes the number of running passes, and reads a clock that is slowed by that number."""
        with self._lock:
            now = self._clock()
            self._share += (now - self._changed) / self._running if self._running else 0.0
            self._running, self._changed = self._running + change, now
            return self._share
