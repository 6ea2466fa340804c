"""Follows one rigid object through whole frames."""

import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.camera_motion import CameraMotion, Surroundings
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.follower import Follower
from contour_tracker.spatial.rigid.model import Model
from contour_tracker.spatial.rigid.records import RigidPose, StoredModel, Surface


class RigidTracker:
    """The object's frame is fixed on the first frame that shows it with depth, or else comes from a stored model.

    Attributes:
        problem: Why the last frame with a mask could not be measured, or else empty.
    """

    def __init__(self, stored: StoredModel | None = None) -> None:
        """Raises `InputError` for a stored model that is not consistent."""
        self.problem, self._camera_motion = "", CameraMotion()
        self._follower = None if stored is None else Follower(Model.restored(stored), None)
        self._has_pose = False

    @property
    def revision(self) -> int:
        """Grows whenever `surface` and `stored` have something new to give."""
        return self._follower.model.revision if self._follower else 0

    def update(
        self,
        image: Image,
        depth: Array | None,
        mask: Mask | None,
        camera: Camera,
        dt: float,
        camera_to_world: Array | None = None,
        learn: bool = True,
    ) -> RigidPose | None:
        """Takes every frame. Gives None until one has shown the object with depth, and from then on a pose.

        Args:
            image: Its size and its camera may change on any frame.
            depth: Aligned with the image, at any resolution, in uint16 millimetres or in metres.
            mask: None or empty while the object is hidden.
            camera: For this image's size.
            dt: The seconds since the last frame.
            camera_to_world: 4 x 4, into a frame in which still things do not move. Without it, the camera's motion
                comes from the background.
            learn: Whether the mask is good enough for a keyframe.
        """
        mask = np.ascontiguousarray(mask) if mask is not None and mask.any() else None
        crop = None if mask is None else Crop.cut(image, depth, mask, camera)
        has_surface = crop is not None and crop.has_surface
        distance = self._follower.distance if self._follower else 1.0
        step = self._camera_motion.update(Surroundings(image, depth, mask, camera), camera_to_world, distance)
        if self._follower:
            is_measured = self._follower.step(crop if has_surface or self._has_pose else None, step, dt, learn)
        elif is_measured := has_surface:
            assert crop
            self._follower = Follower(Model.first(crop), crop)
        self._has_pose |= is_measured
        self.problem = "" if is_measured or mask is None else _problem(crop, depth)
        return self._follower.pose(is_measured) if self._follower and self._has_pose else None

    def surface(self) -> Surface:
        """The fused surface, which is empty before there is a keyframe."""
        if self._follower is None:
            return Surface(np.zeros((0, 3), np.float32), np.zeros((0, 3), np.uint8))
        return self._follower.model.surface()

    def stored(self) -> StoredModel | None:
        """The keyframes and the box, without copying any image. None before there is a keyframe."""
        return self._follower.model.stored() if self._follower else None


def _problem(crop: Crop | None, depth: Array | None) -> str:
    if crop is None:
        return "its mask is too small for a rigid pose: move the camera nearer"
    if depth is None:
        return "a rigid pose needs a depth image: give one that is aligned with the image"
    return "its mask has too little depth, as when an object is too near, too far, shiny or clear"
