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


class FixedFrames:
    """The frames of /tf_static, for where there is no tf2."""

    def __init__(self) -> None:
        self._links: dict[str, Any] = {}

    def add(self, link: Any) -> None:
        """Takes a geometry_msgs/TransformStamped."""
        self._links[frame_name(link.child_frame_id)] = link

    def lookup(self, target: str, source: str) -> Array:
        """The transform that takes points in `source` into `target`."""
        from_target = self._ancestors(frame_name(target))
        for frame, from_source in self._ancestors(frame_name(source)).items():
            if frame in from_target:
                return np.linalg.inv(from_target[frame]) @ from_source
        raise InputError(f"/tf_static does not join {source} to {target}")

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """The transforms from a frame into itself and each frame above it."""
        found, transform = {}, np.eye(4)
        while frame not in found:
            found[frame] = transform
            if link := self._links.get(frame):
                frame, transform = frame_name(link.header.frame_id), from_transform(link.transform) @ transform
        return found
