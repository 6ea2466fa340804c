"""Knows one target by its looks. Colour answers at once, and the model, if there is one, some frames later."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.recognition.colour_memory import ColourMemory, Detection
from contour_tracker.recognition.look import model_view
from contour_tracker.recognition.token_memory import CLOSE, NEARBY, WHOLE, Opinion, TokenMemory


class Answer(NamedTuple):
    """The model's opinion of the region that was followed, or else of each place that it found on an earlier frame."""

    followed: Opinion | None = None
    found: Sequence[tuple[Frame, Opinion]] = ()


class Recogniser:
    """One question is open at a time. Only the model's jobs touch the token memory, and they run one by one.

    Attributes:
        colours: The memory that needs no model.
        opinion: The model's latest opinion of the region that is followed, while that still stands.
    """

    def __init__(self, model: Model, frame: Frame, region: Region, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self.relearn_colours(frame, region)
        self.use(model, frame, region)

    def relearn_colours(self, frame: Frame, region: Region) -> None:
        self.colours = ColourMemory(frame, region, self._rng)

    def use(self, model: Model, frame: Frame, region: Region) -> None:
        """Goes on with another model, which learns the target from this view."""
        self.opinion: Opinion | None = None
        self._pending: Future[Answer] | None = None
        self._lesson: Opinion | None = None
        self._model = model
        self._tokens = model.network and model.submit(partial(TokenMemory, model.network, frame.kept(), region))

    @property
    def has_model(self) -> bool:
        return self._tokens is not None

    @property
    def can_ask(self) -> bool:
        return self.has_model and self._pending is None

    def judge(self, frame: Frame, region: Region, opinion: Opinion | None, match: float | None = None) -> Detection:
        """A region's scores: those of colour on this frame, with those of an opinion of the model's."""
        detection = self.colours.judge(frame, region, match)
        return replace(detection, scores={**detection.scores, **opinion.scores}) if opinion else detection

    def ask_about(self, frame: Frame, region: Region) -> float:
        """Asks for an opinion of the region that is followed. Returns the cost, in close looks."""
        view = model_view(frame, CLOSE, region.box)
        self._ask(lambda memory: Answer(memory.judge(view, region)))
        return 1.0

    def ask_where(self, frame: Frame, place: Box | None = None, around: Box | None = None) -> float:
        """Asks for a search: of one place, or else around a box, or else of the whole frame. Returns the cost."""
        frame = frame.kept()

        def search(memory: TokenMemory) -> Answer:
            places = [place] if place else memory.propose(frame, around)
            return Answer(found=[(frame, memory.judge(model_view(frame, CLOSE, box))) for box in places])

        self._ask(search)
        if place or around:
            return 1.0 if place else 1 + NEARBY / CLOSE
        return 1 + (WHOLE / CLOSE if next(frame.shared(_searches)) == 0 else 0)

    def answer(self) -> Answer:
        """The answer to the open question, once, when it is ready. Until then it is empty."""
        if not (self._pending and self._pending.done()):
            return Answer()
        done, self._pending = self._pending, None
        return done.result()

    def memorise(self, opinion: Opinion) -> None:
        """Has the model learn a view of the target, before its next answer."""
        self._lesson = opinion

    def _ask(self, question: Callable[[TokenMemory], Answer]) -> None:
        assert self._tokens
        tokens, lesson, self._lesson = self._tokens, self._lesson, None

        def job() -> Answer:
            if lesson:
                tokens.result().remember(lesson)
            return question(tokens.result())

        self._pending = self._model.submit(job)


def _searches(frame: Frame) -> Iterator[int]:
    """Counts the searches of a whole frame. Only the first pays for the look at it."""
    return itertools.count()
