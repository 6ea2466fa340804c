"""A quick check that a still object is where the camera's motion puts it, which saves aligning every frame."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.crop import Crop

_LIFE = 0.15  # seconds. A motion that the check misses is noticed at most this late.
_TRAVEL = 0.1  # of the distance, after which the camera may see something new
_POINTS = 100
_SHIFT, _MASK_SHIFT = 0.5, 2.0  # pixels of the crop, by which the look and the mask's bounds may seem to have moved
_SLIP, _MOST_SLIP = 100.0, 1.5  # more pixels for each distance that the camera travels, and the most of those
_NOISE = 2.0  # grey levels


class Glimpse:
    """Some points of the surface on a frame that was aligned, with their colours and the mask's bounds."""

    def __init__(self, crop: Crop, image: Image, mask: Mask, camera: Camera) -> None:
        cells = np.flatnonzero(crop.valid)[:: crop.count // _POINTS + 1]
        self._points, self._age = crop.surface(*np.divmod(cells, crop.mask.shape[1])).astype(float), 0.0
        self._shape, self._scale = image.shape, float(camera.matrix[0, 0] / crop.focal)
        self._travel, pixels = 0.0, camera.pixels(self._points)
        self._colours, self._margins = _colours(image, pixels), _margins(mask, pixels)
        shifted = _colours(image, pixels + self._scale * np.where(cells[:, None] % 2, (1, 0), (0, 1)))
        self._per_pixel = np.std(shifted - self._colours)

    def matches(self, image: Image, mask: Mask, camera: Camera, camera_step: Array, dt: float) -> bool:
        """Takes the next frame, and the 4 x 4 motion from the last frame's camera into its own."""
        self._points, self._age = moved(self._points, camera_step), self._age + dt
        self._travel += float(np.linalg.norm(camera_step[:3, 3]) / np.linalg.norm(self._points[0]))
        if self._age > _LIFE or self._travel > _TRAVEL or dt <= 0 or image.shape != self._shape:
            return False
        pixels = camera.pixels(self._points)
        slip = min(_SLIP * self._travel, _MOST_SLIP)
        if np.std(_colours(image, pixels) - self._colours) > (_SHIFT + slip) * self._per_pixel + _NOISE:
            return False
        return bool(np.abs(_margins(mask, pixels) - self._margins).max() < (_MASK_SHIFT + slip) * self._scale)


def _colours(image: Image, pixels: Array) -> Array:
    return cv2.remap(image, pixels[None].astype(np.float32), None, cv2.INTER_LINEAR).astype(np.float32)


def _margins(mask: Mask, pixels: Array) -> Array:
    """How far the mask reaches beyond the pixels, on each of four sides."""
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    return np.array([(x, y), (x + width, y + height)]) - [pixels.min(axis=0), pixels.max(axis=0)]
