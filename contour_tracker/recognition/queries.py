"""Puts questions to a recogniser, which may answer some frames later, and counts what they cost."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Generic, NamedTuple, TypeVar

from contour_tracker.arrays import Field
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import brightness, has_changed
from contour_tracker.models.model import Model
from contour_tracker.recognition.base import Match, Recogniser

T = TypeVar("T")

_AT_REST = 5  # times the period


class Searched(NamedTuple):
    """The matches on a frame, and the target that they were found beside, if it was known."""

    frame: Frame
    target: Region | None
    matches: list[Match]


class _Slot(Generic[T]):
    """Room for one open query. An answer is for the track that asked, and is dropped if that track has ended."""

    def __init__(self) -> None:
        self.waited, self.track = 0.0, 0
        self.open: Future[T] | None = None

    def answer(self, track: int) -> T | None:
        if not (self.open and self.open.done()):
            return None
        done, self.open = self.open, None
        return done.result() if self.track == track else None


class Queries:
    """Each call asks again if the last query of its kind is `period` seconds old, and returns any answer that is ready.

    Attributes:
        allowed: Whether `model_budget` has room for another query.
        may_scan: Whether the frame has time for a search beside a target that is surely held.
        spent: What the queries have cost, in verifications, since the scheduler last collected it.
    """

    def __init__(self, recogniser: Recogniser, model: Model) -> None:
        self.recogniser, self.allowed, self.may_scan, self.spent = recogniser, True, True, 0.0
        self._model = model if recogniser.search_cost else Model()
        self._verification, self._search = _Slot[Match](), _Slot[Searched]()
        self._searched: Field | None = None

    def advance(self, dt: float) -> None:
        self._verification.waited += dt
        self._search.waited += dt

    def verify(self, frame: Frame, region: Region, track: int, period: float) -> Match | None:
        """A new track is verified at once, since its mask waits for that. The budget makes up for it afterwards."""
        is_due = track != self._verification.track or self._is_due(self._verification, period)
        return self._poll(self._verification, frame, track, is_due, lambda kept: self.recogniser.verify(kept, region))

    def search(self, frame: Frame, target: Region | None, track: int, period: float) -> Searched | None:
        """An image that has not changed since this track's last search is searched far less often."""

        def job(kept: Frame) -> Searched:
            self._searched = brightness(kept)
            return Searched(kept, target, self.recogniser.search(kept, target))

        is_repeat = track == self._search.track and self._search.waited >= period
        if is_repeat and self._searched is not None and not has_changed(self._searched, frame):
            period *= _AT_REST
        is_due = self._is_due(self._search, period) and (self.may_scan or not target)
        return self._poll(self._search, frame, track, is_due, job)

    def remember(self, match: Match) -> None:
        self._model.submit(lambda: self.recogniser.remember(match))

    def _is_due(self, slot: _Slot[T], period: float) -> bool:
        return slot.waited >= period and (self.allowed or not self.recogniser.search_cost)

    def _poll(self, slot: _Slot[T], frame: Frame, track: int, is_due: bool, job: Callable[[Frame], T]) -> T | None:
        answer, cost = slot.answer(track), self.recogniser.search_cost
        if answer is None and not slot.open and is_due:
            if cost:  # only the first target to search a frame pays for its tokens
                self.spent += 1 + cost * (slot is self._search and next(frame.shared(_searches)) == 0)
                frame = frame.kept()
            slot.open, slot.track, slot.waited = self._model.submit(lambda: job(frame)), track, 0.0
            return slot.answer(track)
        return answer


def _searches(frame: Frame) -> Iterator[int]:
    return itertools.count()
