"""A rigid object's box and axes, as lines in the image."""

import itertools
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Mask
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.records import RigidPose

_SIGNS = np.array(list(itertools.product((-1, 1), repeat=3)))
_EDGES = np.array([pair for pair in itertools.combinations(range(8), 2) if _SIGNS[pair[0]] @ _SIGNS[pair[1]] == 1])
_AXIS_LENGTH = 0.6  # of the box's longest side
_SURE = np.radians(20)  # the sigma of an axis's direction
_WIDEST = 3.0  # the tangent of the angle from the optical axis, beyond which a point is not drawn


class Wireframe(NamedTuple):
    """Each line is its two ends in pixels.

    Attributes:
        edges: N x 2 x 2, those of the box that it does not hide itself.
        axes: 3 x 2 x 2, from the object's origin along x, y and z.
        is_sure: For each axis, whether its direction is known.
    """

    edges: Array
    axes: Array
    is_sure: Mask


def wireframe(pose: RigidPose, camera: Camera) -> Wireframe | None:
    """None if the object reaches behind the camera, or far beside its view."""
    corners = moved(_SIGNS * pose.size / 2, pose.box_matrix)
    tips = pose.position + _AXIS_LENGTH * pose.size.max() * pose.rotation.T
    points = np.vstack([corners, tips, pose.position])
    if not (np.linalg.norm(points[:, :2], axis=1) < _WIDEST * points[:, 2]).all():
        return None
    pixels, eye = camera.pixels(points), np.linalg.inv(pose.box_matrix)[:3, 3]
    is_facing = (_SIGNS[_EDGES].mean(axis=1) * eye > pose.size / 2).any(axis=1)
    turns = (pose.rotation.T @ pose.covariance[3:, 3:] @ pose.rotation).diagonal()
    return Wireframe(pixels[_EDGES[is_facing]], pixels[[[11, 8], [11, 9], [11, 10]]], turns.sum() - turns < _SURE**2)
