"""What follows one target from frame to frame: a method, propagation, and the scoring of their regions."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from contour_tracker.arrays import Vector
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Context, Scores
from contour_tracker.measurement.segmenters.learned import Learned
from contour_tracker.recognition.base import Match
from contour_tracker.recognition.colour_memory import OVERLAP, PRESENCE, ColourMemory
from contour_tracker.trackers.base import Belief, Method
from contour_tracker.tracking.propagation import Propagator

_MATCHES = 0.6, 0.9  # a template's match on anything, and on its own pattern
_DRIFT = 0.25  # the power of the change in area by which the expected overlap is divided
_RETRAIN_EVERY, _IN_HASTE = 6, 30  # sure segmentations: usually, and when frames are short of time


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
    """Regions are scored by SAM 2 itself, or else by colour. A propagated one takes the scores of its keyframe."""

    propagator: Propagator

    def __init__(self, method: Method[Any], colours: ColourMemory | None) -> None:
        """The method has been started, and `begin` comes next. It needs `colours` unless its segmenter gives scores."""
        self.method, self.colours, self._updates, self._period = method, colours, 0, _RETRAIN_EVERY
        self._scored: Measured | None = None
        self._first_area = 0.0

    def begin(self, frame: Frame, region: Region, velocity: Vector | None = None) -> None:
        """Takes the frame and region on which the method was started, and the track's velocity in pixels per second."""
        self.propagator = Propagator(self.method, frame, region, velocity)
        self._first_area = self._first_area or max(region.ellipse.area, 1)

    @property
    def urgency(self) -> float:
        """How much the next frame needs to be segmented. From 1 on it will be, if the budget allows."""
        return self.propagator.urgency

    def follow(self, frame: Frame, dt: float, context: Context) -> Measured:
        if not context.may_segment:
            self._period = _IN_HASTE
        belief = self.propagator.follow(frame, dt, context)
        if belief.region.empty:
            return Measured(belief)
        if not (belief.age and self._scored):
            self._scored = self.score(frame, belief)
        presence, overlap = self._scored.scores
        return self._scored._replace(belief=belief, scores=Scores(presence, overlap * self.propagator.reliability))

    def score(self, frame: Frame, belief: Belief) -> Measured:
        """The scores of the belief's own region, which a filter may have drawn elsewhere than the segmenter did."""
        segmenter = self.method.segmenter
        if segmenter and segmenter.scores:
            (presence, overlap), seen = segmenter.scores, segmenter.observation
            if seen and not belief.age:
                overlap *= mask_overlap(seen.region.mask, belief.region.on(seen.region.window).mask)
            return Measured(belief, Scores(presence, overlap))
        assert self.colours
        match = self.colours.verify(frame, belief.region)
        appraisal = match.description
        by_template = float(np.interp((segmenter and segmenter.match) or 0, _MATCHES, (0, 1)))
        own_share = min(max(appraisal.features["share"] / self.colours.usual_share, by_template), 1.0)
        overlap = float(expit(appraisal.log_odds(OVERLAP)))
        if not isinstance(segmenter, Learned):
            # Colour cannot fault a mask that colour alone has drawn. Only its area shows that it has leaked or shrunk.
            overlap *= math.exp(-_DRIFT * abs(math.log(max(belief.region.ellipse.area, 1) / self._first_area)))
        scores = Scores(appraisal.log_odds(PRESENCE), overlap)
        return Measured(belief, scores, own_share, match)

    def learn(self, frame: Frame, measured: Measured, sure: bool) -> None:
        """Learns from the last result of `follow`, unless that was only propagated."""
        if measured.belief.age:
            return
        self.method.learn()
        if sure and self.colours and measured.colours:
            self.colours.remember(measured.colours)
            self._updates += 1
            if self.method.model.dinov2 and self._updates >= self._period:
                self._updates, self._period = 0, _RETRAIN_EVERY
                self.colours.search(frame, measured.region)  # DINOv2 does the searches, from which colour would learn

    def relocate(self, frame: Frame, region: Region) -> None:
        self.method.relocate(frame, region)
        self.begin(frame, region)
        self._scored = None

    def inherit(self, earlier: "Pipeline") -> None:
        """After a correction, takes over what the earlier segmenter knew, as far as that agrees with the new mask."""
        if (own := self.method.segmenter) and (theirs := earlier.method.segmenter):
            own.inherit(theirs)

    def resume(self, earlier: "Pipeline") -> None:
        """After a change of settings, goes on with what the earlier segmenter knew."""
        if (own := self.method.segmenter) and (theirs := earlier.method.segmenter):
            own.resume(theirs)
