"""How much of an image SAM 2 is shown. A pass costs in proportion to its tiles, so this decides the time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.crops import crop_around, to_crop
from contour_tracker.measurement.shared_crops import hull
from contour_tracker.models.sam2.layout import TILE

MARGIN = 0.3  # target sizes added to a crop's sides

_LARGE_CROP = 192  # pixels: a shorter crop has less detail, and needs only a smaller square
_LEAST_SHARE = 0.7  # of the usual size: below it, the network loses the target's extremities
_REACH, _LEAST_REACH = 0.04, 12  # about the expected mask: as a share of the crop, and in the image's pixels
_CELLS = TILE // 4  # of a mask, along a tile's side
_CONTEXT = 0.5  # target sizes about each target that are looked at on a shared crop
_RECALL, _OVERHEAD = 0.5, 4  # what a target costs, in encoded tiles: for each tile that it attends to, and once


class Detail(NamedTuple):
    """How finely a shared crop shows its targets.

    Attributes:
        scale: The least share of the scale that each would have on a crop of its own.
        small_crop: In pixels. A smaller crop of its own counts as this large.
        least, most: The side of the square, as a share of the usual one. Targets that need more do not share it.
    """

    scale: float
    small_crop: int
    least: float
    most: float


FINE, HURRIED = Detail(1.0, 64, 1.0, 1.75), Detail(0.55, 112, 0.7, 1.25)  # the second takes half the time


class Expected(NamedTuple):
    """Where a target is foreseen, and the `room` in x and y for a part of it that may be hidden on either side."""

    region: Region
    room: Array

    @property
    def box(self) -> Box:
        return Box(*(self.region.box[:2] - self.room), *(self.region.box[2:] + 2 * self.room))


class Focus(NamedTuple):
    """A crop, and the side of the square that it is scaled to. Each set of tiles is a mask, or None for all of them.

    Attributes:
        tiles: Those that are encoded.
        attended: For each target on the crop, those of the encoded tiles that its memory is compared with.
    """

    crop: Box
    size: int
    tiles: Mask | None = None
    attended: Sequence[Mask | None] = (None,)

    @property
    def cost(self) -> float:
        """In encoded tiles."""
        encoded = (self.size // TILE) ** 2 if self.tiles is None else np.count_nonzero(self.tiles)
        recalled = (encoded if own is None else np.count_nonzero(own) for own in self.attended)
        return encoded + sum(_RECALL * count + _OVERHEAD for count in recalled)


def square_size(crop: Box, usual: int) -> int:
    """The side of the square to which one target's crop is scaled."""
    return TILE * math.ceil(usual * np.clip(max(crop[2:]) / _LARGE_CROP, _LEAST_SHARE, 1) / TILE)


def shared_square(targets: Sequence[Expected], shape: Shape, usual: int, detail: Detail) -> Focus:
    """One crop round several targets, on a square that is large enough for the smallest of them."""
    crop = crop_around(hull([target.box for target in targets]), MARGIN, shape)
    smallest = min(crop_around(target.box, MARGIN, shape).area for target in targets)
    side = detail.scale * usual * math.sqrt(crop.area / max(smallest, detail.small_crop**2))
    return Focus(crop, max(square_size(crop, round(detail.least * usual)), TILE * round(side / TILE)))


def shared_focus(targets: Sequence[Expected], shape: Shape, usual: int, detail: Detail) -> Focus:
    """The `shared_square`, less the tiles that are far from every target."""
    crop, size, *_ = shared_square(targets, shape, usual, detail)
    near = [tiles_near(Expected(region, room + _CONTEXT * region.size), crop, size) for region, room in targets]
    known = [tiles for tiles in near if tiles is not None]
    return Focus(crop, size, np.any(known, axis=0) if len(known) == len(near) else None, near)


def tiles_near(expected: Expected, crop: Box, size: int) -> Mask | None:
    """The tiles near a target. None stands for all of them."""
    side, lengths = size // 4, np.array(crop[2:])
    reach = np.rint(side * (np.maximum(_REACH * lengths, _LEAST_REACH) + expected.room) / lengths)
    kernel = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, tuple(2 * reach.clip(max=side).astype(int) + 1))
    near = cv2.dilate((to_crop(expected.region, crop, side) > 0).view(np.uint8), kernel)
    tiles = near.reshape(-1, _CELLS, side // _CELLS, _CELLS).any(axis=(1, 3))
    return tiles if tiles.any() and not tiles.all() else None


def runs_beyond(log_odds: Field, tiles: Mask | None) -> bool:
    """Whether a mask borders on tiles that were left out, for more than the length of two of their sides."""
    if tiles is None:
        return False
    left_out = (~tiles).repeat(_CELLS, axis=0).repeat(_CELLS, axis=1)
    return np.count_nonzero(log_odds[cv2.dilate(left_out.view(np.uint8), None) > 0] > 0) > 2 * _CELLS
