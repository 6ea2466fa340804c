"""The tracker: a filter on the pose, one on the curve, and the band that they give."""

from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.front import Front
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.motion.propagation import Propagated
from contour_tracker.measurement.papers.boundary import (
    cut_off,
    gross_doubt,
    normal_travel,
    position_variance,
    undecided_width,
)
from contour_tracker.measurement.segmenters.base import Segmenter
from contour_tracker.models.weights import SAM2
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, SegmentingParameters, new_segmenter, window_cells
from contour_tracker.trackers.group import Group, SplitMotion
from contour_tracker.trackers.local_ekf.curve_filter import CurveFilter, Measurement
from contour_tracker.trackers.local_ekf.hidden import ShapeMemory

_FIRST_SIGMA = 0.3  # cells, of a curve that was given: that of rounding to whole ones
_FIRST_VELOCITY_SIGMA = 0.3  # target sizes per second
_UNTRACKED_VELOCITY = 0.3  # seconds for which the velocity moves a curve of first order, to which it is all noise
_UNSEEN_SIGMA = 0.1  # target sizes, of a curve that is a guess inside a box or is cut off by the image's edge
_STEEPNESS = 2.0  # log-odds per cell, at which the mask's probability rises across the curve

# The errors that repeat on every frame, which no filter removes: a bias in pixels or in cells, whichever is larger, and
# gross errors, in cells for each cell of doubt. `python -m tools.experiments.bands` fits the last to real video.
_SIGMA, _SAM2_SIGMA = (0.28, 0.12, 2.9), (0.33, 0.12, 0.8)


@dataclass(frozen=True)
class LocalEkfParameters(SegmentingParameters):
    window_cells: int = window_cells(12_000)
    order: int = parameter(2, "1 filters the curve's position; 2 also its normal velocity.", choices=(1, 2))
    model: str = parameter(
        "curvature", "How the second order predicts the velocity.", choices=("constant_velocity", "curvature")
    )
    position_noise: float = parameter(
        0.025,
        "How far the curve strays from its prediction in a second. More follows deformation sooner.",
        unit="target sizes",
        limits=(0, 10),
    )
    velocity_noise: float = parameter(
        0.3, "How much the normal velocity changes in a second.", unit="target sizes / s", limits=(0, 100)
    )
    tension: float = parameter(
        0.01, "a / mu of the curvature model: how hard bends straighten.", unit="(target sizes / s)^2", limits=(0, 10)
    )
    adaptive: bool = parameter(True, "Enlarge the variances where prediction and measurement differ beyond them.")
    widen: bool = parameter(True, "Add to sigma the errors that the filter cannot see; false reports its P alone.")
    gain: float = parameter(0.0, "A fixed gain; 0 keeps the Kalman gain.", limits=(0, 1))


class LocalEkf(Method[LocalEkfParameters]):
    """A Kalman filter on the pose, and one on each point of the curve."""

    Parameters = LocalEkfParameters
    segmenter: Segmenter
    _group: Group
    _curve: CurveFilter
    _memory: ShapeMemory
    _region: Region  # the part of the curve that was last seen on the image

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box)
        self._begin(region, guessed=box is not None)

    def update(self, frame: Frame, dt: float) -> Belief:
        p, curve = self.parameters, self._curve
        split = self._group.update(frame, self._region, dt)
        self._region = self._region.shifted(split.motion)
        curve.shift(split.motion)
        self._memory.shift(split.motion)
        if split.observation.region.empty:
            return Belief(split.observation.region)

        view, tension = split.observation.view, p.tension * self._region.size**2
        curve.predict(view.window, dt, self._process_noise(dt), tension if p.model == "curvature" else None)
        front = Front(cut_off(split.observation.region.log_odds, view.valid))
        doubt = undecided_width(split.observation, front)
        curve.update(self._measure(split, front, doubt, dt), p.gain or None, p.adaptive)
        gross = gross_doubt(front, doubt)[front.nearest(curve.front.points)]
        return self._publish(view, self._memory.update(view.window, curve.front, dt), gross)

    def predict(self, last: Belief, moved: Propagated, dt: float) -> Belief:
        """The flow stands in for the velocity, so only the noise on the position adds to P."""
        return last.propagated(moved, (self.parameters.position_noise * last.region.size) ** 2 * dt)

    def learn(self) -> None:
        self.segmenter.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self.segmenter.relocate(frame, region)
        self._begin(region, guessed=True)

    def set_velocity(self, velocity: Vector) -> None:
        self._group.set_velocity(velocity)

    def _begin(self, region: Region, guessed: bool) -> None:
        window, order = search_window(region, self.parameters.window_cells), self.parameters.order
        sigma = max(_FIRST_SIGMA * window.step, guessed * _UNSEEN_SIGMA * region.size)
        P = np.diag([sigma, _FIRST_VELOCITY_SIGMA * region.size]) ** 2
        self._region, self._group = region, Group(self.segmenter, region)
        self._curve = CurveFilter(window, region.on(window).log_odds, P[:order, :order])
        self._memory = ShapeMemory(window, self._curve.front)

    def _process_noise(self, dt: float) -> Array:
        """Q, per second. Flow measures the mean velocity over a step, so a change of it moves the curve for all dt."""
        p = self.parameters
        lever = dt if p.order == 2 else _UNTRACKED_VELOCITY
        Q = np.diag([p.position_noise**2, 0]) + p.velocity_noise**2 * np.outer([lever, 1], [lever, 1])
        return self._region.size**2 * Q[: p.order, : p.order]

    def _measure(self, split: SplitMotion, front: Front, doubt: Array, dt: float) -> Measurement:
        observation, step = split.observation, split.observation.view.window.step
        R_x = position_variance(observation.view, front, doubt) * step**2
        if self.parameters.order == 1:
            return Measurement(front, np.array([R_x], float))
        travel, variance = normal_travel(observation, front, split.deformation())
        return Measurement(front, np.array([R_x, variance * (step / dt) ** 2], float), travel * step / dt)

    def _publish(self, view: View, hidden: Array, gross: Array) -> Belief:
        """The part of the curve that lies on the image, with a two-sigma band that reaches as far as may be hidden."""
        front, P, widen = self._curve.front, self._curve.P, self.parameters.widen
        if widen and not view.valid.all():  # where the image ends, the target's own boundary was not seen
            at_edge = cv2.dilate((~view.valid).view(np.uint8), None).take(front.cells) > 0
            P[0, 0] += front.average(at_edge, 1.0) * (_UNSEEN_SIGMA * self._region.size) ** 2
        region = Region(view.window, cut_off(_STEEPNESS * front.distance, view.valid))
        if not region.empty:
            self._region = region
        sigma = np.sqrt(P[0, 0])
        if widen:
            (pixels, cells, weight) = _SAM2_SIGMA if self.segmenter.name == SAM2.name else _SIGMA
            step = view.window.step
            sigma = np.sqrt(P[0, 0] + max(pixels, cells * step) ** 2 + (hidden / 2) ** 2) + weight * step * gross
        return Belief(region, front.spread(sigma.astype(np.float32)))
