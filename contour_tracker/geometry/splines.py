"""Closed uniform cubic B-splines: z(s) = B(s) Z, for N x 2 control points Z."""

import numpy as np

from contour_tracker.arrays import Array, Points
from contour_tracker.geometry.contours import resample

_FIT_SAMPLES = 8  # per control point


def spline_basis(controls: int, samples: int) -> Array:
    """samples x controls: the rows B(s) at evenly spaced s, once round the curve. It needs 4 control points or more."""
    offset = np.arange(samples)[:, None] * controls / samples - np.arange(controls)
    distance = np.abs((offset + controls / 2) % controls - controls / 2)
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def fit_spline(points: Points, controls: int) -> Points:
    """The control points of the least-squares fit to a closed curve, with s in proportion to its arc length."""
    B = spline_basis(controls, _FIT_SAMPLES * controls)
    return np.linalg.solve(B.T @ B, B.T @ resample(points, len(B)))
