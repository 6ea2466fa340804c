"""Weighted particles that are contours, and the estimate that they give."""

from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Array, Points, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.moments import axis_turn
from contour_tracker.geometry.outlines import Outline, squared_distances
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.importance_sampling import Weights

POINTS = 160  # on each particle

_FINEST = 0.5  # pixels: the smallest cell on which the mean is drawn
_CELL_VARIANCE = 1 / 12  # of a position that is known to one cell


class ContourCloud:
    """Versions of one outline, in image pixels. Point i is the same place on the object in each of them.

    Attributes:
        particles: P x N x 2 points, and how they join.
        weights: The P weights.
        region: The last estimate that was not empty.
    """

    particles: Outline

    def __init__(self, region: Region, count: int, cells: int) -> None:
        self.region, self._cells = region, cells
        self._restart(count)

    @property
    def mean(self) -> Outline:
        return self.particles.at(self.weights.mean(self.particles.points))

    def move_to(self, points: Points) -> None:
        self.particles = self.particles.at(points)

    def resample(self, rng: np.random.Generator, count: int | None = None) -> Array:
        """Draws `count` particles; with no count, as many as before, if too few are effective. Returns the parents."""
        points = self.particles.points
        if count is None and not self.weights.depleted:
            return np.arange(len(points))
        parents = self.weights.resample(count or len(points), rng)
        self.move_to(points[parents])
        return parents

    def estimate(self, image_shape: Shape, resolution: float = 0.0) -> Belief:
        """The weighted mean contour, with the particles' spread about it and that of a `resolution` in pixels.

        Moving points bunch up and cross. So the mean is filled and traced afresh, which also lets pieces part and
        merge. Each particle keeps its offsets across the mean, and drops those along it: they change no shape, but
        would add up and shrink the mean. If nothing is left, the particles return to the last estimate.
        """
        mean = self.mean
        region = self._fill(mean, image_shape)
        if region.empty:
            self._restart(len(self.particles.points))
            return Belief(region)
        offsets = ((self.particles.points - mean.points) * mean.normals).sum(axis=2)
        floor = _CELL_VARIANCE * max(region.window.step, resolution) ** 2
        sigma = np.sqrt(self.weights.mean(offsets**2) + floor)
        covariance = self._pose_covariance(mean) + np.diag([floor, floor, floor / region.ellipse.area])

        def nearest(points: Points) -> Array:
            return squared_distances(points, mean.points).argmin(axis=1)

        contours = region.contours()
        traced = Outline.of_contours(contours, POINTS)
        self.particles = traced.at(traced.points + offsets[:, nearest(traced.points), None] * traced.normals)
        self.region = region
        curves = [replace(contour, sigma=sigma[nearest(contour.points)]) for contour in contours]
        return Belief(region, curves=curves, pose_covariance=covariance)

    def _restart(self, count: int) -> None:
        outline = Outline.of_contours(self.region.contours(), POINTS)
        self.particles, self.weights = outline.at(np.tile(outline.points, (count, 1, 1))), Weights(count)

    def _fill(self, outline: Outline, image_shape: Shape) -> Region:
        """The part of the image inside an outline."""
        corners = np.array([outline.points.min(axis=0), outline.points.max(axis=0)]).clip(0, image_shape[::-1])
        (left, top), (right, bottom) = corners.astype(int).tolist()
        box = Box(left, top, right - left + 2, bottom - top + 2)
        window = Window.around(box, 2 + 0.05 * box.area**0.5, self._cells, _FINEST)
        covered = outline.at(window.from_image(outline.points)).filled(window.shape) * window.on_image(image_shape)
        return Region(window, (2 * covered - 1) * np.float32(CERTAIN))

    def _pose_covariance(self, mean: Outline) -> Array:
        errors = self.particles.pose - mean.pose
        errors[:, 2] = axis_turn(errors[:, 2])
        return self.weights.mean(errors[:, :, None] * errors[:, None])
