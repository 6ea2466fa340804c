"""Places in a whole image where a target might be."""

from collections.abc import Iterator

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

_SCALES = 1.0, 1.7  # a smaller target needs no box of its own
_SURROUND = 1.6  # the outer box's sides, over the inner one's
_LEAST_SCORE = 0.15  # a target of the expected size that stands clear scores 1
_SLOPE = 4.0  # of log-odds against probability, at one half


def blobs(probability: Field, window: Window, like: Region) -> Iterator[Region]:
    """Patches of high probability that are about as large as a region and stand clear of others, the best first."""
    area = max(like.ellipse.area / window.step**2, 2.0)
    extent = np.array([like.box.width, like.box.height]) / window.step
    left = probability.copy()
    while left.sum() > _LEAST_SCORE * area:
        score, inner, outer = max(_best_boxes(left, scale * extent, scale**1.5 * area) for scale in _SCALES)
        likely = left > 0.5
        blob = connected_to(likely & _filled(outer, likely), _filled(inner, likely), 0.3)
        if score < _LEAST_SCORE or not blob.any():
            return
        yield Region(window, _SLOPE * (left - 0.5)).within(blob)
        left[_filled(inner, likely) | (cv2.dilate(blob.view(np.uint8), None) > 0)] = 0


def _best_boxes(field: Field, extent: Field, area: float) -> tuple[float, Box, Box]:
    """The box of this extent that holds the most less what lies around it: its score, itself and its surround."""
    sides = [[int(side) | 1 for side in k * np.maximum(extent, 3)] for k in (1, _SURROUND)]
    inner, outer = (cv2.boxFilter(field, -1, tuple(s), normalize=False, borderType=cv2.BORDER_CONSTANT) for s in sides)
    _, score, _, (x, y) = cv2.minMaxLoc(2 * inner - outer)
    inner, outer = (Box(x - width // 2, y - height // 2, width, height) for width, height in sides)
    return score / area, inner, outer


def _filled(box: Box, like: Mask) -> Mask:
    mask = np.zeros_like(like)
    mask[box.clipped(like.shape).slices] = True
    return mask
