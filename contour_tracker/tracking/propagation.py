"""Decides on which frames a target is segmented. On those between, its mask is propagated along the optical flow."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.motion.propagation import FLOW_FAILS, Propagated, propagate
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.measurement.segmenters.learned import Learned
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.trackers.base import Belief, Method

_MOMENTUM = 0.7  # share of the last velocity that the segmenter's search starts from
_LONGEST = 3.0  # a motion is extended to at most so many times its own duration


class _Limits(NamedTuple):
    error: float  # the share of the mask that propagation may be expected to get wrong
    unexplained: float  # of the contrast about the target: if flow leaves more, something new has happened


# SAM 2 costs more, and recovers from a propagated mask's errors, whereas the learned segmenter would learn them. The
# papers' measurements cost little more than flow, so their masks are propagated only when the budget demands it.
_LIMITS = {Sam2Segmenter.name: _Limits(0.25, FLOW_FAILS), Learned.name: _Limits(0.07, 0.45)}


class Propagator:
    """Runs a method's update on keyframes, and its prediction on the frames between.

    The better flow alone foresaw the last keyframe's mask, the later the next keyframe comes.

    Attributes:
        age: The frames since the last keyframe.
    """

    _view: View  # of the keyframe
    _belief: Belief  # on the keyframe
    _region: Region  # that belief's, over the view
    _is_missing: bool  # whether nothing was found there
    _elapsed: float  # seconds since
    _lifetime: int  # frames for which it is safe to propagate
    _travel: Vector  # in pixels, since the keyframe
    _motion: Vector  # in pixels, over the last `_dt` seconds
    _dt: float
    age: int

    def __init__(self, method: Method[Any], frame: Frame, region: Region, velocity: Vector | None = None) -> None:
        """The method has been started on this frame and region. The velocity is in pixels per second."""
        self._method = method
        self._limits = _LIMITS.get(method.segmenter.name) if method.segmenter else None
        self._view = frame.view(search_window(region, method.parameters.window_cells))
        self._belief, self._region = Belief(region), region.on(self._view.window)
        self.age, self._elapsed, self._lifetime, self._is_missing = 0, 0.0, 0, False
        self._travel, self._motion, self._dt = np.zeros(2), np.zeros(2), 1.0
        if velocity is not None:
            self._motion = np.array(velocity, float)
            method.set_velocity(self._motion)

    @property
    def urgency(self) -> float:
        """How much the next frame needs to be a keyframe. From 1 on it will be one, if the budget allows."""
        return (self.age + 1) / (self._lifetime + 1)

    def follow(self, frame: Frame, dt: float, context: Context) -> Belief:
        motion, self._dt = self._motion * min(dt / self._dt, _LONGEST), dt
        self._elapsed += dt
        guess = self._travel + _MOMENTUM * motion
        self._method.expect(context._replace(travel=guess) if self._limits or self.age else context)
        if self._is_missing and not context.may_segment:
            self.age += 1
            return Belief(self._region.within(~self._region.mask))
        if self.age < self._lifetime or not context.may_segment:
            moved = propagate(self._view, self._region, frame, self._travel + motion + context.camera_shift)
            if moved.region.empty or (self._limits and moved.unexplained > self._limits.unexplained):
                self._lifetime = 0
            if self._lifetime or not context.may_segment:
                return self._predict(moved)
        return self._update(frame, guess)

    def _predict(self, moved: Propagated) -> Belief:
        self.age += 1
        if moved.region.empty:
            return Belief(moved.region, age=self.age)
        travel = moved.region.centre - self._region.centre
        self._motion, self._travel = travel - self._travel, travel
        return replace(self._method.predict(self._belief, moved, self._elapsed), age=self.age)

    def _update(self, frame: Frame, guess: Vector) -> Belief:
        belief = self._method.update(frame, self._elapsed)
        region, seen = belief.region, self._method.segmenter and self._method.segmenter.observation
        travel = seen.travel if seen else guess if region.empty else region.centre - self._region.centre
        self._motion, self._travel = travel - self._travel, np.zeros(2)
        self.age, self._elapsed, self._lifetime, self._is_missing = 0, 0.0, 0, region.empty
        if region.empty:
            self._region = self._region.shifted(travel)
            return belief
        self._view = seen.view if seen else frame.view(search_window(region, self._method.parameters.window_cells))
        self._belief, self._region = belief, region.on(self._view.window)
        if seen and self._limits and not seen.region.empty:
            wrong = np.count_nonzero(seen.region.mask ^ seen.foreseen.mask) / np.count_nonzero(seen.region.mask)
            self._lifetime = min(int(self._limits.error / (wrong + 1e-6)), self._method.parameters.max_carried)
        return belief
