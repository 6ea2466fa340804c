"""Puts questions to a recogniser, which may answer some frames later, and counts what they cost."""

import itertools
from collections import deque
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
    """Room for one open query. An answer is for the tracklet that asked, and is dropped if that tracklet has ended."""

    def __init__(self) -> None:
        self.waited, self.tracklet = 0.0, 0
        self.open: Future[T] | None = None

    def answer(self, tracklet: int) -> T | None:
        if not (self.open and self.open.done()):
            return None
        done, self.open = self.open, None
        answer = done.result()  # it raises the worker's error, also where the answer is no longer needed
        return answer if self.tracklet == tracklet else None


class Queries:
    """Each call asks again if the last query of its kind is `period` seconds old, and returns any answer that is ready.

    Attributes:
        allowed: Whether `model_budget` has room for another query.
        may_scan: Whether the frame has time for a search beside a target that is surely tracked.
        spent: What the queries have cost, in verifications, since the scheduler last collected it.
    """

    def __init__(self, recogniser: Recogniser, model: Model) -> None:
        self.recogniser, self.allowed, self.may_scan, self.spent = recogniser, True, True, 0.0
        self._model = model if recogniser.search_cost else Model()
        self._verification, self._search = _Slot[Match](), _Slot[Searched]()
        self._searched: Field | None = None
        self._remembering: deque[Future[None]] = deque()

    def advance(self, dt: float) -> None:
        self._verification.waited += dt
        self._search.waited += dt
        while self._remembering and self._remembering[0].done():
            self._remembering.popleft().result()  # it raises the worker's error

    def verify(self, frame: Frame, region: Region | None, tracklet: int, period: float) -> Match | None:
        """A new tracklet is verified at once, since its mask waits for that. The budget makes up for it afterwards."""
        is_due = tracklet != self._verification.tracklet or self._is_due(self._verification, period)
        if region is None:
            return self._verification.answer(tracklet)
        return self._poll(self._verification, frame, tracklet, is_due, lambda: self.recogniser.verify(frame, region))

    def search(self, frame: Frame, target: Region | None, tracklet: int, period: float) -> Searched | None:
        """An image that has not changed since this tracklet's last search is searched far less often."""

        def job() -> Searched:
            self._searched = brightness(frame)
            return Searched(frame, target, self.recogniser.search(frame, target))

        is_repeat = tracklet == self._search.tracklet and self._search.waited >= period
        if is_repeat and self._searched is not None and not has_changed(self._searched, frame):
            period *= _AT_REST
        is_due = self._is_due(self._search, period) and (self.may_scan or not target)
        return self._poll(self._search, frame, tracklet, is_due, job)

    def remember(self, match: Match) -> None:
        self._remembering.append(self._model.submit(lambda: self.recogniser.remember(match)))

    def _is_due(self, slot: _Slot[T], period: float) -> bool:
        return slot.waited >= period and (self.allowed or not self.recogniser.search_cost)

    def _poll(self, slot: _Slot[T], frame: Frame, tracklet: int, is_due: bool, job: Callable[[], T]) -> T | None:
        answer, cost = slot.answer(tracklet), self.recogniser.search_cost
        if answer is None and not slot.open and is_due:
            if cost:  # only the first target to search a frame pays for its tokens
                self.spent += 1 + cost * (slot is self._search and next(frame.shared(_searches)) == 0)
            slot.open, slot.tracklet, slot.waited = self._model.submit(job), tracklet, 0.0
            return slot.answer(tracklet)
        return answer


def _searches(frame: Frame) -> Iterator[int]:
    return itertools.count()
