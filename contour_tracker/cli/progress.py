"""Shows how far the passes of a run have come."""

import itertools
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from tqdm import tqdm

from contour_tracker.cli.schedule import Step

_SECONDS_BETWEEN_LINES = 10


def say(*lines: str) -> None:
    """Prints lines if it can. A terminal or a pipe may have closed, and an error would remove the run's result."""
    with suppress(OSError):
        for line in lines:
            print(line, flush=True)


class Progress(NamedTuple):
    """A terminal gets a bar. A log gets a line now and then if `is_logged`, and otherwise nothing."""

    is_logged: bool = False

    def watch(self, steps: Iterable[Step], title: str, count: int | None) -> Iterator[Step]:
        """Gives the same steps, of which there are about `count`."""
        steps = iter(steps)
        steps = itertools.chain(list(itertools.islice(steps, 1)), steps)  # the first may wait for whole other passes
        if _has_room_for_bar() or not self.is_logged:
            with tqdm(total=count, desc=title, unit="frame", disable=None, leave=False) as bar:
                for step in steps:
                    bar.update()
                    yield step
            return
        due = 0.0
        for done, step in enumerate(steps, 1):
            if time.monotonic() >= due:
                say(f"{title}: {done}{f' of {count}' * bool(count)} frames")
                due = time.monotonic() + _SECONDS_BETWEEN_LINES
            yield step


def _has_room_for_bar() -> bool:
    """A terminal may have no size, as under `script` or `docker run -t`, and tqdm then draws nothing."""
    return sys.stderr.isatty() and min(os.get_terminal_size(sys.stderr.fileno())) > 0
