"""What each cell of a view looks like: its colour and texture at several scales."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.measurement.frame import View

_ROOT = np.round(np.sqrt(np.arange(256) * 255)).astype(np.uint8)  # spreads out the weak textures
_COARSE = 4  # cells to a cell of the coarse scale

# For each group of four bytes, their typical values and the spreads that count as one unit.
_COLOUR = (125, 128, 128, 60), (50, 12, 12, 50)
_ENERGY = (60, 60, 60, 60), (45, 45, 45, 45)
_LAYOUT = (128, 128, 80, 80), (40, 40, 45, 45)
_CENTRE, _SPREAD = np.hstack([_COLOUR, _COLOUR, _COLOUR, _COLOUR, _ENERGY, _LAYOUT]).astype(np.float32)


class Features:
    """A view's features. They are kept as bytes, which OpenCV filters several times faster than floats."""

    COUNT = len(_CENTRE)

    def __init__(self, view: View) -> None:
        height, width = view.window.shape
        lightness, a, b = cv2.split(view.lab)
        dx, dy = _gradients(lightness, 1.0)
        energy = cv2.merge(
            [cv2.convertScaleAbs(d, alpha=k) for d, k in [(dx, 1), (dy, 1), (dx + dy, 0.7), (dx - dy, 0.7)]]
        )
        edges = cv2.LUT(cv2.convertScaleAbs(cv2.absdiff(lightness, cv2.blur(lightness, (3, 3))), alpha=6), _ROOT)
        colour = cv2.merge([lightness, a, b, edges])

        near = cv2.GaussianBlur(colour, (5, 5), 0)
        half = cv2.resize(near, (width // 2, height // 2), interpolation=cv2.INTER_LINEAR)
        coarse = cv2.resize(half, (width // _COARSE, height // _COARSE), interpolation=cv2.INTER_LINEAR)
        slopes = _gradients(np.ascontiguousarray(coarse[..., 0]), 1.0)
        layout = [cv2.add(d // 4, 128, dtype=cv2.CV_8U) for d in slopes]
        layout += [cv2.LUT(cv2.blur(cv2.convertScaleAbs(d, alpha=0.5), (3, 3)), _ROOT) for d in slopes]
        groups = [
            colour,
            near,
            cv2.resize(cv2.GaussianBlur(half, (7, 7), 1.4), (width, height)),
            cv2.resize(cv2.GaussianBlur(coarse, (11, 11), 2.5), (width, height)),
            cv2.LUT(cv2.blur(energy, (5, 5)), _ROOT),
            cv2.resize(cv2.merge(layout), (width, height)),
        ]
        self._table = np.stack([group.view(np.uint32).ravel() for group in groups], axis=1)

    def at(self, cells: Array) -> Array:
        """N x COUNT: the features, of about unit spread, of the cells with these flat indices."""
        values = self._table.take(cells, axis=0).view(np.uint8).astype(np.float32)
        values -= _CENTRE
        values *= 1 / _SPREAD
        return values


def _gradients(plane: Image, scale: float) -> tuple[Array, Array]:
    return cv2.spatialGradient(plane)
