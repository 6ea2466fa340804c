"""Redraws a part of a camera's images as an ideal pinhole at the same place would see it."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Shape
from contour_tracker.spatial.camera import Camera

_GRID = 8  # pixels between the places where a lens's distortion is computed


class Resampler:
    """`matrix` is the pinhole's, and `size` is the width and height of its picture."""

    def __init__(self, camera: Camera, matrix: Array, size: Array) -> None:
        self._size, self._affine = (int(size[0]), int(size[1])), (camera.matrix @ np.linalg.inv(matrix))[:2]
        self._pixels = self._distorted(camera, matrix) if camera.distortion.size else None

    def linear(self, window: Image, left: int, top: int) -> Image:
        """From a window of the image that begins at this pixel."""
        return self._drawn(window, np.array([[1, 0, -left], [0, 1, -top]]), cv2.INTER_LINEAR, cv2.BORDER_REPLICATE)

    def nearest(self, depth: Array, shape: Shape) -> Array:
        """From a depth image that is aligned with an image of this shape, and 0 outside it."""
        x, y = depth.shape[1] / shape[1], depth.shape[0] / shape[0]
        scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2]])
        return self._drawn(depth, scaling, cv2.INTER_NEAREST, cv2.BORDER_CONSTANT)

    def _drawn(self, source: Array, into_source: Array, interpolation: int, border: int) -> Array:
        if self._pixels is not None:
            pixels = cv2.transform(self._pixels, into_source.astype(float))
            return cv2.remap(source, pixels, None, interpolation, borderMode=border)
        affine = into_source[:, :2] @ self._affine
        affine[:, 2] += into_source[:, 2]
        return cv2.warpAffine(source, affine, self._size, flags=interpolation | cv2.WARP_INVERSE_MAP, borderMode=border)

    def _distorted(self, camera: Camera, matrix: Array) -> Array:
        """H x W x 2: for each of the pinhole's pixels, the camera's pixel on the same ray."""
        nodes = np.mgrid[: self._size[0] + _GRID : _GRID, : self._size[1] + _GRID : _GRID].T
        points = camera.points((nodes.reshape(-1, 2) - matrix[:2, 2]) / matrix[0, 0], 1.0)
        coarse = camera.pixels(points).reshape(nodes.shape)
        across, down = (
            np.maximum(1 - np.abs(np.arange(length)[:, None] / _GRID - np.arange(count)), 0)
            for length, count in zip(self._size, nodes.shape[1::-1], strict=True)
        )
        return np.dstack([down @ coarse[..., axis] @ across.T for axis in (0, 1)]).astype(np.float32)
