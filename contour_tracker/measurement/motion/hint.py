"""The model's opinion of where the target is, carried from the frame that it saw onto later ones."""

import cv2

from contour_tracker.arrays import Field
from contour_tracker.geometry.lattice import transfer
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

_FADING = 0.85  # on each frame


class Hint:
    """Log-odds over a window that moves with the target."""

    def __init__(self, opinion: Region) -> None:
        self._field, self._window = opinion.log_odds, opinion.window

    def carried(self, before: Window, after: Window, source: Field) -> Field:
        """Moves it onto the next frame. `source` has, for each cell of `after`, the same point's place in `before`."""
        field = transfer(self._field, self._window, before, 0)
        self._field, self._window = _FADING * cv2.remap(field, source, None, cv2.INTER_LINEAR), after
        return self._field
