"""Smoothing of evidence that stops at the image's edges."""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.measurement.colour import squared_colour_distance
from contour_tracker.measurement.frame import View

_STEPS = 10  # far from converged, which spares thin parts
_UNIT, _RANGE = 64, 30  # steps to a unit of log-odds, and the most that is kept: a weight up to 20 cannot overflow
_FLOOR = 0.05  # share of the weight that a boundary costs even along the strongest edge


def smooth(log_odds: Field, view: View, weight: float) -> Field:
    """Total variation denoising, by projected dual ascent in steps of 1/4 (Chambolle 2005).

    It moves the zero level toward the minimum cut in which a cell of boundary costs `weight` across flat image, and
    little along an edge.
    """
    width = view.window.width
    strides = 1, width  # in the flattened field, the right and lower neighbours are contiguous slices, which is quick
    lab = view.lab.reshape(1, -1, 3)
    contrasts = [squared_colour_distance(lab[:, k:], lab[:, :-k]).ravel() for k in strides]
    scale = 1 / (sum(cv2.mean(contrast)[0] for contrast in contrasts) + 1e-4)

    # In 16-bit fixed point, which takes half the time of floats. Each dual is held at four times its value.
    limits = [((np.exp(contrast * -scale) + _FLOOR) * (4 * weight * _UNIT)).astype(np.int16) for contrast in contrasts]
    limits[0][width - 1 :: width] = 0  # the end of a row is no neighbour of the next row's start
    links = [(k, np.zeros_like(limit), -limit, limit) for k, limit in zip(strides, limits, strict=True)]
    start = (log_odds.ravel().clip(-_RANGE, _RANGE) * _UNIT).astype(np.int16)
    field, divergence = start, np.empty_like(start)
    for _ in range(_STEPS):
        divergence[:] = 2  # rounds the division
        for k, dual, low, high in links:
            dual += field[k:]
            dual -= field[:-k]
            np.minimum(np.maximum(dual, low, out=dual), high, out=dual)
            divergence[:-k] += dual
            divergence[k:] -= dual
        field, previous = start + (divergence >> 2), field
    # At this step size a chequered pattern alternates without dying out. The mean of two steps is free of it.
    return (field + previous).reshape(log_odds.shape) * np.float32(0.5 / _UNIT)
