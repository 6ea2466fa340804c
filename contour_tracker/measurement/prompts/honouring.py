"""Sees to it that every click ends up on its own side of the mask's boundary."""

import numpy as np

from contour_tracker.arrays import Points, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

_RADIUS, _LEAST_RADIUS = 0.05, 2.0  # of the patch that a click claims: in target sizes, and in pixels


def honoured(region: Region, include: Points, exclude: Points, shape: Shape) -> Region:
    """The region, with a small patch turned over around each click that it gets wrong. Clicks lie on the image."""
    pixels = np.floor(np.vstack([include, exclude]) + 0.5).clip(0, np.array(shape[::-1]) - 1).astype(int)
    is_on = np.arange(len(pixels)) < len(include)
    box, codes = region.enlarged(shape)
    mask = np.zeros(shape, bool)
    mask[box.slices] = codes >= 128
    wrong = np.flatnonzero(mask[pixels[:, 1], pixels[:, 0]] != is_on)
    if not wrong.size:
        return region
    radius = max(_RADIUS * region.size, _LEAST_RADIUS)
    for i in wrong:
        patch = Box(pixels[i, 0], pixels[i, 1], 1, 1).grown(int(radius)).clipped(shape)
        points = Window.of_box(patch).grid() + patch[:2]
        others = np.linalg.norm(points[:, :, None] - pixels[is_on != is_on[i]], axis=3).min(axis=2, initial=radius)
        mask[patch.slices][np.linalg.norm(points - pixels[i], axis=2) < others] = is_on[i]
    return Region.from_mask(mask)
