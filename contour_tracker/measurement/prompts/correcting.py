"""Applies clicks to a mask, so that one on the object only adds to it, and one off the object only takes from it."""

from collections.abc import Callable

import numpy as np

from contour_tracker.arrays import Array, Mask, Points, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

# Takes a region, a click that it contradicts, whether that is on the object, and the clicks on and off the object
# that it agrees with. Gives the part that the click means. It may overlap what is right already.
PartFinder = Callable[[Region, Vector, bool, Points, Points], Region]

_RADIUS, _LEAST_RADIUS = 0.05, 2.0  # of the patch that a click claims: in target sizes, and in pixels


def corrected(region: Region, include: Points, exclude: Points, shape: Shape, find: PartFinder) -> Region:
    """The region with every click on its own side of the boundary. Clicks are N x 2 pixels on an image of this shape.

    A click that the region agrees with changes nothing. Any other turns over one connected part: the one that
    `find` gives, or else a small patch.
    """
    clicks = np.vstack([include, exclude])
    pixels = np.floor(clicks + 0.5).clip(0, np.array(shape[::-1]) - 1).astype(int)
    is_on, mask = np.arange(len(clicks)) < len(include), _pixels(region, shape)
    for i, (x, y) in enumerate(pixels):
        is_met = mask[pixels[:, 1], pixels[:, 0]] == is_on
        if is_met[i]:
            continue
        part = _pixels(find(region, clicks[i], is_on[i], clicks[is_met & is_on], clicks[is_met & ~is_on]), shape)
        radius = max(_RADIUS * region.size, _LEAST_RADIUS)
        for j in [i, *np.flatnonzero(is_met & (is_on != is_on[i]))]:
            if part[pixels[j, 1], pixels[j, 0]] != (j == i):
                _paint(part, pixels[j], radius, pixels[is_on != is_on[j]], j == i)
        clicked = np.zeros(shape, bool)
        clicked[y, x] = True
        mask[connected_to(part & (mask != is_on[i]), clicked, 1e-9)] = is_on[i]
        region = Region.from_mask(mask)
    return region


def _pixels(region: Region, shape: Shape) -> Mask:
    box, codes = region.enlarged(shape)
    mask = np.zeros(shape, bool)
    mask[box.slices] = codes >= 128
    return mask


def _paint(mask: Mask, pixel: Array, radius: float, opposed: Array, value: bool) -> None:
    """Sets a round patch, as far as it is nearer to its own pixel than to any opposed one."""
    patch = Box(pixel[0], pixel[1], 1, 1).grown(int(radius)).clipped(mask.shape)
    points = Window.of_box(patch).grid() + patch[:2]
    others = np.linalg.norm(points[:, :, None] - opposed, axis=3).min(axis=2, initial=radius)
    mask[patch.slices][np.linalg.norm(points - pixel, axis=2) < others] = value
