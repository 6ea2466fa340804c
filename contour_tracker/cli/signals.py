"""Lets a command end its workers and keep its results when it is told to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

# Ctrl-C, `kill` or `docker stop`, and a terminal that closes. Windows lacks the last.
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def on_stop(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Handles those signals within the block. Under `nohup`, a closed terminal is still ignored."""
    is_main = threading.current_thread() is threading.main_thread()  # only that thread may set a handler
    heeded = [stop for stop in _STOPS if stop.name != "SIGHUP" or signal.getsignal(stop) != signal.SIG_IGN]
    before = {stop: signal.signal(stop, handler) for stop in heeded if is_main}
    try:
        yield
    finally:
        for stop, earlier in before.items():
            signal.signal(stop, earlier)
