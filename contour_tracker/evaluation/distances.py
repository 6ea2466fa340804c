"""The distances between an estimate and the truth that Ndiour's experiments report. All are in pixels."""

import math

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from contour_tracker.arrays import Mask, Points
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour, iso_contours, resample
from contour_tracker.geometry.laplace import laplace_distances

DISTANCES = ("track_point", "hausdorff", "sobolev", "mean_laplace", "max_laplace")

_SOBOLEV_POINTS = 128
_LAPLACE_CELLS = 128 * 128  # larger shapes are scaled down to this, which bounds the equation's size


def distances(mask: Mask, truth: Mask) -> dict[str, float]:
    """Each of `DISTANCES`. None is defined, and all are NaN, if either mask is empty."""
    if not (mask.any() and truth.any()):
        return dict.fromkeys(DISTANCES, math.nan)
    part = Box.bounding(mask | truth).slices
    mask, truth = np.pad(mask[part], 2), np.pad(truth[part], 2)
    ours, theirs = _outlines(mask), _outlines(truth)
    values = (
        track_point_error(mask, truth),
        hausdorff(*(np.vstack([c.points for c in curves]) for curves in (ours, theirs))),
        sobolev(_main_outline(ours), _main_outline(theirs)),
        *laplace(mask, truth),
    )
    return dict(zip(DISTANCES, values, strict=True))


def track_point_error(mask: Mask, truth: Mask) -> float:
    """The distance between the centroids."""
    first, second = (cv2.moments(m.view(np.uint8)) for m in (mask, truth))
    return math.hypot(*(first[key] / first["m00"] - second[key] / second["m00"] for key in ("m10", "m01")))


def hausdorff(first: Points, second: Points) -> float:
    """The farthest that a point of either set lies from the other set."""
    return float(max(KDTree(a).query(b)[0].max() for a, b in ((first, second), (second, first))))


def sobolev(first: Points, second: Points) -> float:
    """The H1 distance between two closed curves that run the same way, at the best choice of starting point.

    With e(u) their difference and u the arc length scaled to 2 pi, it is the root of the mean of |e|^2 + |de/du|^2.
    The second term counts wrinkles that the first hardly sees.
    """
    n = _SOBOLEV_POINTS
    a, b = (resample(points, n) @ (1, 1j) for points in (first, second))
    e = a - b[(np.arange(n)[:, None] + np.arange(n)) % n]
    slope = (np.roll(e, -1, axis=1) - e) * n / (2 * np.pi)
    return float(np.sqrt((np.abs(e) ** 2 + np.abs(slope) ** 2).mean(axis=1).min()))


def laplace(mask: Mask, truth: Mask) -> tuple[float, float]:
    """The mean and the greatest length of the Laplace characteristics between the boundaries, taken from both."""
    step = max(math.sqrt(mask.size / _LAPLACE_CELLS), 1)
    size = (math.ceil(mask.shape[1] / step), math.ceil(mask.shape[0] / step))
    shares = (cv2.resize(m.astype(np.float32), size, interpolation=cv2.INTER_AREA) for m in (mask, truth))
    first, second = (share > share.max() / 2 for share in shares)
    lengths = step * np.concatenate([laplace_distances(first, second), laplace_distances(second, first)])
    return float(lengths.mean()), float(lengths.max())


def _outlines(mask: Mask) -> list[Contour]:
    return iso_contours(mask.astype(np.float32) - 0.5)


def _main_outline(contours: list[Contour]) -> Points:
    """The longest outer contour, without the pixels' staircase, which would count as wrinkles."""
    return gaussian_filter1d(next(c.points for c in contours if not c.hole), 2, axis=0, mode="wrap")
