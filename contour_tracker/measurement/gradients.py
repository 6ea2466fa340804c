"""The edges of an image by direction, whatever its light."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image

DIRECTIONS = 8

_ANGLES = np.arange(DIRECTIONS) * 2 * np.pi / DIRECTIONS
_UNIT_VECTORS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).astype(np.float32)
_LEAST_COSINE = 0.7  # between a gradient and a direction that it counts toward
_NEIGHBOURHOOD = 11, 11  # pixels whose mean strength counts as 1
_FAINT = 15  # a strength that is added to that mean, so that noise on a plain surface stays weak
_STRONGEST = 1.5


def oriented_gradients(grey: Image, cell: int) -> Array:
    """DIRECTIONS x H/cell x W/cell: the mean strength of edges in each square of `cell` pixels, much as in HOG."""
    gradient = np.array(cv2.spatialGradient(grey), np.float32)
    strength = np.sqrt(gradient[0] ** 2 + gradient[1] ** 2)
    oriented = np.dot(_UNIT_VECTORS, gradient.reshape(2, -1)).reshape(DIRECTIONS, *grey.shape)
    oriented -= _LEAST_COSINE * strength
    oriented *= (1 / (1 - _LEAST_COSINE)) / (cv2.blur(strength, _NEIGHBOURHOOD) + _FAINT)
    stacked = oriented.reshape(-1, grey.shape[1]).clip(0, _STRONGEST)
    pooled = cv2.resize(stacked, None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
    return pooled.reshape(DIRECTIONS, -1, pooled.shape[1])
