"""Places in a whole image where a target might be."""

from collections.abc import Iterator

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

_SCALES = 1.0, 1.7
_SURROUND = 1.6  # the outer box's sides, over the inner one's
_LEAST_SCORE = 0.12


def blobs(probability: Field, window: Window, like: Region) -> Iterator[Region]:
    """Patches of high probability that are about as large as a region and stand clear of others, the best first."""
    area = max(like.ellipse.area / window.step**2, 2.0)
    extent = np.array([like.box.width, like.box.height]) / window.step
    left = probability.copy()
    while True:
        best, box = _LEAST_SCORE, None
        for scale in _SCALES:
            sides = [tuple(int(side) | 1 for side in np.maximum(k * scale * extent, 3 * k)) for k in (1, _SURROUND)]
            inner, outer = (cv2.boxFilter(left, -1, s, normalize=False, borderType=cv2.BORDER_CONSTANT) for s in sides)
            _, score, _, (x, y) = cv2.minMaxLoc(2 * inner - outer)
            if (score := score / (area * scale**1.5)) > best:
                best, box = score, Box(x - sides[0][0] // 2, y - sides[0][1] // 2, *sides[0])
        if box is None:
            return
        part = box.grown(1).clipped(window.shape).slices
        log_odds = np.full(window.shape, -2, np.float32)
        log_odds[part] = 4 * left[part] - 2
        left[part] = 0
        if (region := Region(window, log_odds)).empty:
            return
        yield region
