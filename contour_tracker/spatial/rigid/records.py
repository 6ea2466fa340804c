"""What a rigid tracker gives out. None of it changes afterwards, so any thread may read it. Lengths are in metres."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array, Image, Mask


@dataclass(frozen=True, eq=False)
class RigidPose:
    """Where a rigid object is, in the camera's optical frame: x right, y down, z forward.

    Attributes:
        matrix: 4 x 4, from the object's frame into the camera's.
        covariance: 6 x 6, of the position and of small rotations about the camera's axes through that position.
        size: The full lengths of the box around the object.
        box_in_object: 4 x 4, from that box's centre and axes into the object's frame. It starts as the identity.
        box_sigmas: The standard deviations of the box's centre along the box's axes, for the sides not yet seen.
        is_measured: Whether this frame showed where the object is. If not, the pose is a prediction.
        is_rigid: False while the object is seen to bend. Its rotation is then unsure.
    """

    matrix: Array
    covariance: Array
    size: Array
    box_in_object: Array
    box_sigmas: Array
    is_measured: bool
    is_rigid: bool

    @property
    def position(self) -> Array:
        """(x, y, z) of the object's origin."""
        return self.matrix[:3, 3]

    @property
    def rotation(self) -> Array:
        """3 x 3. Its columns are the object's axes."""
        return self.matrix[:3, :3]

    @property
    def orientation(self) -> Array:
        """The quaternion (x, y, z, w)."""
        return Rotation.from_matrix(self.rotation).as_quat()

    @property
    def box_matrix(self) -> Array:
        """4 x 4, from the box's centre and axes into the camera's frame."""
        return self.matrix @ self.box_in_object

    @property
    def box_covariance(self) -> Array:
        """6 x 6, like `covariance`, of the box's centre and axes."""
        axes, lever = self.box_matrix[:3, :3], np.eye(6)
        lever[:3, 3:] = np.cross(self.box_matrix[:3, 3] - self.position, np.eye(3))
        covariance = lever @ self.covariance @ lever.T
        covariance[:3, :3] += axes * self.box_sigmas**2 @ axes.T
        return covariance

    def transformed(self, transform: Array) -> "RigidPose":
        """The pose in another frame, given the 4 x 4 transform from the camera's frame into that one."""
        both = np.kron(np.eye(2), transform[:3, :3])
        return replace(self, matrix=transform @ self.matrix, covariance=both @ self.covariance @ both.T)


class Surface(NamedTuple):
    """N x 3 float32 points in the object's frame, and their N x 3 uint8 BGR colours."""

    points: Array
    colours: Array


class StoredKeyframe(NamedTuple):
    """A small crop about the object, as an ideal pinhole camera sees it.

    Attributes:
        image: H x W x 3 BGR.
        mask: H x W.
        depth: H x W float32, with 0 for none. It may be rounded to a tenth of a millimetre.
        camera_matrix: 3 x 3, in the crop's pixels.
        pose: 4 x 4, from the object's frame into that camera's.
        covariance: 6 x 6, of that pose.
    """

    image: Image
    mask: Mask
    depth: Array
    camera_matrix: Array
    pose: Array
    covariance: Array


class StoredModel(NamedTuple):
    """All that is needed to find an object's frame again. The box's fields are those of `RigidPose`."""

    keyframes: tuple[StoredKeyframe, ...]
    size: Array
    box_in_object: Array
    box_sigmas: Array
