"""A picture of a target, to know it by against any background."""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.motion.localisation import peak

_UNMIXED, _FEWEST_CELLS = 0.85, 20  # cells that the blur mixes with background are left out, if enough remain
_FAINT = 8.0  # grey levels: a pattern weaker than this proves nothing, however well it matches


class Exemplar:
    """The brightness pattern on a region, at the scale of the view that it was taken from."""

    def __init__(self, view: View, region: Region) -> None:
        self.region = region
        mask = region.on(view.window).mask & view.valid
        core = cv2.GaussianBlur(mask.astype(np.float32), (3, 3), 0) > _UNMIXED
        mask = core if np.count_nonzero(core) >= _FEWEST_CELLS else mask
        x, y, width, height = Box.bounding(mask) if mask.any() else Box(0, 0, 1, 1)
        left, top = view.window.to_image(np.array([x, y]))
        self.window = Window(left, top, view.window.step, width, height)
        part = np.s_[y : y + height, x : x + width]
        self._weight = mask[part].astype(np.float32) / max(int(np.count_nonzero(mask)), 1)
        self._pattern = _brightness(view)[part]
        self._power = float((self._weight * self._pattern**2).sum())
        self._variance = self._power - float((self._weight * self._pattern).sum()) ** 2

    def find(self, view: View, besides: Region | None = None) -> tuple[float, Region]:
        """The best place in a view of the same scale: the share of the pattern that it explains, and the region there.

        Args:
            view: At least as large as the exemplar.
            besides: A region to keep clear of, by half of the exemplar's extent.
        """
        image = _brightness(view)
        error = cv2.matchTemplate(image * image, self._weight, cv2.TM_CCORR) + self._power
        error -= 2 * cv2.matchTemplate(image, self._weight * self._pattern, cv2.TM_CCORR)
        score = (self._variance - error) / (abs(self._variance) + _FAINT**2)
        if besides is not None:
            middles = view.window.shifted(self.region.centre - self.window.origin)
            x, y = middles.from_image(besides.centre)
            rows, columns = np.ogrid[: score.shape[0], : score.shape[1]]
            score[(abs(columns - x) < self.window.width / 2) & (abs(rows - y) < self.window.height / 2)] = -1
        return float(score.max()), self.region.shifted(view.window.to_image(peak(score)) - self.window.origin)


def _brightness(view: View) -> Field:
    """Blurred, so that half a cell's offset does not matter, and centred, so that squares stay exact."""
    return cv2.GaussianBlur(view.grey.astype(np.float32), (3, 3), 0) - 128
