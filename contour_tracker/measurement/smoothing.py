"""Smoothing of evidence that stops at the image's edges."""

import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.measurement.colour import colour_distance
from contour_tracker.measurement.frame import View

_STEPS = 16  # far from converged, which spares thin parts
_STEP_SIZE = 0.24  # the ascent is stable below 1/4
_FLOOR = 0.05  # share of the weight that a boundary costs even along the strongest edge


def smooth(log_odds: Field, view: View, weight: float) -> Field:
    """Total variation denoising, by a few steps of projected dual ascent (Chambolle 2005).

    It moves the zero level toward the minimum cut in which a cell of boundary costs `weight` across flat image, and
    little along an edge.
    """
    width = view.window.width
    strides = 1, width  # in the flattened field, the right and lower neighbours are contiguous slices, which is quick
    lab = view.lab.reshape(1, -1, 3)
    contrasts = [colour_distance(lab[:, k:], lab[:, :-k]).ravel() ** 2 for k in strides]
    scale = 1 / (sum(float(contrast.mean()) for contrast in contrasts) + 1e-4)
    limits = [(np.exp(-(contrast * scale).clip(0, 20)) + _FLOOR) * (weight / _STEP_SIZE) for contrast in contrasts]
    limits[0][width - 1 :: width] = 0  # the end of a row is no neighbour of the next row's start
    links = [(k, np.zeros_like(limit), -limit, limit) for k, limit in zip(strides, limits, strict=True)]

    field, divergence = log_odds.ravel(), np.empty(log_odds.size, np.float32)
    for _ in range(_STEPS):
        divergence[:] = 0
        for k, dual, low, high in links:
            dual += field[k:]
            dual -= field[:-k]
            np.minimum(np.maximum(dual, low, out=dual), high, out=dual)
            divergence[:-k] += dual
            divergence[k:] -= dual
        field = log_odds.ravel() + _STEP_SIZE * divergence
    return field.reshape(log_odds.shape)
