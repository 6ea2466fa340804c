"""A curve held as a signed distance field, and values that live along it."""

from functools import cached_property

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Points, Shape

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_HALF_SEGMENT = 0.7  # cells; the length of curve that each front cell stands for, to either side of its foot
_SLOPE_TOLERANCE = 0.15  # a field this near to a distance is left alone: rescaling it again and again moves the curve
_CURVATURE_SCALE = 2.0  # cells; finer bends are the grid's steps rather than the shape's


class Front:
    """The zero level of a field that is positive inside, and the N cells that lie next to it on either side.

    There is always a curve: it closes within the grid's edge, and a field with no inside keeps its highest cell.

    Attributes:
        cells: The front cells' flat indices, in rising order.
        points: N x 2, their (x, y).
        depths: N signed distances from the curve.
        normals: N x 2 unit vectors that point outward.
        distance: Every cell's signed distance from the curve, to a small fraction of a cell.
    """

    def __init__(self, field: Field) -> None:
        field = _closed(field)
        inside = field > 0
        on_front = cv2.morphologyEx(inside.view(np.uint8), cv2.MORPH_GRADIENT, _CROSS)
        self.cells = np.flatnonzero(on_front.view(bool))
        self.points = np.column_stack(np.divmod(self.cells, field.shape[1])[::-1]).astype(np.float32)
        _, labels = cv2.distanceTransformWithLabels(1 - on_front, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)
        self._nearest = labels.astype(np.intp) - 1  # OpenCV numbers the front cells from 1, row by row
        self.depths, self.normals = self._locate(field)

        feet = self.points + self.depths[:, None] * self.normals
        foot_x, foot_y, normal_x, normal_y = (self.spread(values) for values in (*feet.T, *self.normals.T))
        rows, columns = (np.arange(side, dtype=np.float32) for side in field.shape)
        x, y = columns - foot_x, rows[:, None] - foot_y
        across = (x * normal_x + y * normal_y) ** 2
        along = np.maximum(np.sqrt(np.abs(x * x + y * y - across)) - _HALF_SEGMENT, 0) ** 2
        reach = np.maximum(np.sqrt(across + along), 0.5)
        self.distance: Field = np.where(inside, reach, -reach)
        self.distance.put(self.cells, self.depths)

    @cached_property
    def curvature(self) -> Array:
        """N curvatures, in radians per cell: positive where the shape is convex."""
        return -cv2.Laplacian(cv2.GaussianBlur(self.distance, (0, 0), _CURVATURE_SCALE), -1).take(self.cells)

    def spread(self, values: Array) -> Array:
        """The field in which each cell has the value (N x ...) of its nearest front cell."""
        return values.take(self._nearest, axis=0)

    def nearest(self, points: Points) -> Array:
        """The index of the front cell nearest to each point."""
        x, y = np.rint(points).clip(0, np.array(self._nearest.shape[::-1]) - 1).astype(int).T
        return self._nearest[y, x]

    def average(self, values: Array, scale: float) -> Array:
        """N values, each averaged with those within about `scale` cells of it."""
        return local_mean(values, self.cells, self._nearest.shape, scale)

    def _locate(self, field: Field) -> tuple[Array, Points]:
        """The front cells' depths and normals from the field's slope, which leaves the zero crossings in place."""
        width = field.shape[1]
        own, around = (
            field.take(self.cells),
            field.take(self.cells + np.array([[1], [-1], [width], [-width]]), mode="clip"),
        )
        downhill = (around[1::2] - around[::2]) / 2
        central = np.hypot(*downhill)
        crossing = (np.abs(around - own) * ((around > 0) != (own > 0))).max(axis=0)
        slope = np.maximum(central, crossing)
        slope[np.abs(slope - 1) < _SLOPE_TOLERANCE] = 1
        return own / slope, (downhill / np.maximum(central, 1e-12)).T


def local_mean(values: Array, cells: Array, shape: Shape, scale: float) -> Array:
    """Values at some cells (flat indices) of a grid, averaged among themselves by a Gaussian of deviation `scale`."""
    total, weight, side = np.zeros(shape, np.float32), np.zeros(shape, np.float32), 2 * round(2 * scale) + 1
    total.put(cells, values)
    weight.put(cells, 1)
    total, weight = (cv2.GaussianBlur(field, (side, side), scale).take(cells) for field in (total, weight))
    return total / weight


def _closed(field: Field) -> Field:
    """A copy with no inside cell on its edge, and at least one within it: of equal highest cells, the most central."""
    closed = -np.abs(field, dtype=np.float32)
    inner = closed[1:-1, 1:-1]
    inner[:] = field[1:-1, 1:-1]
    if inner.max() <= 0:
        highest = np.argwhere(inner == inner.max())
        inner[tuple(highest[np.abs(2 * highest + 1 - inner.shape).sum(axis=1).argmin()])] = 0.5
    return closed
