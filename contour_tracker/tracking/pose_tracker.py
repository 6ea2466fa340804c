"""The library's front door to the rigid pose."""

import copy
import math
import numbers

import numpy as np

from contour_tracker.arrays import Array, Mask, Shape
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.spatial.camera import Camera, same_proportions
from contour_tracker.spatial.depth import check_depth
from contour_tracker.spatial.rigid.motions import is_motion
from contour_tracker.spatial.rigid.records import RigidPose
from contour_tracker.spatial.rigid.tracker import RigidTracker


class PoseTracker:
    """Follows the 6-DoF pose of one rigid object through RGB-D frames, given its mask on each.

    The object's frame is at the centre and along the axes of its first box. A call that raises `InputError` changes
    nothing.
    """

    def __init__(self, camera_matrix: Array) -> None:
        """Takes the 3 x 3 intrinsics of the first image, which must be free of distortion."""
        self._camera, self._scale, self._tracker = _pinhole(camera_matrix), IntensityScale(), RigidTracker()
        self._shape: Shape | None = None

    def update(
        self,
        image: Array,
        depth: Array | None,
        mask: Array | None,
        dt: float = 1 / 30,
        *,
        camera_matrix: Array | None = None,
        camera_to_world: Array | None = None,
    ) -> RigidPose | None:
        """Takes the next frame. Gives None until one has shown the object with depth, and from then on a pose.

        Args:
            image: H x W grey or H x W x 3 BGR. If its size changes in proportion, the camera matrix is scaled with it.
            depth: Aligned with the image, at any resolution: floats in metres, or uint16 millimetres. It has 0 or NaN
                where there is none, and is None for a frame without any.
            mask: H x W, nonzero on the object. It is None or empty while the object is hidden.
            dt: The seconds since the last frame.
            camera_matrix: Replaces the intrinsics from this frame on.
            camera_to_world: 4 x 4, the camera's pose in a frame in which still things do not move. Without it, the
                camera's motion is measured on the background.
        """
        if not isinstance(dt, numbers.Real) or not 0 < dt < math.inf:
            raise InputError(f"dt must be a positive number of seconds, not {dt!r}")
        scale = copy.copy(self._scale)
        image = scale(image)
        shape = image.shape[:2]
        camera = self._camera_for(shape) if camera_matrix is None else _pinhole(camera_matrix)
        frame = image, _checked_depth(depth, shape), _checked_mask(mask, shape), camera
        to_world = None if camera_to_world is None else _numbers(camera_to_world, "camera_to_world", 4)
        if to_world is not None and not is_motion(to_world):
            raise InputError("camera_to_world is not a rotation and a translation: check its rows and columns")
        self._camera, self._shape, self._scale = camera, shape, scale
        return self._tracker.update(*frame, float(dt), to_world)

    def surface(self) -> tuple[Array, Array]:
        """The surface seen so far: N x 3 points in the object's frame, and their N x 3 BGR colours."""
        points, colours = self._tracker.surface()
        return points.copy(), colours.copy()

    def _camera_for(self, shape: Shape) -> Camera:
        if self._shape in (None, shape):
            return self._camera
        assert self._shape
        if not same_proportions(self._shape, shape):
            sizes = f"from {_size(self._shape)} to {_size(shape)}"
            raise InputError(f"the image has changed its proportions, {sizes}: give update the new camera_matrix")
        return self._camera.scaled(self._shape, shape)


def _pinhole(camera_matrix: Array) -> Camera:
    matrix = _numbers(camera_matrix, "the camera matrix", 3)
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or not np.allclose([matrix[1, 0], *matrix[2]], (0, 0, 0, 1)):
        raise InputError("the camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx and fy above 0")
    return Camera(matrix, np.zeros(0), False)


def _numbers(values: Array, name: str, side: int) -> Array:
    """A square matrix, which may be given flat, as a CameraInfo has it."""
    try:
        matrix = np.array(values, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape not in ((side, side), (side * side,)) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be {side} x {side} finite numbers")
    return matrix.reshape(side, side)


def _checked_depth(depth: Array | None, shape: Shape) -> Array | None:
    if depth is None:
        return None
    if isinstance(depth, np.ndarray) and depth.shape[2:] == (1,):
        depth = depth[..., 0]
    if not (isinstance(depth, np.ndarray) and depth.ndim == 2 and depth.size):
        raise InputError(f"the depth must be an H x W array or None, not {_described(depth)}")
    if depth.dtype != np.uint16 and depth.dtype.kind != "f":
        raise InputError(f"the depth is {depth.dtype}: give floats in metres, or uint16 millimetres")
    check_depth(depth, shape)
    return depth


def _checked_mask(mask: Array | None, shape: Shape) -> Mask | None:
    if mask is None:
        return None
    if not (isinstance(mask, np.ndarray) and mask.dtype.kind in "buif" and mask.shape in (shape, (*shape, 1))):
        raise InputError(f"the mask must be an array of the image's shape {shape}, or None, not {_described(mask)}")
    return (mask if mask.dtype == bool else mask > 0).reshape(shape)


def _described(value: object) -> str:
    return f"{value.dtype} of shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__


def _size(shape: Shape) -> str:
    return f"{shape[1]} x {shape[0]}"
