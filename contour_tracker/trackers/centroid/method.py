"""The spline's filter and its measurement loop: table 1 of the paper."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from contour_tracker.arrays import Array, Points, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.splines import fit_spline, spline_basis
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.propagation import Propagated
from contour_tracker.measurement.papers.edges import edge_distances
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, SegmentingParameters, new_segmenter, window_cells
from contour_tracker.trackers.centroid.kalman import SplineState
from contour_tracker.trackers.centroid.localisation import fitted, moved_rigidly, outline, signed_area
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
_DRIFT = 0.025  # target sizes by which a propagated outline strays in a second

# For a rigid outline on a segmentation.
_COVERED, _SLID = 0.9, 0.7  # with less of the visible part inside it, it is extended, or else begun anew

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
    _visible: Region | None  # what the segmenter saw of a rigid outline then
    _shape: Shape  # of the image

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
        Z = fit_spline(outline(region), p.control_points)
        self._template = AffineTemplate(Z, self._B)
        self._reset(Z, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        step = min(dt, _LONGEST_STEP)
        predicted = self._state.predicted(step, self._process_noise(step))
        motion = (predicted.Z - self._state.Z).mean(axis=0)
        edges = self._source.measure(frame, (self._visible or self._region).shifted(motion), motion)
        reach = max(self.parameters.reach * self._region.size, _NARROWEST * edges.view.window.step)
        state = self._measurement_loop(*self._localised(predicted, edges, dt), edges, reach)
        region = self._inside(state.Z, edges.view.window).within(edges.view.valid)
        visible = edges.seen.region if edges.seen and self._is_rigid else None
        if visible and np.mean(region.mask[visible.mask]) < _COVERED:
            state = self._refitted(state, visible, edges, reach)
            region = self._inside(state.Z, edges.view.window).within(edges.view.valid)
        if region.empty or np.mean(edge_distances(self._B @ state.Z, edges.points) < reach) < _LEAST_SUPPORT:
            self._coast(motion, step)
            return Belief(region.within(~region.mask))
        if visible:  # the hidden part may lie beyond the segmenter's window
            region = self._whole(state.Z, frame.shape)
        self._state, self._region, self._visible, self._shape = state, region, visible, frame.shape
        return Belief(region, curves=[self._contour(state.Z, state.variances(self._drawn))], visible=visible)

    def predict(self, last: Belief, moved: Propagated, dt: float) -> Belief:
        """A rigid outline moves as a whole, as its visible part does."""
        variance = (_DRIFT * last.region.size) ** 2 * dt
        if not last.visible:
            return last.propagated(moved, variance)
        Z = moved_rigidly(self._state.Z, moved.region, moved.origins)
        Z = self._state.Z + moved.travel if Z is None else Z
        contour = self._contour(Z, self._state.variances(self._drawn) + variance)
        return Belief(self._whole(Z, self._shape), curves=[contour], visible=moved.region)

    def learn(self) -> None:
        self._source.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        """Keeps the template, since a target that comes back is often found while it is still partly hidden."""
        self._source.relocate(frame, region)
        self._reset(self._template.laid_on(region, self._state.Z), region)

    def set_velocity(self, velocity: Vector) -> None:
        self._reset(self._state.Z, self._region, velocity)

    @property
    def _is_rigid(self) -> bool:
        return self.parameters.stiffness > 0

    def _localised(self, predicted: SplineState, edges: Edges, dt: float) -> tuple[SplineState, Points]:
        """The prediction to correct, and the model points from which the measurement loop starts."""
        p, model, seen = self.parameters, self._B @ predicted.Z, edges.seen
        if not p.localise:
            return predicted, model
        if seen and not self._is_rigid:
            Z = fitted(seen.region, model, p.control_points)
            return predicted.doubting(Z), self._B @ Z
        model = min(model, model + edges.shift, key=edges.misfit)
        if seen:
            window, last = seen.view.window, self._state.Z
            moved = moved_rigidly(last, seen.region, window.to_image(window.grid() + seen.flow) - seen.travel)
            if moved is not None and edges.misfit(self._B @ moved) < edges.misfit(model):
                # The flow has measured the motion, so the velocity's uncertainty does not enter.
                P = self._state.P + block_diag(self._covariance(moved, _JITTER), np.zeros((len(last), len(last))))
                return SplineState(np.vstack([moved, (moved - last) / dt]), P), self._B @ moved
        return predicted, model

    def _refitted(self, state: SplineState, visible: Region, edges: Edges, reach: float) -> SplineState:
        """A rigid outline must hold all that is seen. One that does not has slid, or the object shows another side.

        So the visible outline becomes the template, together with whatever of the old one lies beyond it.
        """
        old = self._inside(state.Z, visible.window)
        is_off = np.mean(old.mask[visible.mask]) < _SLID
        both = visible if is_off else Region(visible.window, np.maximum(old.log_odds, visible.log_odds))
        Z = fitted(both, self._B @ state.Z, self.parameters.control_points)
        self._template = AffineTemplate(Z, self._B)
        return SplineState(np.vstack([Z, state.x[len(Z) :]]), state.P)

    def _inside(self, Z: Points, window: Window) -> Region:
        return Region.from_polygons([self._drawn @ Z], window)

    def _whole(self, Z: Points, shape: Shape) -> Region:
        """The part of an image of this shape that lies inside the spline."""
        low, high = np.clip([Z.min(axis=0), Z.max(axis=0)], 0, shape[::-1]).astype(int).tolist()
        box = Box(low[0], low[1], high[0] - low[0] + 1, high[1] - low[1] + 1)
        window = Window.around(box, 0.1 * box.area**0.5 + 2, self.parameters.window_cells)
        return self._inside(Z, window).within(window.on_image(shape))

    def _contour(self, Z: Points, variances: Array) -> Contour:
        points = self._drawn @ Z
        way = -1 if signed_area(points) > 0 else 1  # an affine map can mirror the curve
        return Contour(points[::way], sigma=np.sqrt(variances)[::way])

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
        self._region, self._visible = region, None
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
