"""A rigid template of the target, with a place and a scale of its own. It checks the mask, and does not follow it."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.correlation import Patch, PlaceFilter, ScaleFilter

_LEARN_EVERY = 2  # frames; the scale is measured on those that are to be learned, and at least every other
_MATCHES, _CERTAINTY_RATE = (0.65, 0.95), 0.3  # between these matches, certainty rises from 0 to 1

# The shares by which it gives way to the mask on each frame: when it is certain, and when it is not at all.
_YIELD_PLACE, _YIELD_SIDES, _YIELD_SHAPE = (0.01, 0.31), (0.0, 0.12), (0.005, 0.105)
_SHRINKING = 0.4  # of that share, since a mask is more often too small than too large

# The shape lies on a grid of its own, which spans one and a half boxes.
_GRID, _SPAN = 48, 1.5
_ACROSS = np.abs(np.arange(_GRID, dtype=np.float32) - (_GRID - 1) / 2) * (2 * _SPAN / _GRID)  # 1 on the box's side

# The prior, in log-odds: by how often a cell has been on the target, from -1 to 1, and by where it lies in the box.
_OFTEN, _OFTEN_PRIOR = (-1, -0.7, 0.3, 1), (-0.5, 0, 0, 0.8)
_BEYOND = ((np.maximum(_ACROSS, _ACROSS[:, None]) - 1.1) / 0.2).clip(0, 1)
_BOX_PRIOR = 0.7 * (1 - _ACROSS**2 - _ACROSS[:, None] ** 2).clip(0) - 2.0 * _BEYOND


class Template:
    """The better it matches, the more weight its shape gets. So it steadies a mug's mask, but not a dancer's.

    Attributes:
        match: Its response on the last frame: about 1 on the very pattern, and under 0.5 on anything else.
        zoom: The factor by which its box grew on that frame.
        certainty: From 0 to 1: how well it has matched of late.
    """

    def __init__(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._centre, self._sides = _centre_and_sides(box or region.box)
        self.match, self.zoom, self.certainty, self._frames, self._scaled = 1.0, 1.0, 0.5, 0, True
        self._patch = Patch(frame, self._centre, self._sides)
        self._place, self._scale = (
            PlaceFilter(self._patch, self._support(region)),
            ScaleFilter(self._patch, self._sides),
        )
        self._shape = self._shape_of(region)
        self._prior = _prior(self._shape)

    def find(self, frame: Frame, guess: Vector) -> Vector:
        """How far the target has moved, in image pixels, given a guess at that."""
        before, self._patch = self._centre, Patch(frame, self._centre + guess, self._sides)
        self._centre, self.match = self._place.find(self._patch)
        self._scaled = (self._frames + 1) % _LEARN_EVERY == 0 or not self._scaled
        self.zoom = self._scale.find(self._patch, self._centre, self._sides) if self._scaled else 1.0
        self._sides = self._sides * self.zoom
        self.certainty += _CERTAINTY_RATE * (float(np.interp(self.match, _MATCHES, (0, 1))) - self.certainty)
        return self._centre - before

    def prior(self, window: Window, weight: float) -> Field:
        """The log-odds of the target over a window of the frame last searched."""
        field = self._prior * np.float32(weight * self.certainty)
        return cv2.warpAffine(field, self._from_grid(window), window.shape[::-1], borderMode=cv2.BORDER_REPLICATE)

    def learn(self, region: Region) -> None:
        """Takes in the target's mask on that frame."""
        doubt, (centre, sides) = (1 - self.certainty) ** 2, _centre_and_sides(region.box)
        place, size, shape = (low + doubt * (high - low) for low, high in (_YIELD_PLACE, _YIELD_SIDES, _YIELD_SHAPE))
        self._centre = self._centre + place * (centre - self._centre)
        self._sides = self._sides * (sides / self._sides) ** np.where(sides < self._sides, _SHRINKING * size, size)
        self._frames += 1
        if self._frames % _LEARN_EVERY == 0:
            self._shape += _LEARN_EVERY * shape * (self._shape_of(region) - self._shape)
            self._prior = _prior(self._shape)
            self._place.learn(self._patch, self._centre, self._support(region))
            self._scale.learn(self._sides)

    def _support(self, region: Region) -> Field:
        centred = self._patch.window.shifted(self._centre - self._patch.centre)
        return cv2.dilate(region.on(centred).mask.astype(np.float32), None)

    def _shape_of(self, region: Region) -> Field:
        matrix, flags = self._from_grid(region.window), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(region.log_odds.clip(-1, 1), matrix, (_GRID, _GRID), flags=flags, borderValue=-1)

    def _from_grid(self, window: Window) -> Array:
        cell = _SPAN * self._sides / _GRID
        return np.column_stack([np.diag(cell / window.step), window.from_image(self._centre - (_GRID - 1) / 2 * cell)])


def _prior(shape: Field) -> Field:
    return np.interp(cv2.GaussianBlur(shape, (0, 0), 2), _OFTEN, _OFTEN_PRIOR).astype(np.float32) + _BOX_PRIOR


def _centre_and_sides(box: Box) -> tuple[Vector, Vector]:
    sides = np.array([box.width, box.height], float)
    return (box.x, box.y) + (sides - 1) / 2, sides
