"""The targets by id: their tracks, and their values in the label image."""

import itertools
from collections.abc import Callable, Container

from contour_tracker.errors import InputError
from contour_tracker.tracking.track import Track

MAX_TARGETS = 64
MAX_ID_LENGTH = 100
FULL = f"there are already {MAX_TARGETS} targets, which is the limit: remove one first"


def is_valid_id(name: str) -> bool:
    return len(name) <= MAX_ID_LENGTH and name.isprintable()


class Roster:
    """An id is in use from when it is promised, which may be before its track has started.

    Attributes:
        labels: For every id that is in use.
        tracks: For those that have started, the oldest first.
        problems: What has gone wrong since the last snapshot.
    """

    def __init__(self, is_reserved: Callable[[str], bool]) -> None:
        self.labels: dict[str, int] = {}
        self.tracks: dict[str, Track] = {}
        self.problems: list[str] = []
        self._is_reserved, self._last_number = is_reserved, 0
        self._last_label = 0

    @property
    def is_full(self) -> bool:
        return len(self.labels) >= MAX_TARGETS

    def known(self, name: str) -> str:
        """The id, if it is in use."""
        if name not in self.labels:
            raise InputError(f"there is no target {name!r}: the ids are {', '.join(self.labels) or 'none'}")
        return name

    def new_id(self, taken: Container[str]) -> str:
        """An id that has never been given out, and is not among those `taken`."""
        while True:
            self._last_number += 1
            name = f"target_{self._last_number}"
            if not (name in taken or name in self.labels or self._is_reserved(name)):
                return name

    def enter(self, name: str, label: int | None) -> None:
        """Labels go round, so that a new target does not take over the value of one that has just gone."""
        if name not in self.labels:
            candidates = itertools.chain([label] if label else [], range(self._last_label + 1, 256), range(1, 256))
            self.labels[name] = self._last_label = next(n for n in candidates if n not in self.labels.values())

    def remove(self, name: str) -> None:
        self.labels.pop(name, None)
        self.tracks.pop(name, None)
