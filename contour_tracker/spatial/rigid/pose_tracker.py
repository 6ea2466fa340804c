"""The rigid pose for Python programs."""

import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.records import RigidPose
from contour_tracker.spatial.rigid.tracker import RigidTracker


class PoseTracker:
    """Follows the 6-DoF pose of one rigid object through RGB-D frames, given its mask on each."""

    def __init__(self, camera_matrix: Array) -> None:
        self._camera, self._tracker = Camera(np.array(camera_matrix, float), np.zeros(0), False), RigidTracker()

    def update(self, image: Image, depth: Array | None, mask: Mask | None, dt: float = 1 / 30) -> RigidPose | None:
        """Takes depth in metres. Gives None until a frame has shown the object with depth."""
        return self._tracker.update(image, depth, mask, self._camera, dt)
