"""Where the edge points come from: the image, as in the paper, or a segmentation's probability map."""

from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Points, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.papers.edges import ImageEdges, align_outline, boundary_points, edge_distances
from contour_tracker.measurement.segmenters.base import Observation, Segmenter

_THRESHOLD = 0.7  # of the outline's median contrast, so that its fainter stretches count too
_CONTRAST_RATE = 0.05  # per frame
_MOST_POINTS = 1200  # bounds the cost on a busy image


class Edges(NamedTuple):
    """One frame's edge points, in image pixels."""

    points: Points
    view: View
    shift: Vector  # a guess at where the target is less where it was expected
    seen: Observation | None  # if they come from a segmentation that found the target

    @classmethod
    def of_cells(cls, points: Points, view: View, shift: Vector, seen: Observation | None = None) -> "Edges":
        return cls(view.window.to_image(points[:: len(points) // _MOST_POINTS + 1]), view, shift, seen)

    def misfit(self, model: Points) -> float:
        """The median distance from a model point to an edge."""
        return float(np.median(edge_distances(model, self.points)))


class ImageSource:
    """The image's edges that are about as strong as the target's outline."""

    def __init__(self, frame: Frame, region: Region, cells: int) -> None:
        self._cells = cells
        self._find_edges(frame, region)
        self._contrast = self._outline_contrast(region)

    def measure(self, frame: Frame, expected: Region, motion: Vector) -> Edges:
        self._find_edges(frame, expected)
        points = self._edges.points(_THRESHOLD * self._contrast)
        window = self._view.window
        return Edges.of_cells(points, self._view, window.step * align_outline(expected.on(window).mask, points))

    def learn(self, region: Region) -> None:
        self._contrast += _CONTRAST_RATE * (self._outline_contrast(region) - self._contrast)

    def relocate(self, frame: Frame, region: Region) -> None:
        """Nothing that it remembers depends on the place."""

    def _find_edges(self, frame: Frame, region: Region) -> None:
        self._view = frame.view(search_window(region, self._cells))
        self._edges = ImageEdges(self._view)

    def _outline_contrast(self, region: Region) -> float:
        outline = boundary_points(region.on(self._view.window).log_odds, self._view.valid)
        return self._edges.contrast(outline) if len(outline) else 0.0


class ProbabilitySource:
    """The 50% line of a `Segmenter`'s probability map."""

    def __init__(self, segmenter: Segmenter) -> None:
        self._segmenter = segmenter

    def measure(self, frame: Frame, expected: Region, motion: Vector) -> Edges:
        seen = self._segmenter.observe(frame, expected, motion)
        self._segmented = seen.region
        points = boundary_points(seen.region.log_odds, seen.view.valid)
        return Edges.of_cells(points, seen.view, seen.shift, None if seen.region.empty else seen)

    def learn(self, region: Region) -> None:
        """Teaches the segmenter its own segmentation. The spline would teach it whatever hides the target."""
        if not self._segmented.empty:
            self._segmenter.learn(self._segmented)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._segmenter.relocate(frame, region)
