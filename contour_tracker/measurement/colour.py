"""Differences of colour, in CIE Lab as OpenCV codes it in bytes."""

import cv2
import numpy as np

from contour_tracker.arrays import Field, Image

# How much of L, a and b makes a clear difference. Lightness counts for less, since shade and shine change it.
LAB_UNITS = np.array([50, 12, 12], np.float32)
_WEIGHTS = LAB_UNITS**-2


def colour_distance(first: Image, second: Image) -> Field:
    """H x W: the distance between two Lab images at each cell, in `LAB_UNITS`."""
    return np.sqrt(squared_colour_distance(first, second))


def squared_colour_distance(first: Image, second: Image) -> Field:
    difference = cv2.absdiff(first, second).astype(np.float32).reshape(-1, 3)
    difference *= difference
    return np.dot(difference, _WEIGHTS).reshape(first.shape[:2])
