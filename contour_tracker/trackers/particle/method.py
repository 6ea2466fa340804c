"""The filter itself, which sees only contours, and the tracker that gets them from a segmentation."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.outlines import Outline, closest_points, squared_distances
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.propagation import Propagated
from contour_tracker.measurement.segmenters.base import Segmenter
from contour_tracker.measurement.sigma import segmenter_sigma
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, SegmentingParameters, new_segmenter, window_cells
from contour_tracker.trackers.contour_cloud import POINTS, ContourCloud
from contour_tracker.trackers.particle.motion import MotionModel, SplineField, displacements
from contour_tracker.trackers.particle.proposal import GuidedProposal

_LEAST_NOISE = 0.03  # target sizes per frame: with less, the particles vary too little to correct their shape
_MOST_NOISE = 0.25  # target sizes per frame
_DRIFT = 0.025  # target sizes by which a propagated contour strays in a second
_FLICKER_VARIANCE = 6.0  # of Y, per squared residual: the fit and the closest points both hide most of the noise


@dataclass(frozen=True)
class ParticleParameters(SegmentingParameters):
    window_cells: int = window_cells(12_000)
    particles: int = parameter(50, "P: how many contours are kept.", limits=(1, 1000))
    history: int = parameter(6, "K: past steps that the motion is fitted to.", unit="frames", limits=(1, 60))
    polynomial_order: int = parameter(1, "L: order of the polynomial for the rigid velocity.", limits=(0, 5))
    noise_gain: float = parameter(0.5, "Spread of the particles' noise per unit of the fits' residual.", limits=(0, 10))
    tolerance: float = parameter(
        0.002, "k in the likelihood exp(-d^2 / (k A)). More trusts each observed contour less.", limits=(1e-5, 1)
    )
    distance: str = parameter(
        "symmetric",
        "The Hausdorff distance d, unless guided; one_sided is the paper's.",
        choices=("symmetric", "one_sided"),
    )
    guided: bool = parameter(True, "Draw the particles near the observed contour.")


class ContourFilter:
    """The algorithm at the end of section 5. It can filter contours from any source."""

    def __init__(self, region: Region, parameters: ParticleParameters, rng: np.random.Generator) -> None:
        self._parameters, self._rng = parameters, rng
        self.cloud = ContourCloud(region, parameters.particles, parameters.window_cells)
        self.motion = MotionModel(self.cloud.mean, parameters.history, parameters.polynomial_order)

    def expected_motion(self, elapsed: float) -> Vector:
        return elapsed * self.motion.rigid(elapsed)[0]

    def update(self, observed: Outline, elapsed: float, image_shape: Shape, variance: float = np.inf) -> Belief:
        """Takes the contour Y seen `elapsed` seconds after the last one, and its points' `variance` if known."""
        p, cloud = self._parameters, self.cloud
        kA = p.tolerance * max(float(observed.area), 1.0)
        residuals = self._predict(elapsed)
        if p.guided:
            R = min(kA / 2, _FLICKER_VARIANCE * residuals[1] ** 2, variance)
            self._sample_guided(observed, p.noise_gain * residuals, R)
        else:
            self._sample_blind(p.noise_gain * residuals)
            d = hausdorff(observed, cloud.particles, symmetric=p.distance == "symmetric")
            cloud.weights.multiply(-(d**2) / kA)
        belief = cloud.estimate(image_shape)
        cloud.resample(self._rng)
        self.motion.observe(observed, elapsed)
        return belief

    def _predict(self, elapsed: float) -> Array:
        """Equation 6: every point moves by (w + v) dt. Returns the residuals of the two fits, as distances."""
        mean = self.cloud.mean
        w, w_residual = self.motion.rigid(elapsed)
        v, v_residual = self.motion.deformation(mean.points - mean.pose[:2])
        self.cloud.move_to(self.cloud.particles.points + elapsed * (w + v))
        return elapsed * np.array([w_residual, v_residual])

    def _sample_blind(self, spreads: Array) -> None:
        """The paper's proposal, which is the dynamics: each particle has its own noise on w and on v."""
        size, mean, points = self.cloud.region.size, self.cloud.mean, self.cloud.particles.points
        w_spread, v_spread = spreads.clip(_LEAST_NOISE * size, _MOST_NOISE * size)
        basis = SplineField(mean.points).basis(mean.points)
        w_noise = w_spread * self._rng.standard_normal((len(points), 1, 2))
        v_noise = v_spread * basis @ self._rng.standard_normal((len(points), basis.shape[1], 2))
        self.cloud.move_to(points + w_noise + v_noise)

    def _sample_guided(self, observed: Outline, spreads: Array, R: float) -> None:
        """A proposal that knows Y, with the ratio of equation 14, which is all that Y does to the weights.

        The dynamics may stray as far as this prediction has. R is the likelihood's variance, or less if the observed
        contours have been steadier than that, or their segmenter is surer.
        """
        cloud, mean = self.cloud, self.cloud.mean
        # The particles are drawn anew on Y's own points, so that a limb, a hole or a piece that is new can appear.
        origins, normals = _registered(observed, mean), observed.normals
        across = ((cloud.particles.points - mean.points) * mean.normals).sum(axis=2)
        nearest = squared_distances(origins, mean.points).argmin(axis=1)
        cloud.particles = observed.at(origins + across[:, nearest, None] * normals)
        Q = np.mean(((observed.points - origins) ** 2).sum(axis=1)) + (spreads**2).sum()
        proposal = GuidedProposal(observed.points, normals, Q, R)
        cloud.weights.multiply(proposal.log_weights(cloud.particles.points))
        cloud.resample(self._rng)  # those weights do not depend on the draw, which is better spent on the survivors
        cloud.move_to(proposal.draw(cloud.particles.points, self._rng))


def _registered(source: Outline, target: Outline) -> Array:
    """Where each point of `source` lies on `target`: shifted, bent by a smooth field, and then dropped onto it."""
    moved = source.at(source.points + target.pose[:2] - source.pose[:2])
    spline = SplineField(moved.points)
    bend = spline.basis(moved.points) @ spline.fit(*displacements(moved, target))[0]
    return closest_points(moved.points + bend, target)


def hausdorff(observed: Outline, particles: Outline, symmetric: bool) -> Array:
    """For each particle, how far its farthest point is from Y; if symmetric, or Y's farthest point from it."""
    squares = squared_distances(particles.points, observed.points)
    d2 = squares.min(axis=2).max(axis=1)
    if symmetric:
        d2 = np.maximum(d2, squares.min(axis=1).max(axis=1))
    return np.sqrt(np.maximum(d2, 0), dtype=float)


class Particle(Method[ParticleParameters]):
    """Feeds a `ContourFilter` with the outline of each frame's segmentation."""

    Parameters = ParticleParameters
    segmenter: Segmenter
    _unseen: float  # seconds since the last observed contour

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box)
        self._restart(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        self._unseen += dt
        motion = self._filter.expected_motion(dt).clip(-max(frame.shape), max(frame.shape))
        seen = self.segmenter.observe(frame, self._filter.cloud.region.shifted(motion), motion).region
        if seen.empty:
            return Belief(seen)
        elapsed, self._unseen = self._unseen, 0.0
        observed = Outline.of_contours(seen.contours(), POINTS)
        sigma = sample(segmenter_sigma(self.segmenter.name, seen), seen.window.from_image(observed.points))
        return self._filter.update(observed, elapsed, frame.shape, float(np.median(sigma)) ** 2)

    def predict(self, last: Belief, moved: Propagated, dt: float) -> Belief:
        return last.propagated(moved, (_DRIFT * last.region.size) ** 2 * dt)

    def learn(self) -> None:
        self.segmenter.learn(self._filter.cloud.region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self.segmenter.relocate(frame, region)
        self._restart(region)

    def set_velocity(self, velocity: Vector) -> None:
        self._filter.motion.first_velocity = velocity

    def _restart(self, region: Region) -> None:
        self._filter = ContourFilter(region, self.parameters, self.rng)
        self._unseen = 0.0
