"""Runs codecs beside the tracker. They release the interpreter's lock, so a second core hides their time."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_MOST_WAITING = 4  # jobs, each of which may hold an image


class Background:
    """Runs jobs in order, on one thread. A job's error is raised by a later call of `run`, or by `close`."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, "write")
        self._jobs: deque[Future[object]] = deque()

    def run(self, job: Callable[[], object]) -> None:
        """Waits only if the thread has fallen behind."""
        self._jobs.append(self._worker.submit(job))
        while self._jobs and (self._jobs[0].done() or len(self._jobs) > _MOST_WAITING):
            self._jobs.popleft().result()

    def close(self) -> None:
        """Finishes every job."""
        self._worker.shutdown()
        while self._jobs:
            self._jobs.popleft().result()


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, which must not be None. Each is made on another thread while the one before is in use."""
    with ThreadPoolExecutor(1, "read") as worker:
        coming = worker.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = worker.submit(next, items, None)
            yield item
