"""A small view of the object through an ideal pinhole, with the fields that keyframes are aligned to.

Its size is bounded, so that the work does not depend on the size of the image or of the object. A tolerance that is
given in its pixels scales with the object.
"""

import copy
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Image, Mask, Points, Vector
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import metres
from contour_tracker.spatial.rigid.resampler import Resampler

FEWEST_PIXELS = 20  # with depth, for a surface

_AREA, _LONGEST = 6000, 160  # pixels: the most that the mask may cover and span
_MARGIN, _NARROWEST_MARGIN = 0.12, 10  # around the mask: a share of its longer side, or so many pixels
_SPECK = 0.05  # of the largest piece of the mask
_EDGE = 2.0  # pixels along the outline, where a mask catches background and a depth camera makes up points
_BAND = 0.3  # of the mask's half width: within it, depth that is far behind that farther in is the background's
_LENGTHS = 1.5  # sides of a square of the mask's area: the farthest that its depth is expected to be from the median
_FACING = 0.25  # the cosine of the steepest slope whose depth is trusted
_DARK = 20.0  # grey levels that are added before dividing by the brightness, so that noise in the dark is no texture
_FINE, _COARSE = (1.0, 11), (2.5, 21)  # of the texture: the sigma that smooths it, and the side of its local mean


class Sight(NamedTuple):
    """What a view says of each of some points.

    Attributes:
        is_empty: The background shows through it.
        is_in_front: The object shows through it.
        is_beside: It is outside the mask, and not hidden.
        is_on_surface: There is something at its depth.
    """

    is_empty: Mask
    is_in_front: Mask
    is_beside: Mask
    is_on_surface: Mask


class Crop:
    """Lengths are in metres, in the camera's frame.

    Attributes:
        image: BGR.
        depth: With 0 for none.
        matrix: 3 x 3, with one focal length for both axes.
        distance: The signed distance to the outline in pixels, negative inside.
        z: The depth of the smoothed surface.
        valid: Where that can be trusted.
        count: The number of such pixels.
        noise: The standard deviation of the depth about the smoothed surface.
    """

    def __init__(self, image: Image, mask: Mask, depth: Field, matrix: Array) -> None:
        self.image, self.mask, self.depth, self.matrix = image, mask, depth, matrix
        self.focal, self.area = float(matrix[0, 0]), int(np.count_nonzero(mask))
        inside, outside = (cv2.distanceTransform(side.view(np.uint8), cv2.DIST_L2, 3) for side in (mask, ~mask))
        inside = np.minimum(inside, _LONGEST)
        self.distance = outside - inside + (mask - np.float32(0.5))
        self.half_width = float(inside.max())
        self._core = inside > min(_EDGE, self.half_width / 2)
        self._fit_surface()

    @classmethod
    def cut(cls, image: Image, depth: Array | None, mask: Mask, camera: Camera) -> "Crop | None":
        """From a whole frame, whose depth may have another resolution. None if the mask is too small to use."""
        x, y, width, height, area = _bounds(mask)
        if area < FEWEST_PIXELS:
            return None
        margin = max(_MARGIN * max(width, height), _NARROWEST_MARGIN)
        left, top = int(max(x - margin, 0)), int(max(y - margin, 0))
        right, bottom = int(min(x + width + margin, mask.shape[1])), int(min(y + height + margin, mask.shape[0]))
        rays = camera.rays(np.array([(u, v) for u in (left, right - 1) for v in (top, bottom - 1)]))
        (low, high), native = (rays.min(axis=0), rays.max(axis=0)), camera.matrix.diagonal()[:2]
        longest = _LONGEST * (1 + 2 * _MARGIN) / max((high - low).max(), 1e-9)
        focal = min(native.max(), np.sqrt(_AREA * native.prod() / area), longest)
        matrix = np.array([[focal, 0, -focal * low[0]], [0, focal, -focal * low[1]], [0, 0, 1]])
        resampler = Resampler(camera, matrix, np.rint(focal * (high - low)).astype(int) + 1)

        window, blur = np.s_[top:bottom, left:right], 2 * int(native.min() / focal / 2 + 0.25) + 1
        colour = resampler.linear(cv2.blur(image[window], (blur, blur)) if blur > 1 else image[window], left, top)
        colour = cv2.cvtColor(colour, cv2.COLOR_GRAY2BGR) if colour.ndim == 2 else colour
        inside = resampler.linear(mask[window].view(np.uint8), left, top) > 0
        if np.count_nonzero(inside) < FEWEST_PIXELS:
            return None
        z = np.zeros(inside.shape, np.float32) if depth is None else metres(resampler.nearest(depth, mask.shape))
        return cls(colour, inside, z, matrix)

    @property
    def has_surface(self) -> bool:
        return self.count >= FEWEST_PIXELS

    @cached_property
    def centre(self) -> Vector:
        """The mean of the surface's points. There must be a surface."""
        z, (x, y) = self.z * self.valid, self._rays
        columns, rows = z.sum(axis=0, dtype=float), z.sum(axis=1, dtype=float)
        return np.array([columns @ x, rows @ y[:, 0], rows.sum()]) / self.count

    @cached_property
    def bearing(self) -> Vector:
        """The point at a depth of 1 that the mask's centroid shows."""
        moments = cv2.moments(self.mask.view(np.uint8), True)
        pixel = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
        return np.append((pixel - self.matrix[:2, 2]) / self.focal, 1)

    @cached_property
    def pitch(self) -> float:
        """The width of a pixel on the surface."""
        return float(self.centre[2]) / self.focal

    @property
    def tolerance(self) -> float:
        """The distance within which a matched point agrees with a motion."""
        return 2.5 * self.pitch + self.noise

    @property
    def extent(self) -> float:
        """The area of the surface, as projected toward the camera."""
        return self.count * self.pitch**2

    @cached_property
    def is_cut(self) -> bool:
        """Whether the object reaches the edge of the image."""
        return bool(self.mask[[0, -1]].any() or self.mask[:, [0, -1]].any())

    @property
    def is_sparse(self) -> bool:
        """Whether most of the mask has no depth."""
        return self.count < np.count_nonzero(self._core) / 2

    @cached_property
    def grey(self) -> Image:
        return cv2.cvtColor(self.image, cv2.COLOR_BGR2GRAY)

    def pixels(self, points: Array) -> Points:
        """N x 2: where N x 3 points appear."""
        return points[:, :2] / np.maximum(points[:, 2:], 1e-6) * self.focal + self.matrix[:2, 2]

    def cells(self, pixels: Points) -> tuple[Array, Array]:
        """The rows and columns that are nearest to N x 2 pixels."""
        columns, rows = np.rint(pixels.clip(0, np.subtract(self.mask.shape[::-1], 1))).astype(int).T
        return rows, columns

    def surface(self, rows: Array, columns: Array) -> Array:
        """N x 3: the surface at N whole pixels."""
        z, (x, y) = self.z[rows, columns], self._rays
        return np.column_stack([x[columns] * z, y[rows, 0] * z, z])

    def points_at(self, pixels: Points) -> Array:
        """N x 3: the surface at N x 2 pixels."""
        rays = np.column_stack([(pixels - self.matrix[:2, 2]) / self.focal, np.ones(len(pixels))])
        return rays * self.z[self.cells(pixels)][:, None]

    def sight_of(self, points: Array, slack: float) -> Sight:
        """Judges N x 3 points, whose places may be wrong by so many pixels."""
        pixels, margin = self.pixels(points), (2 + slack) * self.pitch + 3 * self.noise
        rows, columns = cells = self.cells(pixels)
        is_in_crop = np.abs(pixels[:, 0] - columns) + np.abs(pixels[:, 1] - rows) <= 1
        depth, distance = self.depth[cells], self.distance[cells]
        behind = np.where(is_in_crop & (depth > 0), depth - points[:, 2], np.nan)
        is_beside = (distance > slack) & ~(behind < -margin) & (is_in_crop | (not self.is_cut))
        is_seen_through = behind > margin
        is_empty = is_seen_through & (distance > slack + 1)
        return Sight(is_empty, is_seen_through & self.valid[cells], is_beside, np.abs(behind) <= margin)

    @cached_property
    def planes(self) -> Field:
        """H x W x 4: the normal n toward the camera and the offset n . p of each pixel's tangent plane, or zeros."""
        dx, dy, dz, length = self._slopes
        scale = self.valid / length
        return cv2.merge([dx * scale, dy * scale, dz * scale, -self.z * self.z * scale])

    @cached_property
    def fine_texture(self) -> Field:
        """H x W x 4: the contrast with the local brightness, its gradient, and 1 where the object is."""
        return self._texture(*_FINE)

    @cached_property
    def coarse_texture(self) -> Field:
        """The same with more blur, which leads to the right place from farther away."""
        return self._texture(*_COARSE)

    @cached_property
    def outline(self) -> Field:
        """H x W x 4: the signed distance, its gradient, and 0 where something nearer or the image's edge hides it."""
        is_open = np.ones(self.mask.shape, np.uint8)
        if self.has_surface:
            nearest = cv2.erode(np.where(self.valid, self.z, np.float32(np.inf)), np.ones((15, 15), np.uint8))
            nearest[np.isinf(nearest)] = self.centre[2]
            is_open[~self.mask & (self.depth > 0) & (self.depth < nearest - 3 * (self.pitch + self.noise))] = 0
        for side in np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]:
            is_open[side] *= not self.mask[side].any()
        is_open = cv2.erode(is_open, np.ones((7, 7), np.uint8))
        return _with_gradient(cv2.blur(self.distance, (3, 3)), is_open)

    def slimmed(self) -> "Crop":
        """A copy without the fields, which take most of the memory, and which a keyframe does not need."""
        slim = copy.copy(self)
        for name in "planes", "fine_texture", "coarse_texture", "outline", "_slopes":
            vars(slim).pop(name, None)
        return slim

    @cached_property
    def _rays(self) -> tuple[Array, Array]:
        """The x of each column and the y of each row, at a depth of 1."""
        rows, columns = np.indices(self.mask.shape, sparse=True)
        x, y = (columns[0] - self.matrix[0, 2]) / self.focal, (rows - self.matrix[1, 2]) / self.focal
        return x.astype(np.float32), y.astype(np.float32)

    @cached_property
    def _slopes(self) -> tuple[Field, Field, Field, Field]:
        """The three parts of a vector along the surface's normal, and its length."""
        x, y = self._rays
        dx, dy = (cv2.Sobel(self.z, -1, *order, scale=self.focal / 8) for order in ((1, 0), (0, 1)))
        dz = -self.z - x * dx - y * dy
        return dx, dy, dz, cv2.magnitude(cv2.magnitude(dx, dy), dz) + 1e-9

    def _texture(self, sigma: float, side: int) -> Field:
        weight = (self.distance < -1).astype(np.float32)
        grey = (self.grey + np.float32(_DARK)) * weight
        smooth = cv2.GaussianBlur(grey, (0, 0), sigma) / (cv2.GaussianBlur(weight, (0, 0), sigma) + 1e-6)
        mean = cv2.blur(grey, (side, side)) / (cv2.blur(weight, (side, side)) + 1e-6)
        return _with_gradient(smooth / np.maximum(mean, _DARK) - 1, self._core)

    def _fit_surface(self) -> None:
        """Smooths the depth inside the mask, which also fills small holes."""
        known = self._core & (self.depth > 0)
        self.valid, self.count, self.noise = np.zeros_like(known), 0, 0.0
        self.z = np.zeros(known.shape, np.float32)
        if np.count_nonzero(known) < FEWEST_PIXELS:
            return
        middle = median(self.depth[known])
        gaps, pitch = np.abs(self.depth - middle), middle / self.focal
        known &= gaps < max(pitch * _LENGTHS * np.sqrt(self.area), 5 * median(gaps[known]))
        band = round(max(_BAND * self.half_width, _EDGE))
        inner = cv2.dilate(self.depth * (known & (self.distance < -band)), np.ones((2 * band + 1,) * 2, np.uint8))
        known &= (inner == 0) | (self.depth < inner + 2 * band * pitch)
        weight, coverage = known.astype(np.float32), np.count_nonzero(known) / np.count_nonzero(self._core)
        sigma = min(1.5 / np.sqrt(coverage), 4)
        support = cv2.GaussianBlur(weight, (0, 0), sigma)
        self.z = z = cv2.GaussianBlur(self.depth * weight, (0, 0), sigma) / (support + 1e-9)
        self.noise = 1.5 * median(np.abs(self.depth - z)[known])

        is_faithful = ~known | (np.abs(self.depth - z) < 3 * self.noise + pitch)
        self.valid = self._core & (support > 0.4 * coverage) & (z > _FACING * self._slopes[3]) & is_faithful
        self.valid &= known | (self.depth == 0)
        self.count = int(np.count_nonzero(self.valid))


def median(values: Array) -> float:
    """Quicker than NumPy's on small arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _bounds(mask: Mask) -> tuple[int, int, int, int, int]:
    """The mask's x, y, width, height and area. Specks far from the rest would cost resolution, and are left out."""
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    part = mask[y : y + height, x : x + width]
    area = int(np.count_nonzero(part))
    if area < width * height / 4:
        pieces = cv2.connectedComponentsWithStats(part.view(np.uint8))[2][1:]
        pieces = pieces[pieces[:, 4] >= _SPECK * pieces[:, 4].max()]
        low, high = pieces[:, :2].min(axis=0), (pieces[:, :2] + pieces[:, 2:4]).max(axis=0)
        (x, y), (width, height) = low + np.array([x, y]), high - low
    return x, y, width, height, area


def _with_gradient(field: Field, weight: Array) -> Field:
    dx, dy = (cv2.Sobel(field, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    return cv2.merge([field, dx, dy, weight.astype(np.float32)])
