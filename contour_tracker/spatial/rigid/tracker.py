"""Follows one rigid object."""

import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.axes import OPEN, bounds, fit_axes
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import metres, under
from contour_tracker.spatial.rigid.records import RigidPose, StoredKeyframe, StoredModel, Surface


class RigidTracker:
    """Follows one object's position. Its rotation is reported as unknown.

    Attributes:
        problem: Why the last frame with a mask could not be measured, or else empty.
        revision: Grows whenever `surface` and `stored` would give something new.
    """

    def __init__(self, stored: StoredModel | None = None) -> None:
        self.problem, self.revision = "", 0
        self._stored, self._pose, self._sigma = stored, np.eye(4), 0.0

    def update(
        self,
        image: Image,
        depth: Array | None,
        mask: Mask | None,
        camera: Camera,
        dt: float,
        camera_to_world: Array | None = None,
    ) -> RigidPose | None:
        """None until a frame has shown the object with depth."""
        self.problem, points = "", np.zeros((0, 3))
        if mask is not None and depth is not None:
            pixels = np.argwhere(mask)[::7, ::-1]
            z = metres(under(depth, pixels, mask.shape))
            points = camera.points(camera.rays(pixels[z > 0]), z[z > 0])
        is_measured = len(points) >= 10
        if is_measured:
            assert mask is not None and depth is not None
            self._pose[:3, 3], self._sigma = np.median(points, axis=0), 0.01
            if self._stored is None:
                local = points - self._pose[:3, 3]
                self._pose[:3, :3] = axes = fit_axes(local, None, None)
                full = metres(under(depth, np.indices(mask.shape)[::-1].transpose(1, 2, 0), mask.shape))
                colour = image if image.ndim == 3 else np.dstack([image] * 3)
                keyframe = StoredKeyframe(colour, mask, full, camera.matrix, self._pose.copy(), np.zeros((6, 6)))
                size = np.ptp(bounds((local @ axes).T), axis=0)
                self._stored, self.revision = StoredModel((keyframe,), size, np.eye(4), size / 4), 1
        elif not self._sigma:
            return None
        else:
            self._sigma += 0.1 * dt
        assert self._stored
        covariance = np.diag([self._sigma**2] * 3 + [OPEN] * 3)
        return RigidPose(self._pose.copy(), covariance, *self._stored[1:], is_measured, True)

    def surface(self) -> Surface:
        """The fused surface, which is empty before the first pose."""
        if self._stored is None:
            return Surface(np.zeros((0, 3), np.float32), np.zeros((0, 3), np.uint8))
        first = self._stored.keyframes[0]
        camera, valid = Camera(first.camera_matrix, np.zeros(0), False), first.mask & (first.depth > 0)
        points = camera.points(camera.rays(np.argwhere(valid)[:, ::-1]), first.depth[valid])
        return Surface(moved(points, np.linalg.inv(first.pose)).astype(np.float32), first.image[valid])

    def stored(self) -> StoredModel | None:
        """The keyframes and the box, without copying any image. None before the first pose."""
        return self._stored
