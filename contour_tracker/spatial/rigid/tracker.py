"""Follows one rigid object through whole frames."""

import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import metres
from contour_tracker.spatial.rigid.camera_motion import CameraMotion, Surroundings
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.follower import Follower
from contour_tracker.spatial.rigid.glimpse import Glimpse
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
        self._glimpse: Glimpse | None = None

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
        if depth is not None and depth.dtype not in (np.uint16, np.float32):
            depth = metres(depth)
        follower, glimpse, dt = self._follower, self._glimpse, max(dt, 0)
        surroundings = Surroundings(image, depth, mask, camera)
        step = self._camera_motion.update(surroundings, camera_to_world, follower.distance if follower else 1.0)
        if follower and glimpse and step and mask is not None and glimpse.matches(image, mask, camera, step.matrix, dt):
            follower.coast(step, dt)
            return follower.pose(is_measured=True)

        crop = None if mask is None else Crop.cut(image, depth, mask, camera)
        surfaced = crop if crop and crop.has_surface else None
        if follower:
            is_measured = follower.step(crop if self._has_pose else surfaced, step, dt, learn)
        else:
            follower = self._follower = Follower(Model.first(surfaced), surfaced) if surfaced else None
            is_measured = follower is not None
        self._has_pose |= is_measured
        self.problem, self._glimpse = "" if is_measured or mask is None else _problem(crop, depth), None
        if follower and follower.is_at_rest and surfaced and mask is not None:
            self._glimpse = Glimpse(surfaced, image, mask, camera)
        return follower.pose(is_measured) if follower and self._has_pose else None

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
