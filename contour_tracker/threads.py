"""Keeps a process on one core, and a thread's long job out of the way of urgent ones."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_NICENESS = 5

_own = threading.local()


def use_one_thread() -> None:
    """Call it before NumPy is imported, which fixes its thread count. Threads gain nothing on windows this small."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    import cv2

    cv2.setNumThreads(1)


def lower_priority() -> None:
    """Has this thread take mostly the time that others leave. Only Linux gives each thread a priority of its own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)


@contextmanager
def giving_way(clear: threading.Event, patience: float) -> Iterator[None]:
    """Within it, this thread waits at each `give_way` until the way is `clear`, for at most so many seconds in all."""
    _own.clear, _own.patience = clear, patience
    try:
        yield
    finally:
        _own.patience = 0.0


def give_way() -> None:
    """Marks a place, outside any lock, where a long job can pause. Python's threads slow each other on any core."""
    if getattr(_own, "patience", 0.0) > 0:
        began = time.monotonic()
        _own.clear.wait(_own.patience)
        _own.patience -= time.monotonic() - began
