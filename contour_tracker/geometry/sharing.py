"""How much of one region lies on another."""

import numpy as np

from contour_tracker.geometry.region import Region


def share_on(region: Region, other: Region) -> float:
    """The share of a region's area that lies on another; 0 if it has none."""
    return np.count_nonzero(other.on(region.window).mask & region.mask) / max(np.count_nonzero(region.mask), 1)


def overlap(region: Region, other: Region) -> float:
    """Intersection over union, for regions that are not both empty."""
    shared = share_on(region, other) * region.ellipse.area
    return min(shared / max(region.ellipse.area + other.ellipse.area - shared, 1e-9), 1.0)
