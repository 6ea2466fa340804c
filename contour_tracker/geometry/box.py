"""Upright rectangles of whole pixels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Mask, Shape


class Box(NamedTuple):
    """`width` by `height` pixels, the top-left one at column `x` and row `y`."""

    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        """As the command line takes it."""
        return f"{self.x},{self.y},{self.width},{self.height}"

    @classmethod
    def bounding(cls, mask: Mask) -> "Box":
        """The smallest box that holds every nonzero pixel; all zeros if there is none."""
        rows = np.flatnonzero(mask.any(axis=1))  # OpenCV 4.5's boundingRect is wrong for narrow masks
        if not rows.size:
            return cls(0, 0, 0, 0)
        columns = np.flatnonzero(mask[rows[0] : rows[-1] + 1].any(axis=0))
        return cls(int(columns[0]), int(rows[0]), int(columns[-1] - columns[0]) + 1, int(rows[-1] - rows[0]) + 1)

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        """The index that takes this box from an image."""
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)

    def grown(self, margin: int) -> "Box":
        return Box(self.x - margin, self.y - margin, self.width + 2 * margin, self.height + 2 * margin)

    def intersection(self, other: "Box") -> "Box":
        """The pixels in both boxes; all zeros if there is none."""
        left, right = max(self.x, other.x), min(self.x + self.width, other.x + other.width)
        top, bottom = max(self.y, other.y), min(self.y + self.height, other.y + other.height)
        return Box(left, top, right - left, bottom - top) if left < right and top < bottom else Box(0, 0, 0, 0)

    def clipped(self, shape: Shape) -> "Box":
        """The part that lies on an image of this height and width."""
        return self.intersection(Box(0, 0, shape[1], shape[0]))

    def relative_to(self, other: "Box") -> "Box":
        return self._replace(x=self.x - other.x, y=self.y - other.y)


def box_overlap(first: Sequence[float], second: Sequence[float]) -> float:
    """Intersection over union of two boxes, whose x, y, width and height need not be whole. 1 if both are empty."""
    sides = (min(first[i] + first[i + 2], second[i] + second[i + 2]) - max(first[i], second[i]) for i in (0, 1))
    shared = math.prod(max(side, 0) for side in sides)
    union = math.prod(first[2:]) + math.prod(second[2:]) - shared
    return shared / union if union else 1.0
