"""How much of a crop SAM 2 is shown. A pass costs in proportion to its tiles, so this decides the time."""

import math

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.crops import to_crop
from contour_tracker.models.sam2.layout import TILE

_LARGE_CROP = 192  # pixels: a shorter crop has less detail, and needs only a smaller square
_LEAST_SHARE = 0.7  # of the usual size: below it, the network loses the target's extremities
_REACH, _LEAST_REACH = 0.04, 12  # about the expected mask: as a share of the crop, and in the image's pixels
_CELLS = TILE // 4  # of a mask, along a tile's side


def square_size(crop: Box, usual: int) -> int:
    """The side of the square to which a crop is scaled."""
    return TILE * math.ceil(usual * np.clip(max(crop[2:]) / _LARGE_CROP, _LEAST_SHARE, 1) / TILE)


def tiles_near(expected: Region, room: Array, crop: Box, size: int) -> Mask | None:
    """The tiles near a region, with further `room` in x and y. None stands for all of them."""
    side, lengths = size // 4, np.array(crop[2:])
    reach = np.rint(side * (np.maximum(_REACH * lengths, _LEAST_REACH) + room) / lengths).clip(max=side).astype(int)
    mask = to_crop(expected, crop, side) > 0
    near = cv2.dilate(mask.view(np.uint8), cv2.getStructuringElement(cv2.MORPH_ELLIPSE, tuple(2 * reach + 1)))
    tiles = near.reshape(-1, _CELLS, side // _CELLS, _CELLS).any(axis=(1, 3))
    return tiles if tiles.any() and not tiles.all() else None


def runs_beyond(log_odds: Field, tiles: Mask) -> bool:
    """Whether a mask borders on tiles that were left out, for more than the length of two of their sides."""
    left_out = (~tiles).repeat(_CELLS, axis=0).repeat(_CELLS, axis=1)
    return np.count_nonzero(log_odds[cv2.dilate(left_out.view(np.uint8), None) > 0] > 0) > 2 * _CELLS
