"""The affine particle filter with curve evolution: Narayan and Lee, "Contour Tracking", section 6, after Rathi et al.

Sampling covers the six affine parameters, which few particles can. Descent on the Chan-Vese energy covers the rest of
the deformation, which no number of particles could.
"""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Points
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.outlines import Outline
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.papers.chan_vese import ChanVese
from contour_tracker.measurement.segmenters.base import Observation
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, SegmentingParameters, new_segmenter
from contour_tracker.trackers.contour_cloud import ContourCloud

_LONGEST_STRIDE = 3.0  # after a gap in the frames, the last change is repeated at most this many times


@dataclass(frozen=True)
class AffineParameters(SegmentingParameters):
    values: str = parameter(
        "log_odds",
        "What the energy works on.",
        choices=("log_odds", "grey", "colour"),
    )
    localise: bool = parameter(True, "Add the shift that the segmentation finds to every translation.")
    descend_first: bool = parameter(False, "Descend on the last frame, before the affine map.")
    particles: int = parameter(40, "How many curves are kept.", limits=(1, 1000))
    momentum: float = parameter(
        0.7, "The share of the last motion that is repeated; the paper's B1 - 1 and -B2.", limits=(0, 1)
    )
    translation_noise: float = parameter(
        0.03, "B0 for the translation: its spread per frame.", unit="target sizes", limits=(0, 0.5)
    )
    linear_noise: float = parameter(0.015, "B0 for rotation, scale and shear: their spread per frame.", limits=(0, 0.2))
    descent_steps: int = parameter(8, "Chan-Vese steps per frame. More follows faster deformation.", limits=(0, 100))
    length_weight: float = parameter(0.5, "mu: the energy of the curve's length. More is smoother.", limits=(0, 20))
    temperature: float = parameter(
        0.01, "The misplaced share of the target's area that adds 1 to the energy.", limits=(1e-4, 10)
    )


class AffineParticle(Method[AffineParameters]):
    """A particle is a curve and the latest change of its affine parameters A, a 2 x 3 matrix [linear | translation]."""

    Parameters = AffineParameters
    _changes: Array
    _dt: float  # that those changes took

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        is_needed = p.localise or p.values == "log_odds"
        self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box) if is_needed else None
        self._restart(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        p, cloud = self.parameters, self._cloud
        stride, self._dt = min(dt / (self._dt or dt), _LONGEST_STRIDE), dt
        B0 = np.array([p.linear_noise, p.linear_noise, p.translation_noise * cloud.region.size])
        changes = autoregress(stride * self._changes[cloud.resample(self.rng)], p.momentum, B0, self.rng)

        motion = cloud.weights.mean(changes[:, :, 2])
        expected = cloud.region.shifted(motion)
        seen = self.segmenter.observe(frame, expected, motion) if self.segmenter else None
        if seen and seen.region.empty and p.values == "log_odds":
            self._restart(cloud.region)
            return Belief(seen.region)
        if seen and p.localise:
            changes[:, :, 2] += seen.shift
        view = seen.view if seen else frame.view(search_window(expected, p.window_cells))
        window = view.window
        curves = cloud.particles.at(window.from_image(transform(cloud.particles.points, changes)))

        area = max(float(curves.at(cloud.weights.mean(curves.points)).area), 1.0)
        chan_vese = self._energy(view, seen, curves)
        if not p.descend_first:
            curves = chan_vese.descend(curves, p.descent_steps)
        E = chan_vese.energy(curves) / (p.temperature * area)
        cloud.weights.multiply(-E)  # equation 15

        self._changes = changes
        cloud.move_to(window.to_image(curves.points))
        belief = cloud.estimate(frame.shape)
        if p.descend_first:  # the next prediction's first step, taken while this frame is at hand
            curves = cloud.particles.at(window.from_image(cloud.particles.points))
            curves = self._energy(view, seen, curves).descend(curves, p.descent_steps)
            cloud.move_to(window.to_image(curves.points))
        return belief

    def learn(self) -> None:
        if self.segmenter:
            self.segmenter.learn(self._cloud.region)

    def relocate(self, frame: Frame, region: Region) -> None:
        if self.segmenter:
            self.segmenter.relocate(frame, region)
        self._restart(region)

    def _restart(self, region: Region) -> None:
        self._cloud = ContourCloud(region, self.parameters.particles, self.parameters.window_cells)
        self._changes, self._dt = np.zeros((self.parameters.particles, 2, 3)), 0.0

    def _energy(self, view: View, seen: Observation | None, curves: Outline) -> ChanVese:
        """The energy on this frame, for curves in the view's cells."""
        p, reference = self.parameters, curves.at(self._cloud.weights.mean(curves.points))
        if seen and p.values == "log_odds":
            values, valid = np.tanh(seen.region.log_odds / 2)[..., None], np.ones_like(view.valid)
        else:
            values, valid = view.bgr if p.values == "colour" else view.grey[..., None], view.valid
        return ChanVese(values.astype(np.float32), valid, reference, p.length_weight)


def autoregress(changes: Array, momentum: float, B0: Array, rng: np.random.Generator) -> Array:
    """Equation 16, A' = B1 A + B2 A_before + B0 xi, with B1 = 1 + momentum and B2 = -momentum.

    It takes A - A_before and gives A' - A, since a curve already holds all the earlier changes.
    """
    return momentum * changes + B0 * rng.standard_normal(changes.shape)


def transform(points: Points, changes: Array) -> Points:
    """Applies to each of P curves its own change of A, about its own centre."""
    offsets = points - points.mean(axis=1, keepdims=True)
    return points + offsets @ changes[:, :, :2].swapaxes(1, 2) + changes[:, None, :, 2]
