"""The default tracker: the segmenter's mask, carried along the flow while that is safe. See docs/trackers/fusion.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.carrying import FLOW_FAILS, carry
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.segmenters.base import Context, Segmenter
from contour_tracker.measurement.sigma import learned_sigma, sam2_sigma
from contour_tracker.models.weights import SAM2
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import SMOOTHING, Belief, Method, SegmentingParameters, new_segmenter, window_cells

_MOMENTUM = 0.7  # share of the last velocity that the segmenter's search starts from
_LONGEST = 3.0  # a motion is extended to at most so many times its own duration


class _Patience(NamedTuple):
    tolerance: float  # the share of the mask that carrying may be expected to get wrong
    unexplained: float  # of the contrast about the target: if flow leaves more, something new has happened


# SAM 2 costs more, and recovers from a carried mask's errors, whereas the other segmenters would learn them.
_WITH_SAM2, _WITHOUT_SAM2 = _Patience(0.25, FLOW_FAILS), _Patience(0.07, 0.45)


@dataclass(frozen=True)
class FusionParameters(SegmentingParameters):
    window_cells: int = window_cells(15_000)
    max_carried: int = parameter(
        8, "The most frames in a row that flow may carry the mask; 0 segments every frame.", limits=(0, 100)
    )
    smoothing: float = parameter(
        SMOOTHING,
        "For `learned`: the cost of a boundary off the image's edges. Less keeps thin parts, and more resists noise.",
        unit="log-odds per cell",
        limits=(0, 20),
    )


class Fusion(Method[FusionParameters]):
    """Has no filter. It carries the mask for more frames, the better flow alone foresaw the last segmentation."""

    Parameters = FusionParameters
    segmenter: Segmenter

    _view: View  # of the frame last segmented
    _region: Region  # on that frame
    _is_missing: bool  # whether nothing was found there
    _age: int  # frames since
    _lifetime: int  # frames for which it is safe to carry
    _travel: Vector  # in pixels: how far it has been carried
    _motion: Vector  # in pixels, over the last `_dt` seconds
    _dt: float
    _context = Context()

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box, p.smoothing)
        is_sam2 = self.segmenter.name == SAM2.name
        self._patience, self._sigma = (_WITH_SAM2, sam2_sigma) if is_sam2 else (_WITHOUT_SAM2, learned_sigma)
        self._reset(frame, region)

    def expect(self, context: Context) -> None:
        super().expect(context)
        self._context = context

    @property
    def urgency(self) -> float:
        return (self._age + 1) / (self._lifetime + 1)

    def update(self, frame: Frame, dt: float) -> Belief:
        motion, self._dt = self._motion * min(dt / self._dt, _LONGEST), dt
        if self._is_missing and not self._context.may_segment:
            self._age += 1
            return Belief(self._region.within(~self._region.mask))
        if self._age < self._lifetime or not self._context.may_segment:
            carried, unexplained = carry(self._view, self._region, frame, self._travel + motion + self._context.jolt)
            if carried.empty or unexplained > self._patience.unexplained:
                self._lifetime = 0
            if self._lifetime or not self._context.may_segment:
                return self._carried(carried)
        return self._segmented(frame, self._travel + _MOMENTUM * motion)

    def learn(self) -> None:
        if not self._age:
            self.segmenter.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self.segmenter.relocate(frame, region)
        self._reset(frame, region)

    def _carried(self, region: Region) -> Belief:
        self._age += 1
        if not region.empty:
            travel = region.centre - self._region.centre
            self._motion, self._travel = travel - self._travel, travel
        return Belief(region, self._sigma(region), age=self._age)

    def _segmented(self, frame: Frame, guess: Vector) -> Belief:
        seen = self.segmenter.observe(frame, self._region.shifted(guess), guess)
        region, travel = seen.region, guess + seen.shift
        self._motion, self._travel = travel - self._travel, np.zeros(2)
        self._view, self._age, self._lifetime, self._is_missing = seen.view, 0, 0, region.empty
        if region.empty:
            self._region = self._region.shifted(travel)
            return Belief(region)
        wrong = np.count_nonzero(region.mask ^ seen.foreseen.mask) / np.count_nonzero(region.mask)
        self._region, self._lifetime = (
            region,
            min(int(self._patience.tolerance / (wrong + 1e-6)), self.parameters.max_carried),
        )
        return Belief(region, self._sigma(region))

    def _reset(self, frame: Frame, region: Region) -> None:
        self._view = frame.view(search_window(region, self.parameters.window_cells))
        self._region, self._age, self._lifetime = region.on(self._view.window), 0, 0
        self._travel, self._motion, self._dt, self._is_missing = np.zeros(2), np.zeros(2), 1.0, False
