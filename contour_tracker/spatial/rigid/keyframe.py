"""A view of the object that is kept, with the samples by which later frames are aligned to it."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Mask, Vector
from contour_tracker.spatial.rigid.crop import Crop

SAMPLES = 160  # of each kind
SURFACE, TEXTURE, OUTLINE = range(3)  # the kinds
FAINTEST = 0.025  # contrast per pixel. Anything fainter may be shading, which does not turn with the object.

_FEWEST_CORNERS = 8
_LIMB = 0.1  # of the mask's half width: a band along the outline, whose look changes with the background and the light
_HALO = np.ones((15, 15), np.uint8)  # the pixels about a stray sample whose texture it spoils
_RIM = 8  # pixels: the farthest that a point of the outline may be from the depth that it is given


class Keyframe:
    """Its samples are in its own camera's frame, so they stay as they are when its pose is corrected.

    Attributes:
        pose: 4 x 4, from the object's frame into the camera's. It is replaced, and never changed in place.
        points: 3 x kinds x samples.
        normals: The same shape. For the outline, they point out of the mask.
        weights: Kinds x samples: 1, or 0 where the view has too few samples of that kind.
        textured: The share of the surface that the texture's samples stand for.
        slopes: Samples x 2, the gradient of the fine texture.
        fine, coarse: The texture's value at each of its samples, and the length of its gradient there.
    """

    def __init__(self, crop: Crop, pose: Array) -> None:
        self.crop, self.pose = crop, pose
        self.points = np.tile(crop.centre.astype(np.float32)[:, None, None], (1, 3, SAMPLES))
        self.normals, self.weights = np.zeros_like(self.points), np.zeros((3, SAMPLES), np.float32)
        self.fine, self.coarse = np.ones((2, 2, SAMPLES), np.float32)

        self._take(SURFACE, *_spread(crop.valid))
        slope = np.hypot(crop.fine_texture[..., 1], crop.fine_texture[..., 2])
        is_textured = (
            crop.valid
            & (crop.distance < -2 - _LIMB * crop.half_width)
            & (slope > FAINTEST)
            & (slope > cv2.blur(slope, (5, 5)))
        )
        self.textured = np.count_nonzero(is_textured) / crop.count
        rows, columns = _spread(is_textured)
        self._take(TEXTURE, rows, columns)
        for samples, field in (self.fine, crop.fine_texture), (self.coarse, crop.coarse_texture):
            value, dx, dy, _ = field[rows, columns].T
            samples[:, : len(rows)] = value, np.hypot(dx, dy)
        self.slopes = np.zeros((SAMPLES, 2), np.float32)
        self.slopes[: len(rows)] = crop.fine_texture[rows, columns, 1:3]
        self._take_outline()
        self._has_corners, self.crop = _corner_count(crop) >= _FEWEST_CORNERS, crop.slimmed()

    @property
    def has_pattern(self) -> bool:
        """Whether the texture has many corners, and so is more than shading and the edges between faces."""
        return self._has_corners and np.count_nonzero(self.weights[TEXTURE]) > SAMPLES // 2

    def drop(self, strays: Mask) -> None:
        """Takes kinds x samples that are not on the object. The edge of a finger is no texture, and goes with it."""
        pixels = self.crop.pixels(self.points.reshape(3, -1).T).reshape(3, SAMPLES, 2)
        spoiled = np.zeros(self.crop.mask.shape, np.uint8)
        spoiled[self.crop.cells(pixels[:OUTLINE][strays[:OUTLINE]])] = 1
        self.weights[strays] = 0
        self.weights[TEXTURE] *= cv2.dilate(spoiled, _HALO)[self.crop.cells(pixels[TEXTURE])] == 0

    def _take(self, kind: int, rows: Array, columns: Array) -> None:
        chosen = np.s_[..., kind, : len(rows)]
        self.points[chosen] = self.crop.surface(rows, columns).T
        self.normals[chosen] = self.crop.planes[rows, columns, :3].T
        self.weights[chosen] = 1

    def _take_outline(self) -> None:
        """Each point of the outline gets its depth by going on along the slope of the nearest valid surface."""
        crop = self.crop
        away, nearest = cv2.distanceTransformWithLabels(
            (~crop.valid).view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
        )
        rows, columns = _spread(crop.mask & (crop.distance > -1) & (crop.outline[..., 3] > 0) & (away < _RIM))
        distance, dx, dy, _ = crop.outline[rows, columns].T
        outward = np.array([dx, dy, np.zeros_like(dx)]) / (np.hypot(dx, dy) + 1e-6)
        rays = np.linalg.inv(crop.matrix) @ (np.array([columns, rows, np.ones_like(rows)]) - distance * outward)
        chosen = np.s_[..., OUTLINE, : len(rows)]
        inner = np.divmod(np.flatnonzero(crop.valid)[nearest[rows, columns] - 1], crop.mask.shape[1])
        points, normals = crop.surface(*inner).T, crop.planes[inner][:, :3].T
        onward = np.sum(points * normals, axis=0) / np.minimum(np.sum(rays * normals, axis=0), -0.1) - points[2]
        farthest = crop.half_width * crop.pitch
        self.points[chosen] = rays * (points[2] + np.clip(onward, -farthest, farthest))
        self.normals[chosen], self.weights[chosen] = outward, 1


def viewpoint(pose: Array, centre: Vector) -> Vector:
    """The unit vector from a point of the object to the camera, in the object's frame."""
    eye = -pose[:3, 3] @ pose[:3, :3] - centre
    return eye / max(np.linalg.norm(eye), 1e-9)


def _corner_count(crop: Crop) -> int:
    strength = cv2.cornerMinEigenVal(cv2.extractChannel(crop.fine_texture, 0), 5) * (crop.distance < -4)
    return np.count_nonzero((strength > FAINTEST**2) & (strength == cv2.dilate(strength, np.ones((5, 5), np.uint8))))


def _spread(mask: Mask) -> tuple[Array, Array]:
    """The rows and columns of at most `SAMPLES` pixels from all over a mask."""
    cells = np.flatnonzero(mask)
    if len(cells) > SAMPLES:
        jitter = np.random.default_rng(0).random(SAMPLES)
        cells = cells[((np.arange(SAMPLES) + jitter) * len(cells) / SAMPLES).astype(int)]
    return np.divmod(cells, mask.shape[1])
