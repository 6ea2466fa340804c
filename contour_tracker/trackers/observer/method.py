"""The tracker: predicts the shape, and corrects it with set gains."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.boundary import cut_off, flow_mismatch, interior_motion
from contour_tracker.measurement.segmenters.base import Observation, Segmenter
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, SegmentingParameters, new_segmenter
from contour_tracker.trackers.group import Group
from contour_tracker.trackers.observer.shape import CORRECTIONS, PREDICTIONS, advect, predict

_FARTHEST = 0.25  # target sizes that the shape is predicted to move in one step, however long
_MISMATCH = 15.0  # grey levels of unexplained change at which trust in the flow falls by a factor e


@dataclass(frozen=True)
class ObserverParameters(SegmentingParameters):
    prediction: str = parameter(
        "advected_velocity",
        "How the shape moves: only with the pose, along a steady velocity field, or along one that moves with it.",
        choices=PREDICTIONS,
    )
    correction: str = parameter(
        "geometric_averaging", "How the measured shape corrects the predicted one.", choices=tuple(CORRECTIONS)
    )
    shape_gain: float = parameter(
        0.55, "K11: the measured shape's weight. Less smooths more and follows change later.", limits=(0.01, 1)
    )
    flow_gain: float = parameter(
        1.0, "K12 over K11: how far the velocity's error moves the shape at once.", limits=(0, 1)
    )
    velocity_gain: float = parameter(0.5, "K22: the measured velocity's weight.", limits=(0, 1))
    adaptive: bool = parameter(True, "Raise K11 where the flow fails to explain the image, as behind a fast limb.")
    evidence_limit: float = parameter(
        3.0,
        "Caps the predicted and the measured shape, so that neither dominates.",
        unit="log-odds",
        limits=(0.5, CERTAIN),
    )


class Observer(Method[ObserverParameters]):
    """Predicts the shape by advection, and corrects it with the segmentation and the optical flow."""

    Parameters = ObserverParameters
    segmenter: Segmenter
    _group: Group
    _shape: Region

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box)
        self._begin(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        p = self.parameters
        split = self._group.update(frame, self._shape, dt)
        self._shape, measured = self._shape.shifted(split.motion), split.observation
        if measured.region.empty:
            return Belief(measured.region)

        window = measured.view.window
        to_cells = np.float32(dt / window.step)  # from a velocity to the step's displacement
        P, Theta = predict(p.prediction, *self._state_over(measured, dt), to_cells)
        K11: Field = np.full(window.shape, p.shape_gain, np.float32)
        if p.prediction != "constant_group_velocity":
            error = interior_motion(split.deformation(), measured.region.mask) / to_cells - Theta
            if p.adaptive:
                K11 = 1 - (1 - K11) ** (2 - _explained(measured))  # up to two corrections in one
            P = advect(P, p.flow_gain * K11[..., None] * error * to_cells)
            Theta = Theta + p.velocity_gain * error
        P = CORRECTIONS[p.correction](P, self._bounded(measured.region.log_odds), K11)

        shape = Region(window, cut_off(P, measured.view.valid))
        if not shape.empty:
            self._shape, self._Theta = shape, Theta
        return Belief(shape)

    def learn(self) -> None:
        self.segmenter.learn(self._shape)

    def relocate(self, frame: Frame, region: Region) -> None:
        self.segmenter.relocate(frame, region)
        self._begin(region)

    def set_velocity(self, velocity: Vector) -> None:
        self._group.set_velocity(velocity)

    def _begin(self, region: Region) -> None:
        self._shape, self._group = region, Group(self.segmenter, region)
        self._Theta = np.zeros((2, 2, 2), np.float32)  # beyond its edge a field repeats, so this is rest everywhere

    def _state_over(self, measured: Observation, dt: float) -> tuple[Field, Field]:
        """P and Theta, in pixels per second, on the measurement's grid."""
        window, fastest = measured.view.window, _FARTHEST * self._shape.size / dt
        P, Theta = self._shape.on(window).log_odds, window.take(self._Theta, self._shape.window)
        return self._bounded(P), Theta.clip(-fastest, fastest)

    def _bounded(self, log_odds: Field) -> Field:
        return log_odds.clip(-self.parameters.evidence_limit, self.parameters.evidence_limit)


def _explained(measured: Observation) -> Field:
    """1 where the flow accounts for the image as well as it usually does, falling to 0 where it does not."""
    mismatch = flow_mismatch(measured)
    return np.exp(np.minimum(np.median(mismatch[::4, ::4]) - mismatch, 0) / _MISMATCH)
