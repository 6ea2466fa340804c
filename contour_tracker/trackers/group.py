"""The group half of Ndiour's split of a target into group and shape. The group is translation in the image."""

from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Observation, Segmenter
from contour_tracker.trackers.pose import PoseFilter


class SplitMotion(NamedTuple):
    """A frame's measurement, with the target's motion split between group and shape.

    Attributes:
        observation: What the segmenter saw.
        motion: The group's filtered motion since the last frame, in image pixels.
        slip: The rest of the measured motion, in cells. It is left to the shape.
    """

    observation: Observation
    motion: Vector
    slip: Vector

    def deformation(self) -> Field:
        """H x W x 2: how far each cell's point has come since the last frame, in cells, less the group's motion."""
        return self.slip.astype(np.float32) - self.observation.flow


class Group:
    """A Kalman filter on the pose g and its velocity xi. Localisation measures g, and nothing measures xi."""

    def __init__(self, segmenter: Segmenter, region: Region) -> None:
        self._segmenter, self._filter = segmenter, PoseFilter(region.ellipse)

    def set_velocity(self, velocity: Vector) -> None:
        self._filter.place(self._filter.position, velocity)

    def update(self, frame: Frame, shape: Region, dt: float) -> SplitMotion:
        """Predicts the pose, measures the target around it and corrects the pose.

        `shape` is the last estimate. The segmenter must not depend on the shape's prediction, so it is not told it.
        """
        last = self._filter.position
        self._filter.predict(dt)
        predicted = self._filter.position
        observation = self._segmenter.observe(frame, shape.shifted(predicted - last), predicted - last)
        measured: Vector = predicted + observation.shift
        if not observation.region.empty:
            self._filter.update(shape.ellipse._replace(x=measured[0], y=measured[1]))
        slip = (measured - self._filter.position) / observation.view.window.step
        return SplitMotion(observation, self._filter.position - last, slip)
