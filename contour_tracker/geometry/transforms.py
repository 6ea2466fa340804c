"""Rigid transforms between coordinate frames, as 4 x 4 matrices."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError


def from_transform(transform: Any) -> Array:
    """From a geometry_msgs/Transform."""
    t, q = transform.translation, transform.rotation
    if not (np.isfinite([t.x, t.y, t.z, q.x, q.y, q.z, q.w]).all() and np.linalg.norm([q.x, q.y, q.z, q.w]) > 0):
        raise InputError("a transform needs finite values and a unit quaternion: check what publishes it")
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix(), (t.x, t.y, t.z)
    return matrix


def moved(points: Array, transform: Array) -> Array:
    """One point, or N x 3, in the frame that the transform leads into."""
    return points @ transform[:3, :3].T + transform[:3, 3]


def frame_name(frame_id: str) -> str:
    """Without the slash that ROS 1 allowed."""
    return frame_id.lstrip("/")
