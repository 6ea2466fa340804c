"""Puts questions to a recogniser, which may answer some frames later, and counts what they cost."""

import math
from collections import deque
from concurrent.futures import Future
from typing import Generic, NamedTuple, TypeVar

from contour_tracker.arrays import Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import brightness, has_changed
from contour_tracker.models.model import Model
from contour_tracker.recognition.base import Match, Recogniser

T = TypeVar("T")

_AT_REST = 4  # times the period
_LONG_AGO = 60.0  # seconds; longer than any period of a search, yet finite, so that it falls on some beat


class Searched(NamedTuple):
    """The matches on a frame, and the target that they were found beside, if it was known."""

    frame: Frame
    target: Region | None
    matches: list[Match]


class _Slot(Generic[T]):
    """Room for one open query. An answer is for the tracklet that asked, and is dropped if that tracklet has ended."""

    def __init__(self, clock: float) -> None:
        self.asked, self.tracklet = clock, 0
        self.open: Future[T] | None = None

    def ask(self, query: "Future[T]", tracklet: int, clock: float) -> T | None:
        """Opens a query, and returns its answer if that is ready at once."""
        self.open, self.tracklet, self.asked = query, tracklet, clock
        return self.answer(tracklet)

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
        may_borrow: Whether it has room for one that `is_urgent`, for which the later ones then wait.
        may_scan: Whether the frame has time for a search beside a target that is surely tracked.
        spent: What the queries have cost, in verifications, since the scheduler last collected it.
    """

    def __init__(self, recogniser: Recogniser, model: Model, clock: float) -> None:
        self.recogniser, self.spent = recogniser, 0.0
        self.allowed = self.may_borrow = self.may_scan = True
        self._model = model if recogniser.search_cost else Model()
        self._verification, self._search = _Slot[Match](clock), _Slot[Searched](clock)
        self._look = _Slot[Searched](clock)
        self._clock, self._searches, self._searchers = clock, 0, list[None]()
        self._searched: Field | None = None
        self._remembering: deque[Future[None]] = deque()

    def advance(self, clock: float) -> None:
        """Moves on to a frame at this time, in seconds."""
        self._clock = clock
        self._check_remembering()

    def verify(
        self, frame: Frame, region: Region | None, tracklet: int, period: float, is_urgent: bool = False
    ) -> Match | None:
        """A new tracklet is verified at once, since its mask waits for that. The budget makes up for it afterwards."""
        slot = self._verification
        is_due = tracklet != slot.tracklet or (self._clock - slot.asked >= period and self._can_afford(is_urgent))
        if (answer := slot.answer(tracklet)) or slot.open or not (region and is_due):
            return answer
        self.spent += bool(self.recogniser.search_cost)
        return slot.ask(self._model.submit(lambda: self.recogniser.verify(frame, region)), tracklet, self._clock)

    def search(
        self, frame: Frame, target: Region | None, tracklet: int, period: float, is_urgent: bool = False
    ) -> Searched | None:
        """Searches beside a `target` for distractors, or else for the object itself."""
        slot = self._search
        answer = slot.answer(tracklet)
        is_free = not (answer or slot.open) and self._can_afford(is_urgent)
        if is_free and self._is_search_due(frame, target, tracklet, period):
            self._searched, is_thorough = brightness(frame), self._join_search(frame)

            def job() -> Searched:
                return Searched(frame, target, self.recogniser.search(frame, target, is_thorough or bool(target)))

            answer = slot.ask(self._model.submit(job), tracklet, self._clock)
        if answer and self.recogniser.search_cost:
            self.spent += len(answer.matches)
        return answer

    def hasten_search(self) -> None:
        """Makes the next search due, whatever its period."""
        self._search.asked -= _LONG_AGO

    def look(self, frame: Frame, box: Box | None, tracklet: int) -> Searched | None:
        """Searches only where the object is about to come in. That cannot wait, so the budget makes up for it later."""
        slot = self._look
        if (answer := slot.answer(tracklet)) or slot.open or not box:
            return answer
        self.spent += bool(self.recogniser.search_cost)
        query = self._model.submit(lambda: Searched(frame, None, self.recogniser.look(frame, box)))
        return slot.ask(query, tracklet, self._clock)

    def remember(self, match: Match) -> None:
        self._remembering.append(self._model.submit(lambda: self.recogniser.remember(match)))
        self._check_remembering()

    def _check_remembering(self) -> None:
        while self._remembering and self._remembering[0].done():
            self._remembering.popleft().result()  # it raises the worker's error

    def _can_afford(self, is_urgent: bool) -> bool:
        return (self.may_borrow if is_urgent else self.allowed) or not self.recogniser.search_cost

    def _is_search_due(self, frame: Frame, target: Region | None, tracklet: int, period: float) -> bool:
        """An image that has not changed since this tracklet's last search is searched far less often.

        Searches for missing objects fall on multiples of a power of two seconds, so that they share their frames.
        """
        asked = self._search.asked

        def has_passed(period: float) -> bool:
            if target or not 0 < period < math.inf:
                return self._clock - asked >= period
            beat = 2.0 ** round(math.log2(period))
            return self._clock // beat > asked // beat

        if not ((self.may_scan or not target) and has_passed(period)):
            return False
        if tracklet != self._search.tracklet or self._searched is None:
            return True
        return has_changed(self._searched, frame) or has_passed(_AT_REST * period)

    def _join_search(self, frame: Frame) -> bool:
        """Whether this search is thorough. Tracks that share their searches take turns at that."""
        shared, self._searchers = len(self._searchers), frame.shared(_searchers)
        self._searches += 1
        self._searchers.append(None)
        if len(self._searchers) == 1:  # the first pays for the frame's tokens
            self.spent += self.recogniser.search_cost
        return (self._searches + len(self._searchers)) % max(shared, 1) == 0


def _searchers(frame: Frame) -> list[None]:
    """An item for each track that has searched a frame."""
    return []
