"""How much of one region lies on another, or on the image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region


def share_on(region: Region, other: Region) -> float:
    """The share of a region's area that lies on another; 0 if it has none."""
    if not region.box.intersection(other.box).area:
        return 0.0
    return np.count_nonzero(other.on(region.window).mask & region.mask) / max(np.count_nonzero(region.mask), 1)


def overlap(region: Region, other: Region) -> float:
    """Intersection over union, for regions that are not both empty."""
    shared = share_on(region, other) * region.ellipse.area
    return min(shared / max(region.ellipse.area + other.ellipse.area - shared, 1e-9), 1.0)


def shape_overlap(region: Region, other: Region) -> float:
    """The `overlap` of two regions that are not empty, once the first has the other's centre and size."""
    window, scale = region.window, other.size / region.size
    x, y = other.centre + scale * (window.origin - region.centre)
    return overlap(other, Region(replace(window, x=x, y=y, step=scale * window.step), region.log_odds))


def mutual_share(one: Region, other: Region) -> float:
    """The larger of the shares that each of two regions has on the other."""
    return max(share_on(one, other), share_on(other, one))


def is_cut(region: Region, shape: Shape) -> bool:
    """Whether a region reaches the border of an image, so that more of its object may lie beyond."""
    box = region.box.grown(2)
    return box.clipped(shape) != box


def shows_any(box: Box, regions: Sequence[Region]) -> bool:
    """Whether a box takes in a part of any of the regions' boxes."""
    return any(region.box.intersection(box).area for region in regions)
