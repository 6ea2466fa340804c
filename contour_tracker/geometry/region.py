"""A soft shape in the image: the form in which every part of the package hands a target to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Points, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour, iso_contours
from contour_tracker.geometry.fields import coverage
from contour_tracker.geometry.moments import Ellipse, moment_ellipse
from contour_tracker.geometry.window import Window

CERTAIN = 6.0  # log-odds beyond this mean no more: 255 or 0 as a byte of probability

# Log-odds are enlarged as bytes, which is several times quicker than as floats, and then looked up.
_PER_LOG_ODDS = 127.5 / CERTAIN
_PROBABILITY = np.round(255 / (1 + np.exp((127.5 - np.arange(256)) / _PER_LOG_ODDS))).astype(np.uint8)
_PROBABILITY[[0, -1]] = 0, 255


@dataclass(frozen=True, eq=False)
class Region:
    """Log-odds of being on the object, over a window: positive inside. Nothing beyond the window is on it."""

    window: Window
    log_odds: Field

    @classmethod
    def from_mask(cls, mask: Mask, window: Window | None = None) -> "Region":
        """A mask over a window, or else over the image itself."""
        if window is None:
            box = Box.bounding(mask).grown(1).clipped(mask.shape)
            window, mask = Window.of_box(box), mask[box.slices]
        return cls(window, mask.astype(np.float32) * np.float32(2 * CERTAIN) - np.float32(CERTAIN))

    @classmethod
    def from_polygons(cls, polygons: Sequence[Points], window: Window) -> "Region":
        """The inside of closed curves, given in image pixels, to a fraction of a cell."""
        covered = coverage([window.from_image(polygon) for polygon in polygons], window.shape)
        return cls(window, (2 * covered - 1) * np.float32(CERTAIN))

    @cached_property
    def mask(self) -> Mask:
        """Which of the window's cells are inside."""
        return self.log_odds > 0

    @property
    def empty(self) -> bool:
        return self.ellipse.area == 0

    @cached_property
    def ellipse(self) -> Ellipse:
        return moment_ellipse(self.mask.view(np.uint8), self.window)

    @property
    def centre(self) -> Vector:
        return np.array([self.ellipse.x, self.ellipse.y])

    @property
    def size(self) -> float:
        """The square root of the area, in pixels."""
        return math.sqrt(self.ellipse.area)

    @cached_property
    def box(self) -> Box:
        """The pixels that the inside cells span. It may reach beyond the image."""
        cells, step = Box.bounding(self.mask), self.window.step
        x, y = self.window.x + step * (cells.x - 0.5) + 0.5, self.window.y + step * (cells.y - 0.5) + 0.5
        left, top = math.floor(x + 1e-6), math.floor(y + 1e-6)
        right, bottom = math.ceil(x + step * cells.width - 1e-6), math.ceil(y + step * cells.height - 1e-6)
        return Box(left, top, right - left, bottom - top)

    def shifted(self, shift: Vector) -> "Region":
        return Region(self.window.shifted(shift), self.log_odds)

    def on(self, window: Window) -> "Region":
        """The same shape over another window."""
        return self if window == self.window else Region(window, window.take(self.log_odds, self.window, -CERTAIN))

    def within(self, allowed: Mask) -> "Region":
        """The shape less the cells that are not allowed. Other cells keep their log-odds."""
        return Region(self.window, np.where(self.mask & ~allowed, np.float32(-CERTAIN), self.log_odds))

    def contours(self) -> list[Contour]:
        """The 50% iso-lines, in image pixels."""
        curves = iso_contours(self.log_odds.clip(-CERTAIN, CERTAIN))
        return [replace(curve, points=self.window.to_image(curve.points)) for curve in curves]

    def enlarged(self, shape: Shape) -> tuple[Box, Array]:
        """A box on an image of this shape, and its pixels' log-odds coded as bytes: 128 and above is inside."""
        box = self.box.grown(math.ceil(self.window.step)).clipped(shape)
        if self.empty or not box.area:
            return Box(0, 0, 0, 0), np.zeros((0, 0), np.uint8)
        codes = np.ceil(self.log_odds * _PER_LOG_ODDS + 127).clip(0, 255).astype(np.uint8)
        # Resizing is far quicker than warping, so large cells are warped part of the way and resized the rest.
        k = math.ceil(self.window.step / 2)
        coarse = Window(box.x + (k - 1) / 2, box.y + (k - 1) / 2, k, -(-box.width // k), -(-box.height // k))
        codes = cv2.resize(coarse.take(codes, self.window, 0), None, fx=k, fy=k)
        return box, codes[: box.height, : box.width]


def decode_probability(codes: Array) -> Array:
    """The probabilities, as bytes, for the codes of `Region.enlarged`. 128 and above is still inside."""
    return cv2.LUT(codes, _PROBABILITY) if codes.size else codes
