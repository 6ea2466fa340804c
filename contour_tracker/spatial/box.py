"""The oriented box around a whole object, from views that show only some of its sides."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array, Vector
from contour_tracker.spatial.axes import OPEN, bounds, fit_axes, tilted, turn_variances
from contour_tracker.spatial.view import TOLERANCE, Plane, View

THINNEST = 1e-3  # metres; planners and RViz object to a side of zero

_SEARCH_POINTS = 600  # that the axes are fitted to
_STRIPS = 10  # across the object, in which its near side is measured
_ROUND = 0.08  # of the radius: how far that side may stray from a circle
_REFUTED = 0.1  # the share of a guessed part that a view must see through
_FAR_SIDE = 0.25  # the share of the points in a round object's far half, from which that needs no guess
_SAME_PLANE = np.cos(np.radians(10))
_TALLEST = 2.0  # an object that is seen only from above is at most so many times as tall as it is long
_BASE = 0.9  # of an object's width: the part that must be able to reach the plane, since many objects taper
_ALONG = 0.5  # the sine of the angle within which a view looks along an axis


@dataclass(frozen=True, eq=False)
class Box3d:
    """Lengths are in metres.

    Attributes:
        centre: (x, y, z).
        rotation: 3 x 3. Its columns are the box's axes.
        size: The full lengths along those axes.
        covariance: 6 x 6, of the centre and of rotations about the frame's axes.
    """

    centre: Array
    rotation: Array
    size: Array
    covariance: Array

    @property
    def orientation(self) -> Array:
        """The quaternion (x, y, z, w)."""
        return Rotation.from_matrix(self.rotation).as_quat()


def fit_box(views: Sequence[View], before: Array | None) -> Box3d:
    """The box around the points of the views, of which the last is the newest. `before` has the last box's axes.

    Two guesses supply what is hidden, unless a view refutes them: an object whose near side is round has a round far
    side too, and an object over a plane reaches down to it.
    """
    points = np.concatenate([view.points for view in views])
    if support := _support(views, points):
        points = _off_support(views, support)
    origin = points.mean(axis=0)
    sample = points[:: -(-len(points) // _SEARCH_POINTS)] - origin
    axes = fit_axes(sample, before, support.normal if support else None)
    circles = _circles(points, axes, views[-1])
    if len(circles) > 1:  # the near side of a ball would have the axes turn with the camera
        axes = axes if before is None else before
        axes = tilted(axes, int(np.abs(support.normal @ axes).argmax()), support.normal) if support else axes
    elif circles and before is not None:
        axes = tilted(before, min(circles), axes[:, min(circles)])
    turns = turn_variances(sample, axes)
    turns[list(circles) if len(circles) < 2 else slice(None)] = OPEN

    low, high = _ends(points @ axes)
    rings = _circles(points, axes, views[-1]).values() if circles else ()
    guesses = [ring for ring in rings if not _is_seen_all_round(ring, points, views[-1].direction)]
    if support and (foot := _down_to(support, axes, sample + origin, views)) is not None:
        guesses.append(foot[None])
    seen, reached = high - low, np.vstack([low, high, *(guess @ axes for guess in guesses)])
    low, high = reached.min(axis=0), reached.max(axis=0)
    size = np.maximum(high - low, THINNEST)

    # Along an axis that every view looks down, the far end is not seen, and the object may be as deep as it is long.
    cosines = np.array([view.direction for view in views]) @ axes
    head_on = (np.linalg.norm(cosines[:, None] * (1 - np.eye(3)), axis=2) < _ALONG).all(axis=0)
    doubt = np.where(head_on | all(view.is_cut for view in views), size.max() / 4, 0) + (size - seen) / 4
    sigmas = np.hypot(TOLERANCE * views[-1].distance, doubt)
    covariance = block_diag(axes * sigmas**2 @ axes.T, axes * turns @ axes.T)
    box = Box3d(axes @ (low + high) / 2, axes, size, covariance)
    return _longest_first(box, views[-1].direction) if before is None else box


def _ends(local: Array) -> tuple[Vector, Vector]:
    """The bounds of N x 3 points. Leaving out strays cuts the tip off an end that tapers, so some is put back."""
    outer, inner = np.quantile(local, [[0.01, 0.99], [0.03, 0.97]], axis=0)
    low, high = np.clip(outer + (outer - inner) / 2, local.min(axis=0), local.max(axis=0))
    return low, high


def _longest_first(box: Box3d, direction: Vector) -> Box3d:
    """The same box, with its axes in order of length and z pointing away from the camera."""
    order = np.argsort(-box.size)
    x, _, z = box.rotation.T[order]
    z = z if z @ direction >= 0 else -z
    return Box3d(box.centre, np.column_stack([x, np.cross(z, x), z]), box.size[order], box.covariance)


def _support(views: Sequence[View], points: Array) -> Plane | None:
    """The plane that the object touches, or else that most views agree on, if it is near enough to stand on.

    The views of an object that has been picked up have the table in different places.
    """
    if not (planes := [view.plane for view in views if view.plane]):
        return None
    normals, centre = np.array([plane.normal for plane in planes]), points.mean(axis=0)
    heights, slack = normals @ centre - [plane.offset for plane in planes], 2 * TOLERANCE * views[-1].distance
    groups = (normals @ normals.T > _SAME_PLANE) & (np.abs(heights - heights[:, None]) < slack)
    gaps = np.abs(heights + bounds(normals @ (points - centre).T)[0])
    touches = (gaps < slack / 2) & (heights > slack / 2)
    agreeing = groups[np.lexsort((-gaps, groups.sum(axis=1), touches))[-1]]
    if agreeing.mean() <= 1 / 2 and not touches.any():
        return None
    height = np.median(heights[agreeing])
    length = np.ptp(bounds((points @ np.linalg.eigh(np.cov(points.T))[1]).T), axis=0).max()
    if not -slack < height < _TALLEST * length:
        return None
    normal = normals[agreeing].sum(axis=0)
    normal /= np.linalg.norm(normal)
    return Plane(normal, float(normal @ centre - height))


def _off_support(views: Sequence[View], support: Plane) -> Array:
    """The views' points, less the table that a mask catches at the object's foot and through its gaps.

    A flat object keeps them all. Each view judges by its own plane where it can, which shares the view's errors.
    """
    kept = []
    for view in views:
        plane = view.plane if view.plane and view.plane.normal @ support.normal > _SAME_PLANE else support
        heights, tolerance = view.points @ plane.normal - plane.offset, TOLERANCE * view.distance
        kept.append(view.points[heights > tolerance] if np.median(heights) > 2 * tolerance else view.points)
    return np.concatenate(kept)


def _down_to(plane: Plane, axes: Array, points: Array, views: Sequence[View]) -> Array | None:
    """The point of the plane under the object, if its box lies flat and no view shows that it is held in the air."""
    if np.abs(plane.normal @ axes).max() < _SAME_PLANE:
        return None
    heights = points @ plane.normal - plane.offset
    footprint = points - np.outer(heights, plane.normal)
    middle = axes @ np.mean(bounds((footprint @ axes).T), axis=0)
    base = middle + _BASE * (footprint - middle) + plane.normal * bounds(heights)[0] / 2
    return middle if np.mean([view.sees_through(base) for view in views[-3:]]) <= _REFUTED else None


def _circles(points: Array, axes: Array, view: View) -> dict[int, Array]:
    """For each axis about which the object is round, points on its circle, halfway along that axis."""
    circles = {axis: _circle(points, axes, axis, view.direction) for axis in range(3)}
    return {axis: circle for axis, circle in circles.items() if circle is not None and view.refutes(circle) <= _REFUTED}


def _is_seen_all_round(ring: Array, points: Array, direction: Vector) -> bool:
    """Whether the points reach the ring's far side, as they do inside a cup or after a view from behind."""
    centre = ring.mean(axis=0)
    return bool(np.mean((points - centre) @ (ring[np.argmax(ring @ direction)] - centre) > 0) > _FAR_SIDE)


def _circle(points: Array, axes: Array, axis: int, direction: Vector) -> Array | None:
    """None unless the near side, seen along the axis, is more like a circle of the object's width than like its box."""
    across = np.cross(axes[:, axis], direction)
    if np.linalg.norm(across) < _ALONG / 2 or len(points) < 10 * _STRIPS:
        return None
    across /= np.linalg.norm(across)
    away = np.cross(across, axes[:, axis])
    u, v = points @ across, points @ away
    strips = np.argsort(u)[: len(u) // _STRIPS * _STRIPS].reshape(_STRIPS, -1)
    nearest = np.take_along_axis(strips, np.argsort(v[strips], axis=1), axis=1)[:, : strips.shape[1] // 5]
    side = np.column_stack([u[nearest].mean(axis=1), v[nearest].mean(axis=1)])

    centre = np.linalg.lstsq(np.column_stack([2 * side, np.ones(_STRIPS)]), np.sum(side**2, axis=1), rcond=None)[0][:2]
    radii, half_width = np.linalg.norm(side - centre, axis=1), np.ptp(bounds(u)) / 2
    plane, others = np.array([across, away]), np.delete(axes, axis, axis=1)
    low, high = bounds((points @ others).T)
    local = side @ plane @ others
    from_faces = np.minimum(local - low, high - local).min(axis=1)
    is_circle = radii.std() < min(_ROUND * half_width, from_faces.std()) and centre[1] > side[:, 1].mean()
    if not (is_circle and 0.7 < radii.mean() / half_width < 1.4):
        return None
    radius = min(radii.mean(), half_width)
    centre[1] -= radii.mean() - radius
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return ring @ plane + axes[:, axis] * np.mean(bounds(points @ axes[:, axis]))
