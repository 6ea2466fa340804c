"""How large an object usually appears, so that a mask of only a part of it can be recognised as such."""

import math

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.region import Region

_GROWTH, _RECESSION = 0.2, 0.4  # shares of a change that are followed on each frame
_ACROSS = np.arange(4) * math.pi / 4


class Extent:
    """Something in front of an object narrows its mask in one direction, whereas distance shrinks it in all.

    Only the second makes the usual size follow at once.
    """

    def __init__(self, region: Region) -> None:
        self.area, self._breadths = region.ellipse.area, _breadths(region)

    @property
    def size(self) -> float:
        return math.sqrt(self.area)

    def share(self, region: Region) -> float:
        return region.ellipse.area / self.area

    def follow(self, region: Region, forgetting: float, may_recede: bool = True) -> None:
        """Takes in a view of the target. What is missing from it is forgotten by a share `forgetting`."""
        breadths = _breadths(region)
        if may_recede:
            scale = 1 + _RECESSION * min(float((breadths / self._breadths).max()) - 1, 0)
            self.area, self._breadths = self.area * scale**2, self._breadths * scale
        rate = _GROWTH if region.ellipse.area > self.area else min(forgetting, 1)
        self.area += rate * (region.ellipse.area - self.area)
        self._breadths += rate * (breadths - self._breadths)


def _breadths(region: Region) -> Array:
    """The width of the region's ellipse in four directions."""
    ellipse = region.ellipse
    turns = _ACROSS - ellipse.theta
    return np.hypot(ellipse.major_axis * np.cos(turns), ellipse.minor_axis * np.sin(turns)) + 1e-3
