"""An oriented box around an object."""

from dataclasses import dataclass

from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array


@dataclass(frozen=True, eq=False)
class Box3d:
    """Lengths are in metres.

    Attributes:
        centre: (x, y, z).
        rotation: 3 x 3. Its columns are the box's axes.
        size: The full lengths along those axes.
        covariance: 6 x 6, of the centre and of rotations about the frame's axes.
    """

    centre: Array
    rotation: Array
    size: Array
    covariance: Array

    @property
    def orientation(self) -> Array:
        """The quaternion (x, y, z, w)."""
        return Rotation.from_matrix(self.rotation).as_quat()
