"""The camera model of sensor_msgs/CameraInfo (REP 104): between pixels and rays in the optical frame."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cv2
import numpy as np

from contour_tracker.arrays import Array, Points, Shape, Vector
from contour_tracker.errors import InputError

_FISHEYE_MODELS = ("equidistant", "fisheye")
_POLYNOMIAL_MODELS = ("plumb_bob", "rational_polynomial", "")
_CONVERGED = (
    cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS,
    50,
    1e-4,
)  # OpenCV's five steps fall short on wide lenses
_NEAREST = 1e-3  # of a point's distance: nearer than this to the plane z = 0, or behind it, it projects far outside


@dataclass(frozen=True, eq=False)
class Camera:
    """The model for images of one size, with binning and ROI folded in.

    Attributes:
        matrix: 3 x 3 intrinsics, in the image's own pixels.
        distortion: OpenCV's coefficients; empty for none.
        fisheye: Whether they are those of the equidistant model.
    """

    matrix: Array
    distortion: Array
    fisheye: bool

    @classmethod
    def from_info(cls, info: Any, shape: Shape, rectified: bool) -> "Camera":
        """Takes K and D for a raw image, and P for a rectified one.

        P's baseline is left out. It leads to the frame of a stereo pair's first camera, and an image names its own.
        """
        K, P, D = np.reshape(info.k, (3, 3)), np.reshape(info.p, (3, 4)), np.array(info.d, float)
        if K[0, 0] == 0:
            raise InputError("the camera is not calibrated (K is zero): calibrate it to get a 3D pose")
        use_projection = rectified and P[0, 0] != 0
        matrix = P[:, :3] if use_projection else K
        if not (np.isfinite([*K.flat, *P.flat, *D]).all() and matrix[0, 0] > 0 and matrix[1, 1] > 0):
            raise InputError("CameraInfo needs finite values and positive focal lengths: calibrate the camera again")
        fisheye = not rectified and info.distortion_model in _FISHEYE_MODELS
        if fisheye:
            D = np.pad(D[:4], (0, 4 - len(D[:4])))
        elif rectified or not D.any():
            D = D[:0]
        elif info.distortion_model in _POLYNOMIAL_MODELS and len(D) <= 14:
            D = np.pad(D, (0, 14 - len(D)))
        else:
            known = ", ".join(_POLYNOMIAL_MODELS[:2] + _FISHEYE_MODELS[:1])
            raise InputError(f"unknown distortion model {info.distortion_model!r}: use {known}, or rectified images")
        return cls(_sensor_to_image(info, shape) @ matrix, D, fisheye)

    def rays(self, pixels: Points) -> Points:
        """N x 2: where each pixel's ray meets the plane z = 1."""
        points = np.asarray(pixels, float).reshape(-1, 1, 2)
        if self.fisheye:
            return cv2.fisheye.undistortPoints(points, self.matrix, self.distortion)[:, 0]
        if not self.distortion.size:
            return (points[:, 0] - self.matrix[:2, 2]) / self.matrix.diagonal()[:2]
        undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 5 merged the two
        return undistort(points, self.matrix, self.distortion, R=None, P=None, criteria=_CONVERGED)[:, 0]

    def points(self, rays: Points, depth: Array | float) -> Array:
        """N x 3: the points on these rays at a depth along z."""
        return np.column_stack([rays, np.ones(len(rays))]) * np.reshape(depth, (-1, 1))

    def pixel(self, point: Vector) -> Vector:
        """Where a point appears. One that the camera cannot see lies outside the image, on its own side."""
        if point[2] <= _NEAREST * np.linalg.norm(point):
            bearing = np.arctan2(point[1], point[0])
            return self.matrix[:2] @ (np.cos(bearing) / _NEAREST, np.sin(bearing) / _NEAREST, 1)
        ray = point / point[2]
        if self.distortion.size:
            project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
            pixel = project(ray.reshape(1, 1, 3), np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0].ravel()
            if np.allclose(self.rays(pixel)[0], ray[:2], atol=0.01):  # beyond the image, a polynomial folds back
                return pixel
        return self.matrix[:2] @ ray

    def pixels(self, points: Array) -> Points:
        """N x 2: where N x 3 points in or near the view appear. Those behind the camera lie outside the image."""
        ahead = points[:, 2] > _NEAREST
        rays = points / np.maximum(points[:, 2:], _NEAREST)
        pixels = rays @ self.matrix[:2].T
        if self.distortion.size:
            project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
            pixels = project(rays[:, None], np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0][:, 0]
        return np.where(ahead[:, None], pixels, -1 / _NEAREST)

    def scaled(self, old: Shape, new: Shape) -> "Camera":
        """The model for the same view at another size."""
        x, y = new[1] / old[1], new[0] / old[0]
        scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        return Camera(scaling @ self.matrix, self.distortion, self.fisheye)

    def ray_grid(self, shape: Shape) -> Array:
        """H x W x 2, not to be changed: `rays` for every pixel."""
        return _ray_grid(tuple(self.matrix.flat), tuple(self.distortion), self.fisheye, shape)


@lru_cache(maxsize=8)
def _ray_grid(matrix: tuple[float, ...], distortion: tuple[float, ...], fisheye: bool, shape: Shape) -> Array:
    camera = Camera(np.reshape(matrix, (3, 3)), np.array(distortion), fisheye)
    rows, columns = np.indices(shape)
    return camera.rays(np.dstack([columns, rows])).astype(np.float32).reshape(*shape, 2)


def same_proportions(first: Shape, second: Shape) -> bool:
    """Whether one image can be the other, scaled."""
    return abs(first[0] * second[1] - first[1] * second[0]) <= 0.02 * first[0] * second[1]


def _sensor_to_image(info: Any, shape: Shape) -> Array:
    """3 x 3: from the calibrated sensor's pixels to the image's, which may be cropped, binned or scaled."""
    binning = np.array([max(info.binning_x, 1), max(info.binning_y, 1)])
    size = np.array([info.roi.width or info.width, info.roi.height or info.height]) // binning
    scale = 1 / binning
    if size.all() and tuple(size) != (shape[1], shape[0]):
        if not same_proportions(shape, (size[1], size[0])):
            raise InputError(
                f"CameraInfo is for {size[0]} x {size[1]} images, but they are {shape[1]} x {shape[0]}: "
                "remap camera_info to this camera's own"
            )
        scale = scale * (shape[1], shape[0]) / size
    x, y = (0.5 - np.array([info.roi.x_offset, info.roi.y_offset])) * scale - 0.5
    return np.array([[scale[0], 0, x], [0, scale[1], y], [0, 0, 1]])
