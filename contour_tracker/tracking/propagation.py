"""Decides on which frames a target is segmented. On those between, its mask is propagated along the optical flow."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import shows_any
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.motion.propagation import FLOW_FAILS, Propagated, propagate, with_room_to_enter
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.measurement.segmenters.learned import Learned
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.trackers.base import Belief, Method

_MOMENTUM = 0.7  # share of the last step that the segmenter's search starts from
_LONGEST = 3.0  # a motion is extended to at most so many times its own duration
_RIM = 2  # cells along the window's edge: a mask that reaches them may go on beyond
_MOST_DOUBT = 0.1  # of the product of a propagated mask's age, its corrected share and its unexplained change
_SMALL = 100  # pixels: the size below which a crowded target's errors count for less
_AGEING = 0.98  # the share of the expected overlap that each propagated frame leaves
_FAILING = (FLOW_FAILS, 1.5 * FLOW_FAILS), (1.0, 0.5)  # unexplained change, and the share that it leaves


class _Limits(NamedTuple):
    error: float  # the share of the mask that propagation may be expected to get wrong
    unexplained: float  # of the contrast about the target: if flow leaves more, something new has happened


# SAM 2 costs more, and recovers from a propagated mask's errors, whereas the learned segmenter would learn them. The
# papers' measurements cost little more than flow, so their masks are propagated only when the budget demands it.
_LIMITS = {Sam2Segmenter.name: _Limits(0.25, FLOW_FAILS), Learned.name: _Limits(0.07, 0.45)}


class Propagator:
    """Runs a method's update on keyframes, and its prediction on the frames between.

    The better flow alone foresaw a keyframe's mask, the later the next keyframe is due. It comes at once if the flow
    stops explaining the image.

    Attributes:
        reliability: The share of the keyframe's expected overlap that the last belief retains.
    """

    _view: View  # of the keyframe
    _belief: Belief  # on the keyframe
    _region: Region  # what was seen of that belief's, over the view

    def __init__(self, method: Method[Any], frame: Frame, region: Region, velocity: Vector | None = None) -> None:
        """The method has been started on this frame and region. The velocity is in pixels per second."""
        self._method = method
        self._limits = _LIMITS.get(method.segmenter.name) if method.segmenter else None
        self._age, self._elapsed, self._travel = 0, 0.0, np.zeros(2)  # frames, seconds and pixels since the keyframe
        self._lifetime = 0  # frames for which it is safe to propagate
        self._is_missing = False  # whether the last update found nothing
        self._motion, self._dt = np.zeros(2), 1.0  # the last step, in pixels and seconds
        self._foreseen: Propagated | None = None  # on the next frame
        self._weight = 1.0  # of the flow's errors
        self.reliability = 1.0
        self._keep(frame, Belief(region))
        if velocity is not None:
            self._motion = np.array(velocity, float)
            method.set_velocity(self._motion)

    @property
    def urgency(self) -> float:
        """How much the next frame needs to be a keyframe. From 1 on it will be one, if the budget allows."""
        return (self._age + 1) / (self._lifetime + 1)

    def hasten(self) -> None:
        """Makes a keyframe due."""
        self._lifetime = min(self._lifetime, self._age)

    def postpone(self) -> None:
        """Skips the next keyframe, since other evidence has borne the mask out. Doubtful flow still brings one."""
        self._lifetime = min(2 * self._lifetime + 1, self._method.parameters.max_carried)

    def foresee(self, frame: Frame, dt: float, camera_shift: Vector) -> Region | None:
        """Where the flow takes the target on the next frame. Afterwards, `urgency` knows whether that is doubtful."""
        if self._is_missing:
            return None
        self._foreseen = propagate(self._view, self._region, frame, self._travel + self._step(dt) + camera_shift)
        if self._is_doubtful(self._foreseen):
            self._lifetime = 0
        return None if self._foreseen.region.empty else self._foreseen.region

    def follow(self, frame: Frame, dt: float, context: Context) -> Belief:
        self._weight = self._weight_among(context.neighbours)
        if not self._foreseen and (self._age < self._lifetime or not context.may_segment):
            self.foresee(frame, dt, context.camera_shift)
        moved, self._foreseen = self._foreseen, None
        step, self._dt = self._step(dt), dt
        self._elapsed += dt
        guess = self._travel + _MOMENTUM * step
        self._method.expect(context._replace(travel=guess if self._age else None, propagated=moved))
        if context.may_segment and self._age >= self._lifetime:
            return self._update(frame, guess)
        self._age += 1
        if not moved or moved.region.empty:
            return Belief(self._region.within(~self._region.mask), age=self._age)
        self.reliability = _AGEING**self._age * float(np.interp(moved.unexplained, *_FAILING))
        self._motion, self._travel = moved.travel - self._travel, moved.travel
        return replace(self._method.predict(self._belief, moved, self._elapsed), age=self._age)

    def _step(self, dt: float) -> Vector:
        """How far the target moves in `dt` seconds if it goes on as it last did."""
        return self._motion * min(dt / self._dt, _LONGEST)

    def _is_doubtful(self, moved: Propagated) -> bool:
        mask = moved.region.mask
        is_outgrowing = np.count_nonzero(mask) > np.count_nonzero(mask[_RIM:-_RIM, _RIM:-_RIM])
        if moved.region.empty or is_outgrowing or (self._limits and moved.unexplained > self._limits.unexplained):
            return True
        return self._weight * (self._age + 1) * moved.corrected * moved.unexplained > _MOST_DOUBT

    def _weight_among(self, neighbours: Sequence[Region]) -> float:
        """Less than 1 for a small target beside another.

        A pixel of error along its outline is a large share of its area, so it would be due on almost every frame. That
        is cheap while it is alone, but among neighbours SAM 2 must look at several times as much.
        """
        if not isinstance(self._method.segmenter, Sam2Segmenter):
            return 1.0
        size = self._region.size
        return min(size / _SMALL, 1) if shows_any(self._region.box.grown(round(size / 2)), neighbours) else 1.0

    def _update(self, frame: Frame, guess: Vector) -> Belief:
        belief = self._method.update(frame, self._elapsed)
        region, seen = belief.region, self._method.segmenter and self._method.segmenter.observation
        travel = seen.travel if seen else guess if region.empty else region.centre - self._region.centre
        self._motion, self._travel = travel - self._travel, np.zeros(2)
        self._age, self._elapsed, self._lifetime, self._is_missing = 0, 0.0, 0, region.empty
        self.reliability = 1.0
        if region.empty:
            return belief
        self._keep(frame, belief, seen.view if seen else None)
        if seen and self._limits:
            mask = (belief.visible or region).on(seen.view.window).mask
            wrong = self._weight * np.count_nonzero(mask ^ seen.foreseen.mask) / max(np.count_nonzero(mask), 1)
            self._lifetime = min(int(self._limits.error / (wrong + 1e-6)), self._method.parameters.max_carried)
        return belief

    def _keep(self, frame: Frame, belief: Belief, view: View | None = None) -> None:
        """Makes this frame the keyframe. The segmenter may already have a `view` of it."""
        window = view.window if view else search_window(belief.region, self._method.parameters.window_cells)
        window = with_room_to_enter(window, belief.region, frame.shape)
        self._view = view if view and view.window == window else frame.view(window)
        self._belief, self._region = belief, (belief.visible or belief.region).on(window)
