"""The object's surface and its box, from the keyframes. Everything is in the object's frame.

A point of one keyframe is dropped where others see through it. That removes fingers, background that a mask has
caught, and the points that a depth camera makes up along an edge.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Mask, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.box import fit_box
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.keyframe import OUTLINE, SURFACE, Keyframe, viewpoint
from contour_tracker.spatial.rigid.motions import inverse
from contour_tracker.spatial.rigid.records import Surface
from contour_tracker.spatial.view import View

_JUDGES = 8  # keyframes, from directions far apart, that the box is fitted to and that judge each point
_SLACK = 1.5  # pixels by which a point may lie outside a mask
_REFUTED = 0.25  # the share of the judges that must see through a point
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


class _Silhouette(NamedTuple):
    """What a `View` reads of an estimate."""

    mask: Mask
    roi: Box
    image_shape: Shape


def box_around(keyframes: Sequence[Keyframe], before: ObjectBox | None) -> ObjectBox:
    """The box keeps the axes that it had, unless others are clearly better."""
    judges, views = _far_apart(keyframes), []
    samples = [_samples(keyframe) for keyframe in judges]
    kept = np.split(~_are_refuted(np.vstack(samples), judges), np.cumsum([len(points) for points in samples]))
    for keyframe, points, is_kept in zip(judges, samples, kept, strict=False):
        crop, points = keyframe.crop, points[is_kept] if is_kept.mean() > 0.25 else points
        silhouette: Any = _Silhouette(crop.mask, Box.bounding(crop.mask), crop.mask.shape)
        camera = Camera(crop.matrix, np.zeros(0), False)
        views.append(View(moved(points, keyframe.pose), silhouette, camera, crop.depth, inverse(keyframe.pose)))
    box = fit_box(views[::-1], before.box_in_object[:3, :3] if before else None)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = box.rotation, box.centre
    return ObjectBox(box.size, matrix, np.sqrt(np.diag(box.rotation.T @ box.covariance[:3, :3] @ box.rotation)))


def fused_surface(keyframes: Sequence[Keyframe], box: ObjectBox) -> Surface:
    """The mean point and colour in each small cube that holds some of the surface."""
    points = np.vstack([moved(k.crop.points[:, k.crop.valid].T, inverse(k.pose)) for k in keyframes])
    colours = np.vstack([keyframe.crop.image[keyframe.crop.valid] for keyframe in keyframes])
    voxel = max(box.size.max() / _VOXELS, min(keyframe.crop.pitch for keyframe in keyframes))
    cubes = ((points - points.min(axis=0)) / voxel).astype(np.int64) @ (1, 1 << 20, 1 << 40)
    _, cube, counts = np.unique(cubes, return_inverse=True, return_counts=True)
    means = np.array([np.bincount(cube, values) / counts for values in (*points.T, *colours.T)]).T
    means = means[~_are_refuted(means[:, :3], _far_apart(keyframes))]
    return Surface(means[:, :3].astype(np.float32), np.rint(means[:, 3:]).astype(np.uint8))


def is_lopsided(keyframes: Sequence[Keyframe], box: ObjectBox) -> bool:
    """Whether the shape alone tells the object from itself after half a turn about any axis of its box."""
    judges = _far_apart(keyframes)
    points = np.vstack([_samples(keyframe) for keyframe in judges])
    local = moved(points[~_are_refuted(points, judges)], inverse(box.box_in_object))
    flips = (moved(local * signs, box.box_in_object) for signs in 2 * np.eye(3) - 1)
    slack = 0.1 * box.size.max() / judges[0].crop.pitch  # for the error of the box
    return len(local) > 0 and all(_are_refuted(flip, judges, slack).mean() > _LOPSIDED for flip in flips)


def _samples(keyframe: Keyframe) -> Array:
    """N x 3, on the surface and along the outline."""
    kinds = [SURFACE, OUTLINE]
    return moved(keyframe.points[:, kinds][:, keyframe.weights[kinds] > 0].T, inverse(keyframe.pose))


def _far_apart(keyframes: Sequence[Keyframe]) -> list[Keyframe]:
    """The first is the fullest view. Each of the others is the farthest from those before it."""
    directions = np.array([viewpoint(keyframe.pose, np.zeros(3)) for keyframe in keyframes])
    chosen = [int(np.argmax([k.crop.count * k.crop.pitch**2 / (1 + k.crop.is_cut) for k in keyframes]))]
    while len(chosen) < min(_JUDGES, len(keyframes)):
        nearness = (directions @ directions[chosen].T).max(axis=1)
        nearness[chosen] = np.inf
        chosen.append(int(nearness.argmin()))
    return [keyframes[index] for index in chosen]


def _are_refuted(points: Array, judges: Sequence[Keyframe], slack: float = _SLACK) -> Mask:
    """Which points enough keyframes would have seen, but outside their masks or in front of their surfaces."""
    votes = np.zeros(len(points))
    for keyframe in judges:
        crop, own = keyframe.crop, moved(points, keyframe.pose)
        cells, margin = crop.cells(crop.pixels(own)), 2 * (slack * crop.pitch + crop.noise)
        depth, distance = crop.depth[cells], crop.distance[cells]
        is_hidden = (depth > 0) & (depth < own[:, 2] - margin)
        votes += ((distance > slack) & ~is_hidden) | (crop.valid[cells] & (depth > own[:, 2] + 2 * margin))
    return votes > _REFUTED * len(judges)
