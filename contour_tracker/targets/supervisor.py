"""Runs a method on one target, and judges its results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.continuity import Continuity
from contour_tracker.measurement.frame import Frame
from contour_tracker.targets.estimate import Estimate, State
from contour_tracker.targets.identity import Identity, Sighting
from contour_tracker.targets.look_alikes import LookAlikes
from contour_tracker.trackers.base import Belief, Method
from contour_tracker.trackers.pose import PoseFilter

_SURVEY_EVERY = 5
_HIDDEN, _GONE = 0.4, 0.04
_LONGEST_OCCLUSION = 2.0


class Supervisor:
    """Gives a method's target its state, confidence and pose. Every frame has the size of the first."""

    def __init__(self, method: Method[Any], frame: Frame, region: Region, box: Box | None = None) -> None:
        """Starts on a region that is not empty. With a `box`, the region is only a guess inside it."""
        method.start(frame, region, box)
        self._method = method
        self._successor: Method[Any] | None = None
        self._continuity = Continuity(frame)
        self._identity = Identity(frame, region, np.random.default_rng(method.parameters.seed))
        self._look_alikes = LookAlikes()
        self._pose = PoseFilter(region.ellipse)
        self._last = self._identity.first
        self._frames, self._unseen, self._familiarity = 0, 0.0, 1.0
        self.estimate = Estimate(State.TRACKING, 1.0, self._pose.pose(), frame.shape, Belief(region))
        self._search(frame, self._last, ())

    def update(self, frame: Frame, dt: float, others: Sequence[Region] = ()) -> Estimate:
        """Follows the target onto the next frame. `others` are where other targets are."""
        self._frames += 1
        self._continuity.follow(frame, dt)
        frame = self._continuity.corrected(frame)
        self._pose.predict(dt)
        if self._familiarity and not self._continuity.cut:
            self._look_alikes.advance(dt)

        belief, sighting = (None, None) if self.estimate.state is State.LOST else self._follow(frame, dt)
        if sighting and self._continuity.cut:
            familiarity = self._identity.familiarity(frame)
            sighting = sighting if self._identity.recognises(frame, sighting, familiarity) else None
        due = self._frames % (_SURVEY_EVERY if sighting and sighting.visible > 0.5 else 2) == 0
        if (
            (due or not sighting)
            and self._method.parameters.recover
            and (found := self._search(frame, sighting, others))
        ):
            self._method.relocate(frame, found.region)
            if not sighting or _share_on(found.region, sighting.region) == 0:
                self._pose = PoseFilter(found.region.ellipse)
            belief, sighting = self._follow(frame, dt)
            if not belief or not sighting:
                belief, sighting = Belief(found.region), found

        if belief and sighting:
            self._seen(frame, dt, belief, sighting)
        else:
            self._missed(frame, dt)
        return self.estimate

    def switch(self, method: Method[Any], frame: Frame) -> None:
        """Hands the target to a new method, which starts from the current mask on the frame last seen."""
        self._successor = method
        if self.estimate.state is State.TRACKING:
            self._hand_over(self._continuity.corrected(frame))

    def _hand_over(self, frame: Frame) -> None:
        if self._successor:
            self._successor.start(frame, self._last.region)
            self._method, self._successor = self._successor, None

    def _follow(self, frame: Frame, dt: float) -> tuple[Belief, Sighting | None]:
        belief = self._method.update(frame, dt)
        if belief.region.empty:
            return belief, None
        sighting = self._identity.inspect(frame, belief.region)
        there = sighting.visible > _GONE and (sighting.purity > 0.2 or sighting.likeness > 0.75)
        return belief, sighting if there else None

    def _search(self, frame: Frame, held: Sighting | None, others: Sequence[Region]) -> Sighting | None:
        sure = held is not None and held.visible > 0.5
        self._familiarity = 1.0 if sure else self._identity.familiarity(frame)
        candidates = self._identity.candidates(frame, held.region if held and sure else None)
        if self._familiarity:
            candidates = self._look_alikes.follow(candidates)
        candidates = [c for c in candidates if self._identity.recognises(frame, c, self._familiarity)]
        if held and sure:
            for candidate in candidates:
                if not candidate.region.box.intersection(held.region.box).area:
                    self._look_alikes.add(candidate)
            return None
        least = max(0.2, 1.5 * held.visible) if held else 0.15
        candidates = [
            c
            for c in candidates
            if c.visible > least
            and not self._look_alikes.could_be(c)
            and all(_share_on(c.region, other) < 0.5 for other in others)
        ]
        return max(candidates, key=lambda c: c.likeness, default=None)

    def _seen(self, frame: Frame, dt: float, belief: Belief, sighting: Sighting) -> None:
        before, self._last, self._unseen = self._last, sighting, 0.0
        overlap = _share_on(sighting.region, before.region.shifted(sighting.region.centre - before.region.centre))
        confidence = float(np.clip(overlap * min(sighting.purity, 1) * sighting.likeness, 0, 1))
        if sighting.visible < _HIDDEN:
            self._identity.fade(sighting, dt)
            self._pose.confine(sighting.region.centre, self.estimate.pose.major_axis / 2)
            if sighting.purity < 0.4 and sighting.likeness < 0.75:
                belief = Belief(sighting.recognised_part())
            self.estimate = Estimate(State.OCCLUDED, confidence, self._pose.pose(), frame.shape, belief)
            return
        self._method.learn()
        self._identity.remember(sighting, dt)
        if self._frames % _SURVEY_EVERY == 0 and sighting.visible > 0.6:
            self._identity.study(frame, sighting)
        self._hand_over(frame)
        self._pose.update(belief.region.ellipse)
        self.estimate = Estimate(
            State.TRACKING, confidence, self._pose.pose(belief.pose_covariance), frame.shape, belief
        )

    def _missed(self, frame: Frame, dt: float) -> None:
        self._unseen += dt
        margin = self._last.region.box.grown(3)
        left = margin.clipped(frame.shape) != margin
        if (
            self.estimate.state is State.LOST
            or self._continuity.cut
            or left
            or self._unseen > _LONGEST_OCCLUSION
            or self._last.visible > 0.8
        ):
            self.estimate = Estimate(State.LOST, 0.0, self.estimate.pose, frame.shape)
        else:
            nothing = Belief(self._last.region.within(~self._last.region.mask))
            self.estimate = Estimate(State.OCCLUDED, 0.0, self._pose.pose(), frame.shape, nothing)


def _share_on(region: Region, other: Region) -> float:
    return float(other.on(region.window).mask[region.mask].mean())
