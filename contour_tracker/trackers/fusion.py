"""The default tracker, which publishes the segmenter's mask as it is. See docs/trackers/fusion.md."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.propagation import Propagated
from contour_tracker.measurement.segmenters.base import Segmenter
from contour_tracker.measurement.sigma import segmenter_sigma
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import SMOOTHING, Belief, Method, SegmentingParameters, new_segmenter, window_cells

_MOMENTUM = 0.7  # share of the last motion that is expected again
_LONGEST = 3.0  # a motion is extended to at most so many times its own duration


@dataclass(frozen=True)
class FusionParameters(SegmentingParameters):
    window_cells: int = window_cells(15_000)
    smoothing: float = parameter(
        SMOOTHING,
        "For `learned`: the cost of a boundary off the image's edges. Less keeps thin parts, and more resists noise.",
        unit="log-odds per cell",
        limits=(0, 20),
    )


class Fusion(Method[FusionParameters]):
    """Has no filter. It expects the target to go on as it last moved, and takes the segmenter's word for the rest."""

    Parameters = FusionParameters
    segmenter: Segmenter
    _region: Region  # on the last keyframe
    _motion: Vector  # in pixels, over the `_dt` seconds before that keyframe
    _dt: float

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box, p.smoothing)
        self._restart(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        motion = _MOMENTUM * min(dt / self._dt, _LONGEST) * self._motion
        seen = self.segmenter.observe(frame, self._region.shifted(motion), motion)
        self._motion, self._dt = seen.travel, dt
        if seen.region.empty:
            self._region = self._region.shifted(seen.travel)
            return Belief(seen.region)
        self._region = seen.region
        return Belief(seen.region, segmenter_sigma(self.segmenter.name, seen.region))

    def predict(self, last: Belief, moved: Propagated, dt: float) -> Belief:
        return Belief(moved.region, segmenter_sigma(self.segmenter.name, moved.region))

    def learn(self) -> None:
        self.segmenter.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self.segmenter.relocate(frame, region)
        self._restart(region)

    def set_velocity(self, velocity: Vector) -> None:
        self._motion, self._dt = velocity, 1.0

    def _restart(self, region: Region) -> None:
        self._region, self._motion, self._dt = region, np.zeros(2), 1.0
