"""Histograms of colour and of gradient direction over small patches, as features for a forest."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.papers.forest import LEVELS

STRIDE = 2  # cells between patches: the first is centred on the view's first cell

_COLOUR_BINS, _DIRECTION_BINS = 8, 9
_FLAT = 12.0  # grey levels per cell: gradients well below this are taken for noise

# Each byte's share in each bin. A value is split between the two nearest bins, and hue runs round a circle.
_GAPS = np.abs(np.arange(256) - np.linspace(0, 255, _COLOUR_BINS)[:, None]) * (_COLOUR_BINS - 1) / 255
_LINEAR_BINS = np.round(255 * (1 - _GAPS).clip(0)).astype(np.uint8)


def _circular_bins(count: int) -> Array:
    gaps = np.abs((np.arange(256) * count / 256 - np.arange(count)[:, None] + count / 2) % count - count / 2)
    return np.round(255 * (1 - gaps).clip(0)).astype(np.uint8)


_HUE_BINS, _ANGLE_BINS = _circular_bins(_COLOUR_BINS), _circular_bins(_DIRECTION_BINS)
_ROOT_LEVELS = (np.sqrt(np.arange(256) / 256) * LEVELS).astype(np.uint8)


def colour_histograms(view: View, colour: bool) -> Array:
    """F x H x W: eight bins for each of lightness, hue and saturation; without `colour`, for lightness alone."""
    if not colour:
        return np.array([_pool(cv2.LUT(view.grey, shares)) for shares in _LINEAR_BINS]) // (256 // LEVELS)
    hue, lightness, saturation = cv2.split(cv2.cvtColor(view.bgr, cv2.COLOR_BGR2HLS_FULL))
    channels = ((lightness, _LINEAR_BINS), (hue, _HUE_BINS), (saturation, _LINEAR_BINS))
    return np.array([_pool(cv2.LUT(values, shares)) for values, bins in channels for shares in bins]) // (256 // LEVELS)


def gradient_histograms(view: View) -> Array:
    """9 x H x W: how much gradient each patch has in each unsigned direction (HoG)."""
    x, y = image_gradient(view.grey)
    magnitude, angle = np.sqrt(x * x + y * y), np.arctan2(y, x) + np.float32(np.pi)
    direction = (angle * np.float32(256 / np.pi)).astype(np.int32).astype(np.uint8)  # wraps round at pi
    strength = (255 * magnitude / (magnitude + np.float32(_FLAT))).astype(np.uint8)
    votes = (cv2.multiply(cv2.LUT(direction, shares), strength, scale=1 / 255) for shares in _ANGLE_BINS)
    return _ROOT_LEVELS.take([_pool(vote) for vote in votes])


def image_gradient(field: Array) -> tuple[Field, Field]:
    """The derivatives along x and y, per cell."""
    return cv2.Sobel(field, cv2.CV_32F, 1, 0, scale=1 / 8), cv2.Sobel(field, cv2.CV_32F, 0, 1, scale=1 / 8)


def _pool(votes: Array) -> Array:
    """The mean over each 9 x 9 patch. Its middle counts most, which keeps the object's boundary in place."""
    return cv2.GaussianBlur(cv2.pyrDown(votes), (3, 3), 0)
