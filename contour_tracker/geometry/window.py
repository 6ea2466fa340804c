"""A resampled part of the image. Trackers work in one, so their cost follows neither image nor target size."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Image, Mask, Points, Shape, Vector
from contour_tracker.geometry.box import Box

_INVERSE_BILINEAR = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
_SHORTEST_SIDE = 16  # cells


@dataclass(frozen=True)
class Window:
    """A grid of square cells: cell (column, row) is centred at image position (x, y) + step * (column, row)."""

    x: float
    y: float
    step: float
    width: int
    height: int

    @classmethod
    def of_box(cls, box: Box) -> "Window":
        """The window whose cells are the box's own pixels."""
        return cls(box.x, box.y, 1.0, box.width, box.height)

    @classmethod
    def around(cls, box: Box, margin: float, cells: int, finest: float = 1.0) -> "Window":
        """Covers the box and `margin` pixels about it with about `cells` cells, none smaller than `finest` pixels."""
        span_x, span_y = box.width + 2 * margin, box.height + 2 * margin
        step = max(math.sqrt(span_x * span_y / cells), finest)
        width, height = (max(math.ceil(span / step), _SHORTEST_SIDE) for span in (span_x, span_y))
        x = box.x + (box.width - 1 - step * (width - 1)) / 2
        y = box.y + (box.height - 1 - step * (height - 1)) / 2
        if step == 1:  # on whole pixels, a crop is a copy and keeps the image's detail
            x, y = round(x), round(y)
        return cls(x, y, step, width, height)

    @property
    def shape(self) -> Shape:
        return self.height, self.width

    @property
    def origin(self) -> Vector:
        return np.array([self.x, self.y], float)

    def shifted(self, shift: Vector) -> "Window":
        """The same grid, moved by `shift` image pixels."""
        return Window(self.x + float(shift[0]), self.y + float(shift[1]), self.step, self.width, self.height)

    def divided(self, parts: int) -> "Window":
        """The same area, with each cell cut into `parts` by `parts`."""
        inset = self.step * (1 - 1 / parts) / 2
        return Window(self.x - inset, self.y - inset, self.step / parts, self.width * parts, self.height * parts)

    def to_image(self, points: Points) -> Points:
        return self.origin + self.step * np.asarray(points)

    def from_image(self, points: Points) -> Points:
        return (np.asarray(points) - self.origin) / self.step

    def grid(self) -> Field:
        """H x W x 2: each cell's own (column, row)."""
        columns, rows = np.arange(self.width, dtype=np.complex64), np.arange(self.height, dtype=np.complex64) * 1j
        return np.add.outer(rows, columns).view(np.float32).reshape(*self.shape, 2)

    def cells_at(self, points: Points) -> Mask:
        """The cells that some N x 2 image points lie in. Points beyond the window mark none."""
        cells, mask = self.from_image(points).round().astype(int), np.zeros(self.shape, bool)
        columns, rows = cells[((cells >= 0) & (cells < self.shape[::-1])).all(axis=1)].T
        mask[rows, columns] = True
        return mask

    def on_image(self, shape: Shape) -> Mask:
        """Which cells lie on an image of this height and width."""
        rows, columns = (
            slice(
                max(math.ceil((-0.5 - start) / self.step), 0), max(math.floor((end - 0.5 - start) / self.step) + 1, 0)
            )
            for start, end in ((self.y, shape[0]), (self.x, shape[1]))
        )
        mask = np.zeros(self.shape, bool)
        mask[rows, columns] = True
        return mask

    def crop(self, image: Image) -> Image:
        """The image on this grid. Cells beyond its border repeat the border."""
        k = self._samples
        fine, offset = self.step / k, self.step * (1 / k - 1) / 2
        matrix = np.array([[fine, 0, self.x + offset], [0, fine, self.y + offset]])
        size = (self.width * k, self.height * k)
        samples = cv2.warpAffine(image, matrix, size, flags=_INVERSE_BILINEAR, borderMode=cv2.BORDER_REPLICATE)
        return samples if k == 1 else cv2.resize(samples, (self.width, self.height), interpolation=cv2.INTER_AREA)

    def take(self, field: Array, source: "Window", outside: float | None = None) -> Array:
        """A field over `source`, on this grid. Beyond the source it is `outside`, or else repeats its border."""
        ratio = self.step / source.step
        matrix = np.array(
            [[ratio, 0, (self.x - source.x) / source.step], [0, ratio, (self.y - source.y) / source.step]]
        )
        mode = cv2.BORDER_REPLICATE if outside is None else cv2.BORDER_CONSTANT
        size, value = (self.width, self.height), (outside or 0,) * 4
        field = np.ascontiguousarray(field)  # OpenCV 4.5 refuses some strides
        return cv2.warpAffine(field, matrix, size, flags=_INVERSE_BILINEAR, borderMode=mode, borderValue=value)

    @property
    def noise_gain(self) -> float:
        """The share of white image noise's variance that `crop` leaves in a cell."""
        k, gain = self._samples, 1.0
        offsets = self.step * ((np.arange(k) + 0.5) / k - 0.5)
        for start in (self.x, self.y):
            at = start + self.step * np.arange(_SHORTEST_SIDE)[:, None] + offsets
            pixels = np.floor(at[:, :1]) + np.arange(math.ceil(self.step) + 2)
            weights = np.maximum(1 - np.abs(at[:, :, None] - pixels[:, None]), 0).mean(axis=1)
            gain *= float((weights**2).sum(axis=1).mean())
        return gain

    @property
    def _samples(self) -> int:
        """Samples per cell along each axis. Two tame aliasing; more would tie the cost to the image's size."""
        return 2 if self.step > 1.4 else 1
