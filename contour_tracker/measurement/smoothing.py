"""Smoothing of evidence that stops at the image's edges."""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.measurement.frame import View

_STEPS = 16
_STEP_SIZE = 0.24  # the dual ascent converges below 1/4
_FLOOR = 0.05  # share of the weight that a boundary costs even along the strongest edge


def smooth(log_odds: Field, view: View, weight: float) -> Field:
    """Total variation denoising by projected dual ascent (Chambolle 2005).

    The result's zero level approaches the minimum cut in which a cell of boundary costs `weight` across flat image,
    and little along an edge.
    """
    width = view.window.width
    # On the flattened field, a cell's right and lower neighbours are contiguous slices, which is far quicker.
    strides = 1, width
    lab = view.lab.reshape(1, -1, 3)
    contrasts = [colour_distance(lab[:, k:], lab[:, :-k]).ravel() ** 2 for k in strides]
    scale = -1 / (sum(float(c.mean()) for c in contrasts) + 1e-4)
    limits = [(np.exp(np.maximum(c * scale, -20)) + _FLOOR) * (weight / _STEP_SIZE) for c in contrasts]
    limits[0][width - 1 :: width] = 0  # the end of a row is no neighbour of the next row's start
    flows = [np.zeros_like(limit) for limit in limits]
    floors = [-limit for limit in limits]
    start = log_odds.ravel()
    field, divergence = start, np.empty_like(start)
    for _ in range(_STEPS):
        divergence[:] = 0
        for k, flow, floor, limit in zip(strides, flows, floors, limits, strict=True):
            flow += field[k:]
            flow -= field[:-k]
            np.minimum(np.maximum(flow, floor, out=flow), limit, out=flow)
            divergence[:-k] += flow
            divergence[k:] -= flow
        field = start + _STEP_SIZE * divergence
    return field.reshape(log_odds.shape)


_UNITS = np.array([[1 / 50, 1 / 12, 1 / 12]], np.float32) ** 2


def colour_distance(first: Field, second: Field) -> Field:
    """Between two Lab images, in units of a clear difference."""
    difference = cv2.absdiff(first, second).astype(np.float32, copy=False)
    return np.sqrt(np.dot((difference * difference).reshape(-1, 3), _UNITS[0])).reshape(first.shape[:2])
