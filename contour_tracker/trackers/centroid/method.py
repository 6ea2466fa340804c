"""The spline's filter and its measurement loop: table 1 of the paper."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.linalg import block_diag

from contour_tracker.arrays import Array, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour, resample
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.splines import fit_spline, spline_basis
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.edges import edge_distances
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, SegmentingParameters, new_segmenter, window_cells
from contour_tracker.trackers.centroid.kalman import SplineState
from contour_tracker.trackers.centroid.sources import Edges, ImageSource, ProbabilitySource
from contour_tracker.trackers.centroid.template import AffineTemplate
from contour_tracker.trackers.centroid.weights import WEIGHTINGS, centroids

RIGID = 0.08  # the `stiffness` that suits a rigid object

_MODEL_POINTS = 3  # per control point
_DRAWN_POINTS = 6  # per control point, in the contour that is reported
_PASSES = 5
_SETTLED = 0.05  # cells: the loop ends when the centroids move less than this, on average by mass
_NARROWED = 2.0  # sigma_epsilon in median distances to an edge: wide enough for all of the outline that is seen
_NARROWEST = 1.0  # cells: edge points lie this far apart
_LEAST_SUPPORT = 0.15  # the share of the model points that must have an edge within reach, or else nothing is found
_LONGEST_STEP = 0.2  # seconds: a velocity says nothing about longer than this
_COASTING = 0.5  # the share of the velocity that a frame with nothing found leaves

# Standard deviations of the three kinds of motion: translation, affine change, and each control point's own.
_JITTER = np.array([0.03, 0.005, 0.025])  # target sizes per frame
_ACCELERATION = np.array([2.0, 0.3, 0.05])  # target sizes / s^1.5
_FIRST_SPEED = np.array([3.0, 1.0, 0.05])  # target sizes / s


@dataclass(frozen=True)
class CentroidParameters(SegmentingParameters):
    window_cells: int = window_cells(7000)
    edges: str = parameter(
        "probability",
        "The source of edge points; the paper's is the image.",
        choices=("probability", "image"),
    )
    weighting: str = parameter("fuzzy_c_means", "How model points share the edge points.", choices=tuple(WEIGHTINGS))
    fuzziness: float = parameter(2.0, "f of fuzzy c-means. More shares an edge more widely.", limits=(1.1, 4))
    reach: float = parameter(
        0.15,
        "Standard deviation of the window in which edges attract, at its widest. More follows faster change.",
        unit="target sizes",
        limits=(0.01, 1),
    )
    narrowing: bool = parameter(True, "Narrow the window and stiffen the template as the fit improves.")
    localise: bool = parameter(
        True, "Start the fit where a search finds the shape, if that fits better than the prediction."
    )
    stiffness: float = parameter(
        0.0,
        f"Pull toward the first shape, where 1 is a fully seen edge's. 0 lets the outline deform; {RIGID} is rigid.",
        limits=(0, 100),
    )
    control_points: int = parameter(32, "Control points of the spline. More follows finer detail.", limits=(4, 128))


class Centroid(Method[CentroidParameters]):
    """Table 1 of the paper. The state is in image pixels, and the paper's pixel is one cell of the window."""

    Parameters = CentroidParameters
    _state: SplineState
    _region: Region  # the inside of the spline when it was last found, moved as it has since

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self._source: ImageSource | ProbabilitySource
        if p.edges == "image":
            self._source = ImageSource(frame, region, p.window_cells)
        else:
            self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box)
            self._source = ProbabilitySource(self.segmenter)
        self._B = spline_basis(p.control_points, _MODEL_POINTS * p.control_points)
        self._drawn = spline_basis(p.control_points, _DRAWN_POINTS * p.control_points)
        Z = fit_spline(_outline(region), p.control_points)
        self._template = AffineTemplate(Z, self._B)
        self._reset(Z, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        dt = min(dt, _LONGEST_STEP)
        predicted = self._state.predicted(dt, self._process_noise(dt))
        motion = (predicted.Z - self._state.Z).mean(axis=0)
        edges = self._source.measure(frame, self._region.shifted(motion), motion)
        reach = max(self.parameters.reach * self._region.size, _NARROWEST * edges.view.window.step)
        state = self._measurement_loop(*self._localised(predicted, edges), edges, reach)

        points, sigma = self._drawn @ state.Z, np.sqrt(state.variances(self._drawn))
        region = Region.from_polygons([points], edges.view.window).within(edges.view.valid)
        if region.empty or np.mean(edge_distances(self._B @ state.Z, edges.points) < reach) < _LEAST_SUPPORT:
            self._coast(motion, dt)
            return Belief(region.within(~region.mask))
        self._state, self._region = state, region
        way = -1 if _signed_area(points) > 0 else 1  # an affine map can mirror the curve
        return Belief(region, curves=[Contour(points[::way], sigma=sigma[::way])])

    def learn(self) -> None:
        self._source.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        """Keeps the template, since a target that comes back is often found while it is still partly hidden."""
        self._source.relocate(frame, region)
        self._reset(self._template.laid_on(region, self._state.Z), region)

    def _localised(self, predicted: SplineState, edges: Edges) -> tuple[SplineState, Points]:
        """The prediction, and the model points from which the measurement loop starts."""
        p, model = self.parameters, self._B @ predicted.Z
        if not p.localise:
            return predicted, model
        if not p.stiffness and edges.region and not edges.region.empty:
            Z = fit_spline(_in_phase(_outline(edges.region), model + edges.shift), p.control_points)
            return predicted.doubting(Z), self._B @ Z
        return predicted, min(model, model + edges.shift, key=edges.misfit)

    def _measurement_loop(self, predicted: SplineState, model: Points, edges: Edges, reach: float) -> SplineState:
        """Loop 1. Each pass takes its centroids about the latest estimate, and corrects the prediction afresh."""
        p, B, cell = self.parameters, self._B, edges.view.window.step

        full_mass = np.linalg.norm(model - np.roll(model, 1, axis=0), axis=1).mean() / cell  # where all is seen
        before = None
        for _ in range(_PASSES):
            sigma = min(max(_NARROWED * edges.misfit(model), _NARROWEST * cell), reach) if p.narrowing else reach
            xi, mu = centroids(edges.points, model, p.weighting, sigma, p.fuzziness)
            template = p.stiffness * full_mass * (reach / sigma) ** 2 * self._template.deformation
            state = predicted.corrected(B, xi, mu / cell**2, template / cell**2)
            if before is not None and mu @ np.linalg.norm(xi - before, axis=1) <= _SETTLED * cell * mu.sum():
                break
            model, before = B @ state.Z, xi
        return state

    def _coast(self, motion: Vector, dt: float) -> None:
        """With nothing found, the shape is kept and slides to a stop, and its covariance stays bounded."""
        self._reset(self._state.Z + motion, self._region.shifted(motion), _COASTING * motion / dt)

    def _reset(self, Z: Points, region: Region, velocity: Vector | float = 0.0) -> None:
        self._region = region
        P = block_diag(self._covariance(Z, _JITTER), self._covariance(Z, _FIRST_SPEED))
        self._state = SplineState(np.vstack([Z, np.zeros_like(Z) + velocity]), P)

    def _process_noise(self, dt: float) -> Array:
        """Q: white acceleration, and a jitter on each frame for a camera that shakes."""
        Z = self._state.Z
        Q = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], self._covariance(Z, _ACCELERATION))
        Q[: len(Z), : len(Z)] += self._covariance(Z, _JITTER)
        return Q

    def _covariance(self, Z: Points, sigmas: Array) -> Array:
        """N x N, of one coordinate of the control points under the three kinds of motion."""
        shape = self._template.projection @ (Z - Z.mean(axis=0))
        translation, affine, own = sigmas**2
        return self._region.size**2 * (translation + own * np.eye(len(Z))) + affine * shape @ shape.T


def _outline(region: Region) -> Points:
    """The outer contour of the largest piece."""
    return min((contour.points for contour in region.contours()), key=_signed_area)


def _in_phase(curve: Points, model: Points) -> Points:
    """A closed curve, starting at the point from which its even samples lie nearest to the model points."""
    samples, own = (points @ np.array([1, 1j]) for points in (resample(curve, len(model)), model))
    agreement = np.fft.ifft(np.fft.fft(samples - samples.mean()) * np.fft.fft(own).conj()).real
    dense = resample(curve, _DRAWN_POINTS * len(model))
    return np.roll(dense, -_DRAWN_POINTS * int(agreement.argmax()), axis=0)


def _signed_area(curve: Points) -> float:
    """Negative for a curve that runs as an outer `Contour` does."""
    return cv2.contourArea(curve.astype(np.float32), True)
