"""A picture of a target, to know it by when it comes back."""

import cv2
import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame

_CELLS = 900
_SLACK = 0.35  # of the target's size: how far from a given place the best match is sought


class Portrait:
    """The detail on a region and along its outline, which exposure does not change."""

    def __init__(self, frame: Frame, region: Region) -> None:
        self.region = region
        self._window = Window.around(region.box, 0.1 * region.size + 2, _CELLS)
        self._weight = cv2.dilate(region.on(self._window).mask.astype(np.float32), None)
        detail = _detail(frame, self._window) * self._weight
        self._detail = detail / np.float32(np.linalg.norm(detail) + 1e-6)

    def match(self, frame: Frame, centre: Vector, scale: float = 1.0) -> tuple[float, Region]:
        """The best correlation with the frame about a point, and the region moved to where that is."""
        own, slack = self._window, int(_SLACK * self.region.size / self._window.step) + 2
        step = own.step * scale
        x, y = centre + scale * (own.origin - self.region.centre) - slack * step
        detail = _detail(frame, Window(x, y, step, own.width + 2 * slack, own.height + 2 * slack))
        energy = cv2.matchTemplate(detail * detail, self._weight, cv2.TM_CCORR)
        score = cv2.matchTemplate(detail, self._detail, cv2.TM_CCORR) / np.sqrt(
            np.abs(energy) + 0.01 * self._weight.sum() + 1e-6
        )
        _, best, _, at = cv2.minMaxLoc(score)
        source = self.region.window
        x, y = (x, y) + step * np.array(at) + scale * (source.origin - own.origin)
        return best, Region(Window(x, y, source.step * scale, source.width, source.height), self.region.log_odds)


def _detail(frame: Frame, window: Window) -> Field:
    grey = frame.view(window).grey.astype(np.float32)
    detail = cv2.GaussianBlur(grey, (3, 3), 0) - cv2.blur(grey, (7, 7))
    return detail / (cv2.blur(np.abs(detail), (7, 7)) + 3)
