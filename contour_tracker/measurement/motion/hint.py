"""The model's opinion of where the target is, carried from the frame that it saw onto later ones."""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.lattice import transfer
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

# The model's map is coarse, so it speaks only of cells that lie well off the target or well on it.
_CLEAR_OF, _DEEP_IN = 3, 1  # cells of the map
_OFF, _AGAINST = (-1.5, -0.5), 2.0  # its log-odds over which the hint against a cell fades, and the most that it says
_ON, _FOR = (0.5, 2.0), 2.0
_FADING = 0.9  # on each frame


class Hint:
    """Log-odds over a window that moves with the target."""

    def __init__(self, opinion: Region) -> None:
        against = np.interp(cv2.dilate(opinion.log_odds, _disc(_CLEAR_OF)), _OFF, (-_AGAINST, 0))
        favour = np.interp(cv2.erode(opinion.log_odds, _disc(_DEEP_IN)), _ON, (0, _FOR))
        self._field, self._window = (against + favour).astype(np.float32), opinion.window

    def carried(self, before: Window, after: Window, source: Field) -> Field:
        """Moves it onto the next frame. `source` has, for each cell of `after`, the same point's place in `before`."""
        field = transfer(self._field, self._window, before, 0)
        self._field, self._window = _FADING * cv2.remap(field, source, None, cv2.INTER_LINEAR), after
        return self._field


def _disc(radius: int) -> Field:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
