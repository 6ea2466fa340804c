"""A tracking method, together with whatever scores its regions: SAM 2 itself, or else colour."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Context, Scores
from contour_tracker.recognition.base import Match
from contour_tracker.recognition.colour_memory import OVERLAP, PRESENCE, ColourMemory
from contour_tracker.trackers.base import Belief, Method

_MATCHES = 0.6, 0.9  # a template's match on anything, and on its own pattern
_RETRAIN_EVERY, _IN_HASTE = 6, 30  # sure segmentations: usually, and when frames are short of time
_AGEING = 0.98  # the share of the expected overlap that each carried frame leaves


class Measured(NamedTuple):
    """A method's result, its scores, and the share of it that is the target and not something in front of it."""

    belief: Belief
    scores: Scores = Scores(-math.inf, 0.0)
    own_share: float = 1.0
    colours: Match | None = None

    @property
    def region(self) -> Region:
        return self.belief.region

    def visible_part(self) -> Belief:
        """The belief, less what lacks the target's colours."""
        if not self.colours:
            return self.belief
        _, close_up, probability, _ = self.colours.description
        return Belief(self.region.within(self.region.window.take(probability, close_up.window) > 0.5))


class Pipeline:
    """A carried mask keeps the scores of the region that it was carried from."""

    def __init__(self, method: Method[Any], colours: ColourMemory | None) -> None:
        """The method has been started. It needs `colours` unless its segmenter scores its own regions."""
        self.method, self.colours, self._updates, self._period = method, colours, 0, _RETRAIN_EVERY
        self._scored: Measured | None = None

    def follow(self, frame: Frame, dt: float, context: Context) -> Measured:
        self.method.expect(context)
        if not context.may_segment:
            self._period = _IN_HASTE
        belief = self.method.update(frame, dt)
        if belief.region.empty:
            return Measured(belief)
        if not (belief.age and self._scored):
            self._scored = self.score(frame, belief)
        presence, overlap = self._scored.scores
        return self._scored._replace(belief=belief, scores=Scores(presence, overlap * _AGEING**belief.age))

    def score(self, frame: Frame, belief: Belief) -> Measured:
        segmenter = self.method.segmenter
        if segmenter and segmenter.scores:
            return Measured(belief, segmenter.scores)
        assert self.colours
        match = self.colours.verify(frame, belief.region)
        appraisal = match.description
        by_template = float(np.interp((segmenter and segmenter.match) or 0, _MATCHES, (0, 1)))
        own_share = min(max(appraisal.features["share"] / self.colours.usual_share, by_template), 1.0)
        scores = Scores(appraisal.log_odds(PRESENCE), float(expit(appraisal.log_odds(OVERLAP))))
        return Measured(belief, scores, own_share, match)

    def learn(self, frame: Frame, sighting: Measured, sure: bool) -> None:
        self.method.learn()
        if sure and self.colours and sighting.colours and not sighting.belief.age:
            self.colours.remember(sighting.colours)
            self._updates += 1
            if self.method.model.dinov2 and self._updates >= self._period:
                self._updates, self._period = 0, _RETRAIN_EVERY
                self.colours.search(frame, sighting.region)  # DINOv2 does the searches, from which colour would learn

    def relocate(self, frame: Frame, region: Region) -> None:
        self.method.relocate(frame, region)
        self._scored = None
