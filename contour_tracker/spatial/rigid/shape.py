"""The object's surface and its box, from the keyframes. Everything is in the object's frame.

A point of one keyframe is dropped where others show that the object is not. That removes fingers, background that a
mask has caught, and the points that a depth camera makes up along an edge.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Mask, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.axes import bounds
from contour_tracker.spatial.box import THINNEST, fit_box
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.keyframe import OUTLINE, SURFACE, Keyframe, viewpoint
from contour_tracker.spatial.rigid.motions import inverse
from contour_tracker.spatial.rigid.records import Surface
from contour_tracker.spatial.view import TOLERANCE, Plane, View

_JUDGES = 8  # keyframes
_SLACK = 1.0  # pixels by which a point may lie outside a mask
_QUORUM = 0.2  # the share of the judges that must refute a point
_SURFACE_VOTE = 0.375  # so that it takes most of the judges
_SAME_FACE = 5.0  # pixels, within which two views reach the same face of the box
_VOXELS = 64  # along the box's longest side
_LOPSIDED = 0.04  # the share of the surface that must stick out when the object is turned over, to tell that it was


class ObjectBox(NamedTuple):
    """The fields are those of `RigidPose`."""

    size: Vector
    box_in_object: Array
    box_sigmas: Vector

    @property
    def centre(self) -> Vector:
        return self.box_in_object[:3, 3]


class Hull:
    """The space that the object may fill, by the first keyframe and a few others from directions far apart."""

    def __init__(self, keyframes: Sequence[Keyframe]) -> None:
        directions, chosen = np.array([viewpoint(keyframe.pose, np.zeros(3)) for keyframe in keyframes]), [0]
        flaws = np.array([_is_flawed(keyframe) for keyframe in keyframes])
        while len(chosen) < min(_JUDGES, len(keyframes)):
            nearness = (directions @ directions[chosen].T).max(axis=1) + flaws
            nearness[chosen] = np.inf
            chosen.append(int(nearness.argmin()))
        self.judges = [keyframes[index] for index in chosen]

    def are_empty(self, points: Array) -> Mask:
        """Which of N x 3 points some judge sees the background through, outside its mask."""
        return self.verdicts(points)[0]

    def are_outside(self, points: Array, slack: float = _SLACK) -> Mask:
        """Which are empty, or lie outside enough of the masks by more than so many pixels."""
        return self.verdicts(points, slack)[1]

    def samples(self) -> list[Array]:
        """For each judge, N x 3 points on its surface and along its outline that the others allow."""
        kinds = [SURFACE, OUTLINE]
        step = 1 + len(self.judges) // 4
        samples = [moved(k.points[:, kinds][:, k.weights[kinds] > 0].T[::step], inverse(k.pose)) for k in self.judges]
        kept = np.split(~self.are_outside(np.vstack(samples)), np.cumsum([len(points) for points in samples])[:-1])
        return [points[is_kept] if is_kept.any() else points for points, is_kept in zip(samples, kept, strict=True)]

    def verdicts(self, points: Array, slack: float = _SLACK) -> tuple[Mask, Mask]:
        """Both at once. Where a judge has a surface at the point, its mask may have missed a part, and counts less."""
        are_empty, votes = np.zeros(len(points), bool), np.zeros(len(points))
        for keyframe in self.judges:
            sight = keyframe.crop.sight_of(moved(points, keyframe.pose), slack)
            are_empty |= sight.is_empty
            votes += np.where(sight.is_on_surface, _SURFACE_VOTE, 1) * sight.is_beside + sight.is_in_front
        return are_empty, are_empty | (votes > _QUORUM * len(self.judges))


class _Side:
    """One keyframe's points, as the `View` that `fit_box` reads. All the judges decide on what it guesses."""

    def __init__(self, keyframe: Keyframe, points: Array, hull: Hull, plane: Plane | None) -> None:
        self.points, self.plane, self._hull = points, plane, hull
        self.distance = float(np.linalg.norm(keyframe.crop.centre))
        self.direction = keyframe.crop.centre @ keyframe.pose[:3, :3] / self.distance
        self.is_cut = _is_flawed(keyframe)

    def refutes(self, points: Array) -> float:
        return float(self._hull.are_outside(points, 3 * _SLACK).mean())

    def sees_through(self, points: Array) -> float:
        return float(self._hull.are_empty(points).mean())


class _Silhouette(NamedTuple):
    """What a `View` reads of an estimate."""

    mask: Mask
    roi: Box
    image_shape: Shape


def support(keyframe: Keyframe) -> Plane | None:
    """The plane, such as a table, that fills the surroundings in this view."""
    crop = keyframe.crop
    silhouette: Any = _Silhouette(crop.mask, Box.bounding(crop.mask), crop.mask.shape)
    camera = Camera(crop.matrix, np.zeros(0), False)
    return View(keyframe.points[:, SURFACE].T, silhouette, camera, crop.depth, inverse(keyframe.pose)).plane


def box_around(hull: Hull, plane: Plane | None, before: ObjectBox | None) -> ObjectBox:
    """The object may reach down to the plane. The box keeps the axes that it had, unless others are clearly better."""
    fullest = max(keyframe.crop.extent for keyframe in hull.judges)
    sides: list[Any] = [
        _Side(keyframe, points, hull, plane)
        for keyframe, points in zip(hull.judges, hull.samples(), strict=True)
        if keyframe.crop.extent > fullest / 2 or not _is_flawed(keyframe)
    ]
    sides.sort(key=lambda side: (not side.is_cut, -side.distance))  # the last counts for most
    box = fit_box(sides, before.box_in_object[:3, :3] if before else None)
    clouds = [(side.points - box.centre) @ box.rotation for side in sides]
    low, high = _agreed_ends(clouds, box.size, _SAME_FACE * hull.judges[0].crop.pitch)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = box.rotation, box.centre + box.rotation @ (low + high) / 2
    variances = np.diag(box.rotation.T @ box.covariance[:3, :3] @ box.rotation)
    unseen = variances - (TOLERANCE * sides[-1].distance) ** 2  # the pose's covariance has the depth's own error
    return ObjectBox(np.maximum(high - low, THINNEST), matrix, np.sqrt(np.maximum(unseen, 0)))


def _agreed_ends(clouds: Sequence[Array], size: Vector, tolerance: float) -> tuple[Vector, Vector]:
    """The box's low and high faces, each moved in to the median of the views that reach it.

    The box around all the views is as wide as the one that errs most, and would swell with every new one.
    """
    reaches = np.array([bounds(cloud.T) for cloud in clouds]) * [[-1], [1]]
    ends = np.tile(size / 2, (2, 1))
    for face in np.ndindex(2, 3):
        if len(near := [reach[face] for reach in reaches if reach[face] > ends[face] - tolerance]) > 1:
            ends[face] = min(ends[face], np.median(near))
    return -ends[0], ends[1]


def fused_surface(keyframes: Sequence[Keyframe], box: ObjectBox, plane: Plane | None) -> Surface:
    """The mean point and colour in each small cube that holds some of the surface, and is not on the plane."""
    points = np.vstack([moved(k.crop.surface(*np.nonzero(k.crop.valid)), inverse(k.pose)) for k in keyframes])
    colours = np.vstack([keyframe.crop.image[keyframe.crop.valid] for keyframe in keyframes])
    voxel = max(box.size.max() / _VOXELS, min(keyframe.crop.pitch for keyframe in keyframes))
    cubes = ((points - points.min(axis=0)) / voxel).astype(np.int64) @ (1, 1 << 20, 1 << 40)
    _, cube, counts = np.unique(cubes, return_inverse=True, return_counts=True)
    means = np.array([np.bincount(cube, values) / counts for values in (*points.T, *colours.T)]).T
    means = means[~Hull(keyframes).are_outside(means[:, :3])]
    if plane:
        is_above = np.abs(means[:, :3] @ plane.normal - plane.offset) > voxel + 2 * keyframes[0].crop.noise
        means = means[is_above] if is_above.mean() > 1 / 2 else means  # a sheet of paper is all on the plane
    return Surface(means[:, :3].astype(np.float32), np.rint(means[:, 3:]).astype(np.uint8))


def is_lopsided(hull: Hull, box: ObjectBox) -> bool:
    """Whether the shape alone tells the object from itself after half a turn about any axis of its box."""
    local = moved(np.vstack(hull.samples()), inverse(box.box_in_object))
    slack = 0.1 * box.size.max() / hull.judges[0].crop.pitch  # for the error of the box
    flips = (moved(local * signs, box.box_in_object) for signs in 2 * np.eye(3) - 1)
    return all(hull.are_outside(flip, slack).mean() > _LOPSIDED for flip in flips)


def _is_flawed(keyframe: Keyframe) -> bool:
    return keyframe.crop.is_cut or keyframe.crop.is_sparse
