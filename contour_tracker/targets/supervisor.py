"""Runs a method on one target, and judges its results."""

from typing import Any

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.targets.estimate import Estimate, State
from contour_tracker.trackers.base import Belief, Method
from contour_tracker.trackers.pose import PoseFilter


class Supervisor:
    """Gives a method's target its state, confidence and pose. Every frame has the size of the first."""

    def __init__(self, method: Method[Any], frame: Frame, region: Region, box: Box | None = None) -> None:
        """Starts on a region that is not empty. With a `box`, the region is only a guess inside it."""
        method.start(frame, region, box)
        self._method, self._region = method, region
        self._pose = PoseFilter(region.ellipse)
        self.estimate = Estimate(State.TRACKING, 1.0, self._pose.pose(), frame.shape, Belief(region))

    def update(self, frame: Frame, dt: float) -> Estimate:
        self._pose.predict(dt)
        belief = self._method.update(frame, dt)
        if belief.region.empty:
            self.estimate = Estimate(State.LOST, 0.0, self._pose.pose(), frame.shape)
            return self.estimate
        self._method.learn()
        self._pose.update(belief.region.ellipse)
        before, self._region = self._region, belief.region
        expected = before.shifted(self._region.centre - before.centre).on(self._region.window).mask
        overlap = float((expected & self._region.mask).sum() / (expected | self._region.mask).sum())
        self.estimate = Estimate(State.TRACKING, overlap, self._pose.pose(belief.pose_covariance), frame.shape, belief)
        return self.estimate

    def switch(self, method: Method[Any], frame: Frame) -> None:
        """Hands the target to a new method, which starts from the current mask on the frame last seen."""
        method.start(frame, self._region)
        self._method = method
