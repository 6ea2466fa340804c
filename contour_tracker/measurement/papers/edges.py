"""Edge points, to a fraction of a cell: of an image, or of a segmentation. Both are in the window's coordinates."""

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from contour_tracker.arrays import Array, Field, Mask, Points, Vector
from contour_tracker.geometry.fields import sample
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.motion.localisation import align

_BLUR = 1.0  # cells
_SOBEL_GAIN = 8  # on a slope of one grey level per cell
_FAINTEST = 2.0  # grey levels per cell: a lesser slope is never an edge
_NEAR = 2.0  # cells: the distance over which an edge's pull on an outline fades
_HYSTERESIS = 0.5  # an edge goes on while it keeps this share of the threshold


class ImageEdges:
    """Canny's detector on a view. At each cell it takes the channel with the steepest gradient."""

    def __init__(self, view: View) -> None:
        smooth = cv2.GaussianBlur(view.pixels.astype(np.float32), (0, 0), _BLUR)
        dx, dy = (np.atleast_3d(cv2.Sobel(smooth, -1, *order)) for order in ((1, 0), (0, 1)))
        steepest = (dx**2 + dy**2).argmax(axis=2)[..., None]
        self._dx, self._dy = (np.take_along_axis(d, steepest, axis=2)[..., 0] for d in (dx, dy))
        self._slope = np.hypot(self._dx, self._dy) / _SOBEL_GAIN
        self._valid = view.valid

    def contrast(self, points: Points) -> float:
        """The median slope beside these points, in grey levels per cell."""
        return float(np.median(sample(cv2.dilate(self._slope, None), points)))

    def points(self, threshold: float) -> Points:
        """The edges whose slope somewhere reaches the threshold."""
        high = _SOBEL_GAIN * max(threshold, _FAINTEST)
        dx, dy = (np.rint(d).astype(np.int16) for d in (self._dx, self._dy))
        rows, columns = np.nonzero((cv2.Canny(dx, dy, _HYSTERESIS * high, high, L2gradient=True) > 0) & self._valid)
        cells = np.column_stack([columns, rows])

        # The vertex of a parabola through the slopes on either side, along the axis that is nearer to the gradient.
        across = np.where((np.abs(dx) >= np.abs(dy))[rows, columns, None], (1, 0), (0, 1))
        before, at, after = (sample(self._slope, cells + k * across) for k in (-1, 0, 1))
        offset = (before - after) / (2 * np.minimum(before - 2 * at + after, -1e-6))
        return cells + across * offset.clip(-1, 1)[:, None]


def boundary_points(log_odds: Field, valid: Mask) -> Points:
    """Where log-odds cross zero between two valid cells. So the image's border, which only cuts a shape, is no edge."""
    inside, found = log_odds > 0, []
    for near, far, step in ((np.s_[:, :-1], np.s_[:, 1:], (1, 0)), (np.s_[:-1], np.s_[1:], (0, 1))):
        rows, columns = np.nonzero((inside[near] != inside[far]) & valid[near] & valid[far])
        first, second = log_odds[near][rows, columns], log_odds[far][rows, columns]
        found.append(np.column_stack([columns, rows]) + np.outer(first / (first - second), step))
    return np.vstack(found)


def edge_distances(points: Points, edges: Points) -> Array:
    """Each point's distance from the nearest edge point; infinite if there is none."""
    return np.sqrt(cdist(edges, points, "sqeuclidean").min(axis=0, initial=np.inf))


def align_outline(mask: Mask, edges: Points) -> Vector:
    """The shift, in cells, that lays a mask's outline on the most edge points (chamfer matching)."""
    columns, rows = np.rint(edges).astype(int).clip(0, np.array(mask.shape[::-1]) - 1).T
    elsewhere = np.ones(mask.shape, np.uint8)
    elsewhere[rows, columns] = 0
    nearness = 2 / (1 + (cv2.distanceTransform(elsewhere, cv2.DIST_L2, 3).clip(0, 1e3) / _NEAR) ** 2)
    return align(cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_GRADIENT, None) > 0, nearness)
