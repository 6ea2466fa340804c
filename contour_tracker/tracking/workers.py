"""Where prompts are segmented. This is the only difference between following a recording and following a camera."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from contour_tracker.threads import giving_way

T = TypeVar("T")

_PATIENCE = 0.2  # seconds in all that a job waits for the running tracks to finish their frames


class Workers:
    """Runs each job at once, or else on a thread, so that the frames need not wait for it.

    Users and detectors have a thread each, so that a user's prompt never waits for a detector's.

    Attributes:
        is_live: Whether jobs run on threads.
    """

    def __init__(self, wake: Callable[[], None] | None = None) -> None:
        """With `wake`, jobs run on threads, which call it when their answers are ready to be collected."""
        self.is_live, self.wake = wake is not None, wake or (lambda: None)
        names = {False: "prompts", True: "detections"} if wake else {}
        self._threads = {for_detector: ThreadPoolExecutor(1, name) for for_detector, name in names.items()}
        self._between_frames = threading.Event() if wake else None
        if self._between_frames:
            self._between_frames.set()

    def submit(self, job: Callable[[], T], for_detector: bool = False) -> "Future[T]":
        if not (between_frames := self._between_frames):
            done: Future[T] = Future()
            try:
                done.set_result(job())
            except Exception as error:
                done.set_exception(error)
            return done

        def politely() -> T:
            with giving_way(between_frames, _PATIENCE):
                return job()

        result = self._threads[for_detector].submit(politely)
        result.add_done_callback(lambda _: self.wake())
        return result

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Within it, the jobs wait for a short while, since Python's threads slow each other down."""
        if not self._between_frames:
            yield
            return
        self._between_frames.clear()
        try:
            yield
        finally:
            self._between_frames.set()

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(cancel_futures=True)
