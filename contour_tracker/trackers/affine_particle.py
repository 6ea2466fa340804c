"""The affine particle filter with curve evolution: Narayan and Lee, "Contour Tracking", section 6, after Rathi et al.

Sampling covers the six affine parameters, which few particles can. Descent on the Chan-Vese energy covers the rest of
the deformation, which no number of particles could.
"""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Field, Points
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.chan_vese import ChanVese
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.sensor import Observation, Sensor
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, TrackerParameters, segmentation
from contour_tracker.trackers.contour_cloud import ContourCloud

_LONGEST_STRIDE = 3.0  # after a gap in the frames, the last change is repeated at most this many times


@dataclass(frozen=True)
class AffineParameters(TrackerParameters):
    segmentation: str = segmentation()
    values: str = parameter(
        "log_odds",
        "What the energy works on: the segmentation's log-odds, or the pixels.",
        choices=("log_odds", "grey", "colour"),
    )
    particles: int = parameter(40, "How many affine maps, each with its curve, the filter keeps.", limits=(1, 1000))
    momentum: float = parameter(0.7, "-B2, and B1 - 1: the share of the last change that is repeated.", limits=(0, 1))
    translation_noise: float = parameter(
        0.03, "B0 for the translation: its spread per frame.", unit="target sizes", limits=(0, 0.5)
    )
    linear_noise: float = parameter(0.015, "B0 for rotation, scale and shear: their spread per frame.", limits=(0, 0.2))
    descent_steps: int = parameter(8, "Chan-Vese steps per frame. More follows faster deformation.", limits=(0, 100))
    length_weight: float = parameter(0.5, "mu: the energy of the curve's length. More is smoother.", limits=(0, 20))
    temperature: float = parameter(
        0.01, "The share of the target's area that, misplaced, makes one unit of E.", limits=(1e-4, 10)
    )


class AffineParticle(Method[AffineParameters]):
    """A particle is a curve and the latest change of its affine parameters A, a 2 x 3 matrix [linear | translation]."""

    Parameters = AffineParameters
    _changes: Array
    _dt: float  # that those changes took

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self._sensor = Sensor(p.segmentation, frame, region, p.window_cells, self.rng, box)
        self._restart(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        p, cloud = self.parameters, self._cloud
        stride, self._dt = min(dt / (self._dt or dt), _LONGEST_STRIDE), dt
        B0 = np.array([p.linear_noise, p.linear_noise, p.translation_noise * cloud.region.size])
        changes = autoregress(stride * self._changes[cloud.resample(self.rng)], p.momentum, B0, self.rng)

        motion = cloud.weights.mean(changes[:, :, 2])
        seen = self._sensor.observe(frame, cloud.region.shifted(motion), motion)
        if seen.region.empty and p.values == "log_odds":
            self._restart(cloud.region)
            return Belief(seen.region)
        changes[:, :, 2] += seen.shift
        window = seen.view.window
        curves = cloud.particles.at(window.from_image(transform(cloud.particles.points, changes)))

        reference = curves.at(cloud.weights.mean(curves.points))
        chan_vese = ChanVese(*self._values(seen), reference, p.length_weight)
        curves = chan_vese.descend(curves, p.descent_steps)
        E = chan_vese.energy(curves) / (p.temperature * max(float(reference.area), 1.0))
        cloud.weights.multiply(-E)  # equation 15

        self._changes = changes
        cloud.move_to(window.to_image(curves.points))
        return cloud.estimate(frame.shape)

    def learn(self) -> None:
        self._sensor.learn(self._cloud.region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._sensor.relocate(frame, region)
        self._restart(region)

    def _restart(self, region: Region) -> None:
        self._cloud = ContourCloud(region, self.parameters.particles, self.parameters.window_cells)
        self._changes, self._dt = np.zeros((self.parameters.particles, 2, 3)), 0.0

    def _values(self, seen: Observation) -> tuple[Field, Array]:
        if self.parameters.values == "log_odds":
            return np.tanh(seen.region.log_odds / 2)[..., None], np.ones_like(seen.view.valid)
        pixels = seen.view.bgr if self.parameters.values == "colour" else seen.view.grey[..., None]
        return pixels.astype(np.float32), seen.view.valid


def autoregress(changes: Array, momentum: float, B0: Array, rng: np.random.Generator) -> Array:
    """Equation 16, A' = B1 A + B2 A_before + B0 xi, with B1 = 1 + momentum and B2 = -momentum.

    It takes A - A_before and gives A' - A, since a curve already holds all the earlier changes.
    """
    return momentum * changes + B0 * rng.standard_normal(changes.shape)


def transform(points: Points, changes: Array) -> Points:
    """Applies to each of P curves its own change of A, about its own centre."""
    offsets = points - points.mean(axis=1, keepdims=True)
    return points + offsets @ changes[:, :, :2].swapaxes(1, 2) + changes[:, None, :, 2]
