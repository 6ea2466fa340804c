"""Whether anything but noise has changed around a target."""

import math

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame

_CELLS = 600
_SETTLING = 10  # frames that show the same before the target counts as still
_NOISE_MARGIN = 1.6  # on the mean squared change from one frame to the next, which is all noise if nothing moves
_MOVED = 0.03  # of its size in one frame
_ROUNDING = 0.25  # grey levels squared
_MOST_NOISE = 0.3  # of the picture's variance: more change than this in a frame is not noise


class Stillness:
    """Compares each frame with an earlier one, so that slow motion adds up until it shows."""

    _first: Field
    _last: Field
    _frames: int  # that have shown the same since the first; negative if there is no first
    _noise: float
    _is_segmented: bool  # whether the target was segmented on one of those frames

    def __init__(self, frame: Frame, region: Region) -> None:
        self._centre = region.centre
        self._restart(frame, region, is_segmented=True)

    @property
    def at_rest(self) -> bool:
        """A propagated mask is never at rest: it would be just as still on a bare table."""
        return self._frames >= _SETTLING and self._is_segmented

    @property
    def is_unchanged(self) -> bool:
        """Whether the last frame showed the same as one on which the target was segmented."""
        return self._frames >= 0 and self._is_segmented

    def wake(self) -> None:
        self._frames = -1

    def follow(self, frame: Frame, region: Region, is_segmented: bool) -> None:
        moved = math.dist(region.centre, self._centre) > _MOVED * region.size + 1
        self._centre = region.centre
        if moved:  # plainly not still, so the picture can wait
            self.wake()
            return
        if self._frames < 0:
            self._restart(frame, region, is_segmented)
            return
        picture = self._picture(frame)
        step = float(np.mean((picture - self._last) ** 2))
        self._last, self._frames = picture, self._frames + 1
        self._noise += (step - self._noise) / min(self._frames, _SETTLING)
        self._is_segmented |= is_segmented
        if self._has_changed(picture):
            self._restart(frame, region, is_segmented)

    def holds(self, frame: Frame) -> bool:
        """Whether a target at rest is so on this frame too."""
        return self.at_rest and not self._has_changed(self._picture(frame))

    def _has_changed(self, picture: Field) -> bool:
        allowed = min(_NOISE_MARGIN * self._noise, _MOST_NOISE * float(picture.var())) + _ROUNDING
        return float(np.mean((picture - self._first) ** 2)) > allowed

    def _restart(self, frame: Frame, region: Region, is_segmented: bool) -> None:
        self._window = Window.around(region.box, 0.2 * region.size + 2, _CELLS)
        self._first = self._last = self._picture(frame)
        self._frames, self._noise, self._is_segmented = 0, 0.0, is_segmented

    def _picture(self, frame: Frame) -> Field:
        return cv2.blur(frame.view(self._window).pixels.astype(np.float32), (2, 2))
