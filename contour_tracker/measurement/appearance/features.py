"""What each cell of a view looks like: its colour and texture at several scales."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.measurement.frame import View

_ROOT = np.round(np.sqrt(np.arange(256) * 255)).astype(np.uint8)  # spreads out the weak textures

# Features come in groups of four bytes. These are each group's typical values, and the spreads that count as 1.
_COLOUR = (125, 128, 128, 60), (50, 12, 12, 50)
_ENERGY = (60, 60, 60, 60), (45, 45, 45, 45)
_LAYOUT = (128, 128, 80, 80), (40, 40, 45, 45)
_CENTRE, _SPREAD = np.hstack([_COLOUR, _COLOUR, _COLOUR, _COLOUR, _ENERGY, _LAYOUT]).astype(np.float32)
_CENTRES, _GAINS = np.tile([_CENTRE, 1 / _SPREAD], 1024)  # one long row is thrice as quick as broadcasting short ones


class Features:
    """A view's features. They are kept as bytes, which OpenCV filters several times faster than floats.

    The first 16 are L, a, b and roughness at four scales, from one cell to about twenty. Then come the strength of
    edges in four directions, and the signed and mean slopes of lightness at a coarse scale.
    """

    COUNT = len(_CENTRE)
    LOCAL_COLOUR = 12  # the first so many describe colour within a few cells
    SURFACE = (*range(8), *range(16, 20))  # colour and texture that reach no more than two or three cells
    LIGHTNESS = slice(0, 16, 4)
    CHROMA = slice(1, 16, 4), slice(2, 16, 4)

    def __init__(self, view: View) -> None:
        height, width = view.window.shape
        lightness, a, b = cv2.split(view.lab)
        roughness = cv2.convertScaleAbs(cv2.absdiff(lightness, cv2.blur(lightness, (3, 3))), alpha=6)
        colour = cv2.merge([lightness, a, b, cv2.LUT(roughness, _ROOT)])
        near = cv2.GaussianBlur(colour, (5, 5), 0)
        half = cv2.resize(near, (width // 2, height // 2))
        quarter = cv2.resize(half, (width // 4, height // 4))
        groups = [
            colour,
            near,
            cv2.resize(cv2.GaussianBlur(half, (7, 7), 1.4), (width, height)),
            cv2.resize(cv2.GaussianBlur(quarter, (11, 11), 2.5), (width, height)),
            _edge_energy(lightness),
            cv2.resize(_layout(cv2.extractChannel(quarter, 0)), (width, height)),
        ]
        self._table = cv2.merge([group.view(np.int32) for group in groups]).reshape(-1, len(groups))

    def at(self, cells: Array) -> Array:
        """N x COUNT: the features, of about unit spread, of the cells with these flat indices."""
        values = self._table.take(cells, axis=0).view(np.uint8).astype(np.float32)
        flat = values.reshape(-1)
        for start in range(0, len(flat), len(_CENTRES)):
            part = flat[start : start + len(_CENTRES)]
            part -= _CENTRES[: len(part)]
            part *= _GAINS[: len(part)]
        return values


def _edge_energy(lightness: Image) -> Array:
    dx, dy = cv2.spatialGradient(lightness)
    directions = [(dx, 1.0), (dy, 1.0), (dx + dy, 0.5**0.5), (dx - dy, 0.5**0.5)]
    energy = cv2.merge([cv2.convertScaleAbs(slope, alpha=gain) for slope, gain in directions])
    return cv2.LUT(cv2.blur(energy, (5, 5)), _ROOT)


def _layout(lightness: Image) -> Array:
    slopes = cv2.spatialGradient(lightness)
    signed = [(slope // 4 + 128).astype(np.uint8) for slope in slopes]
    strength = [cv2.LUT(cv2.blur(cv2.convertScaleAbs(slope, alpha=0.5), (3, 3)), _ROOT) for slope in slopes]
    return cv2.merge(signed + strength)
