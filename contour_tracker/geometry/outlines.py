"""A shape's whole boundary as one array of points, and many versions of it at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contour_tracker.arrays import Array, Field, Points, Shape
from contour_tracker.geometry.contours import Contour, resample
from contour_tracker.geometry.fields import sample

_MOST_CURVES = 8  # the points are better spent on the large pieces and holes than on specks
_FEWEST_POINTS = 6  # on one curve
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Outline:
    """Closed polygons that run as a `Contour` does. Leading axes hold versions, and results have one value for each.

    Attributes:
        points: ... x N x 2: the curves of all pieces and holes, one after another.
        following: N indices: the point that comes after each one on its own curve.
    """

    points: Points
    following: Array

    @classmethod
    def of_contours(cls, contours: Sequence[Contour], count: int) -> "Outline":
        """About `count` evenly spaced points on the first few of these contours."""
        curves = [contour.points for contour in contours[:_MOST_CURVES]]
        lengths = np.array([np.linalg.norm(c - np.roll(c, 1, axis=0), axis=1).sum() for c in curves]) + _TINY
        counts = np.maximum(np.round(count * lengths / lengths.sum()).astype(int), _FEWEST_POINTS)
        following, ends = np.arange(counts.sum()) + 1, np.cumsum(counts)
        following[ends - 1] = ends - counts
        return cls(np.vstack([resample(curve, n) for curve, n in zip(curves, counts, strict=True)]), following)

    def at(self, points: Points) -> "Outline":
        """The same curves through other points."""
        return Outline(points, self.following)

    @cached_property
    def edges(self) -> Points:
        """From each point to the next."""
        return self.points.take(self.following, axis=-2) - self.points

    @property
    def length(self) -> Array:
        return np.hypot(self.edges[..., 0], self.edges[..., 1]).sum(axis=-1)

    @property
    def normals(self) -> Points:
        """Unit vectors that point out of the shape."""
        tangent = self.edges + self.edges.take(np.argsort(self.following), axis=-2)
        x, y = tangent[..., 0], tangent[..., 1]
        norm = np.sqrt(x * x + y * y) + _TINY
        return np.stack([-y / norm, x / norm], axis=-1)

    @property
    def area(self) -> Array:
        return -((self.points[..., 0] + self.edges[..., 0] / 2) * self.edges[..., 1]).sum(axis=-1)

    @property
    def pose(self) -> Array:
        """... x 3: the x and y of the enclosed area's centroid, and the angle of its major axis."""
        middle = self.points.mean(axis=-2, keepdims=True)
        a = (self.points - middle) @ np.array([1, 1j])
        b = a.take(self.following, axis=-1)
        triangles = (a * b.conj()).imag / 2  # signed areas, between each edge and the middle
        area = np.maximum(np.abs(triangles).sum(axis=-1) / 100, triangles.sum(axis=-1)) + _TINY  # even if tangled
        centroid = (triangles * (a + b)).sum(axis=-1) / (3 * area)
        second = (triangles * (a * a + a * b + b * b)).sum(axis=-1) / (6 * area) - centroid**2  # xx - yy + 2i xy
        x, y = middle[..., 0, 0] + centroid.real, middle[..., 0, 1] + centroid.imag
        return np.stack([x, y, np.angle(second) / 2], axis=-1)

    def integral(self, sums: Field) -> Array:
        """... x C: the integral of a field over the inside, by Green's theorem, from the field's `row_sums`."""
        values = sample(sums, self.points + self.edges / 2 + np.float32(1)).reshape(*self.points.shape[:-1], -1)
        return -(self.edges[..., None, :, 1] @ values)[..., 0, :]

    def filled(self, shape: Shape) -> Field:
        """The share of each cell that one version covers. Overlaps count once, and loops turned inside out not at all.

        Each edge leaves its rise in the cells that it crosses. Summed along a row, these give the winding number.
        """
        height, width = shape
        parts = np.ceil(3 * np.abs(self.edges).max(axis=1).clip(_TINY, height + width)).astype(int)
        edge = np.repeat(np.arange(len(parts)), parts)
        step = (self.edges / parts[:, None])[edge]
        start = self.points[edge] + step * (np.arange(len(edge)) - (np.cumsum(parts) - parts)[edge])[:, None]
        x, top = (start[:, 0] + step[:, 0] / 2 + 0.5).clip(0, width), start[:, 1] + 0.5
        border = np.round(top + step[:, 1] / 2)  # between the two rows that a part may touch
        column, rises = np.floor(x), np.zeros((height + 2) * (width + 2))
        for row, limit in ((border - 1, np.minimum), (border, np.maximum)):
            rise = limit(top + step[:, 1], border) - limit(top, border)
            cell = ((row.clip(-1, height) + 1) * (width + 2) + column).astype(int)
            rises += np.bincount(np.r_[cell, cell + 1], np.r_[rise * (column + 1 - x), rise * (x - column)], len(rises))
        return rises.reshape(height + 2, -1)[1:-1, :width].cumsum(axis=1).clip(0, 1).astype(np.float32)

    def smoother(self, tension: float, rigidity: float = 0.0) -> Array:
        """N x N: one implicit descent step on (tension |v'|^2 + rigidity |v''|^2) / 2, with ' along the arc."""
        identity = np.eye(len(self.following))
        spacing = max(float(self.length.mean()) / len(identity), 1.0)
        bend = (2 * identity - identity[self.following] - identity[:, self.following]) / spacing**2
        return np.linalg.inv(identity + tension * bend + rigidity * bend @ bend).astype(np.float32)


def row_sums(field: Field) -> Field:
    """A field's integral along each row up to each cell's centre, with a border of one cell in which it is zero."""
    padded = np.pad(field, [(1, 1), (1, 1)] + [(0, 0)] * (field.ndim - 2))
    return padded.cumsum(axis=1) - padded / 2


def squared_distances(first: Points, second: Points) -> Array:
    """... x N x M: from each of ... x N x 2 points to each of ... x M x 2."""
    origin = second.reshape(-1, 2)[0]  # small coordinates keep their squares exact in float32
    a, b = (first - origin).astype(np.float32), (second - origin).astype(np.float32)
    left = np.concatenate([-2 * a, (a * a).sum(axis=-1, keepdims=True), np.ones_like(a[..., :1])], axis=-1)
    right = np.concatenate([b, np.ones_like(b[..., :1]), (b * b).sum(axis=-1, keepdims=True)], axis=-1)
    return left @ right.swapaxes(-1, -2)


def closest_points(points: Points, outline: Outline) -> Points:
    """For each of N x 2 points, the closest place on the edges beside the outline's nearest point."""
    nearest = squared_distances(points, outline.points).argmin(axis=1)
    beside = np.stack([nearest, np.argsort(outline.following)[nearest]])
    start, edge = outline.points[beside], outline.edges[beside]
    along = ((points - start) * edge).sum(axis=2) / ((edge * edge).sum(axis=2) + _TINY)
    feet = start + along.clip(0, 1)[..., None] * edge
    return feet[((feet - points) ** 2).sum(axis=2).argmin(axis=0), np.arange(len(points))]
