"""Carries a mask along optical flow from the frame that it was measured on, for a fifth of what measuring costs."""

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask, Vector
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.flow import dense_flow

_TOLERANCE = 0.07  # frames to carry a mask, times the share of it that the last carrying got wrong
_MOST_FRAMES = 3
_UNEXPLAINED = 0.45  # of the contrast about the target: if flow leaves more, something new has happened
_RIM, _SPREAD = 2, 9  # cells: in which the flow is partly the background's, and over which that within is averaged
_OUTER = 0.003  # the weight of flow that is not from within
_REACH = 2  # cells about the target that are watched with it, and across which contrast is taken


class Carrier:
    """Stands in for the next few measurements: for more of them, the better flow alone foresaw the last one."""

    def __init__(self, view: View, measured: Region, foreseen: Region) -> None:
        """Both regions lie over the view, and the `measured` one is not empty."""
        self._view, self._region = view, measured
        wrong = np.count_nonzero(measured.mask ^ foreseen.mask) / np.count_nonzero(measured.mask)
        self._frames_left = min(int(_TOLERANCE / (wrong + 1e-6)), _MOST_FRAMES)

    def carry(self, frame: Frame, travel: Vector) -> Region | None:
        """The region on the next frame, by which it has moved about so far in all. None if it is time to measure."""
        self._frames_left -= 1
        if self._frames_left < 0:
            return None
        view = frame.view(self._view.window.shifted(travel))
        flow = dense_flow(view.grey, self._view.grey)
        source = view.window.grid() + _own_flow(flow, self._region.mask)
        log_odds = cv2.remap(self._region.log_odds, source, None, cv2.INTER_LINEAR, borderValue=-CERTAIN)
        region = Region(view.window, np.where(view.valid, log_odds, np.float32(-CERTAIN)))
        return region if self._explains(view, view.window.grid() + flow, region) else None

    def _explains(self, view: View, source: Field, region: Region) -> bool:
        watched = cv2.dilate(region.mask.view(np.uint8), None, iterations=_REACH)
        expected = cv2.remap(self._view.grey, source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        steps = cv2.absdiff(view.grey[_REACH:, _REACH:], view.grey[:-_REACH, :-_REACH])
        contrast = cv2.mean(steps, watched[1:-1, 1:-1])[0]
        return bool(cv2.mean(cv2.absdiff(expected, view.grey), watched)[0] < _UNEXPLAINED * contrast)


def _own_flow(flow: Field, mask: Mask) -> Field:
    """The flow of the target's inside, extended over its rim. A thin part, which has no inside, keeps its own."""
    weight = cv2.erode(mask.view(np.uint8), None, iterations=_RIM) + np.float32(_OUTER)
    weight = cv2.merge([weight, weight])
    return cv2.blur(flow * weight, (_SPREAD, _SPREAD)) / cv2.blur(weight, (_SPREAD, _SPREAD))
