"""The part of an image that SAM 2 is shown. It is squashed to a square, as the network's training images were."""

import math

import cv2
import numpy as np

from contour_tracker.arrays import Field, Image, Points, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to, large_pieces
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.smoothing import smooth
from contour_tracker.threads import give_way

_BORDER, _SHORTEST_SIDE = 16, 64  # pixels
_MOST_SQUASHED = 3
_SMOOTHING = 2.0  # log-odds for each cell of a boundary that follows no edge of the image


def crop_around(box: Box, margin: float, shape: Shape) -> Box:
    """A crop inside an image of this shape. Each of the box's sides is lengthened by `margin` times its size."""
    sides = np.maximum(np.add(box[2:], margin * math.sqrt(box.area) + _BORDER), _SHORTEST_SIDE)
    sides = np.minimum(np.maximum(sides, sides[::-1] / _MOST_SQUASHED), shape[::-1]).round()
    corner = np.clip(np.add(box[:2], np.subtract(box[2:], sides) / 2), 0, shape[::-1] - sides)
    return Box(*map(int, (*corner, *sides)))


def cut(frame: Frame, crop: Box, size: int) -> Image:
    """The crop's pixels, as a BGR square."""
    give_way()
    pixels = frame.image[crop.slices]
    if max(crop[2:]) > 1.5 * size:  # halving is quick, and tames aliasing at a cost that does not follow the crop's
        pixels = cv2.resize(cv2.resize(pixels, (2 * size,) * 2), (size,) * 2, interpolation=cv2.INTER_AREA)
    else:
        pixels = cv2.resize(pixels, (size,) * 2)
    return pixels if pixels.ndim == 3 else cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR)


def to_crop(region: Region, crop: Box, size: int) -> Field:
    """A region's log-odds over the crop, as a square."""
    matrix, flags = _from_window(region.window, crop, size), cv2.INTER_LINEAR
    return cv2.warpAffine(region.log_odds, matrix, (size, size), flags=flags, borderValue=-CERTAIN)


def from_crop(log_odds: Field, crop: Box, window: Window) -> Field:
    """A square of log-odds over the crop, on a window. Nothing beyond the crop is on the target."""
    matrix, flags = _from_window(window, crop, len(log_odds)), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    field = cv2.warpAffine(log_odds, matrix, window.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
    inside = window.shifted(-np.array(crop[:2])).on_image((crop.height, crop.width))
    return np.where(inside, field, np.float32(-CERTAIN))


def refined(log_odds: Field, view: View, clicks: Points | None = None) -> Region:
    """The network's coarse mask, drawn to the image's edges. Specks go, unless one of the `clicks` lies on them."""
    region = Region(view.window, np.where(view.valid, smooth(log_odds, view, _SMOOTHING), np.float32(-CERTAIN)))
    kept = large_pieces(region.mask)
    if clicks is not None:
        kept = kept | connected_to(region.mask, view.window.cells_at(clicks), 1e-9)
    return region.within(kept)


def is_cut_off(log_odds: Field, crop: Box, shape: Shape) -> bool:
    """Whether a mask reaches a side of its crop beyond which the image goes on."""
    goes_on = crop.x > 0, crop.y > 0, crop.x + crop.width < shape[1], crop.y + crop.height < shape[0]
    sides = log_odds[:, 0], log_odds[0], log_odds[:, -1], log_odds[-1]
    return any(more and side.max() > 0 for more, side in zip(goes_on, sides, strict=True))


def _from_window(window: Window, crop: Box, size: int) -> Field:
    scale = size / np.array(crop[2:])
    return np.column_stack([np.diag(window.step * scale), (window.origin + 0.5 - crop[:2]) * scale - 0.5])
