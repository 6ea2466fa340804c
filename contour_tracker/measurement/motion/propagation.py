"""Propagates a mask along optical flow from the frame that it was measured on, which costs far less than measuring."""

from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.flow import dense_flow

FLOW_FAILS = 0.8  # with more unexplained change than this, flow no longer says where the target is

_RIM, _SPREAD = 2, 9  # cells: in which the flow is partly the background's, and over which that within is averaged
_OUTER = 0.003  # the weight of flow that is not from within
_REACH = 2  # cells about the target that are watched with it, and across which contrast is taken
_DOUBTFUL = 0.2  # from this much unexplained change on, the flow may have followed the background instead
_COARSE = 2  # cells to each of those in which the picture is then sought


class Propagated(NamedTuple):
    """A keyframe's region on a later frame.

    Attributes:
        region: Where the flow has taken it.
        unexplained: The change about it that the flow does not explain, as a share of the contrast there.
        origins: H x W x 2: for each cell of the region's window, the image position of its point on the keyframe.
    """

    region: Region
    unexplained: float
    origins: Field

    def origin_of(self, points: Points) -> Points:
        """Where some image points were on the keyframe."""
        return sample(self.origins, self.region.window.from_image(points))

    def warp(self, field: Field, window: Window) -> Field:
        """Moves a field that lies over a window of the keyframe as the region has moved."""
        return sample(field, window.from_image(self.origins))


def propagate(before: View, region: Region, frame: Frame, travel: Vector) -> Propagated:
    """Moves a region that lies over a view onto a later frame, by which it has moved about so far."""
    view = frame.view(before.window.shifted(travel))
    moved = _along_flow(before, region, view)
    if moved.unexplained < _DOUBTFUL or (miss := _miss(before, region, view)) is None:
        return moved
    again = _along_flow(before, region, frame.view(view.window.shifted(miss)))
    return again if again.unexplained < moved.unexplained else moved


def _miss(before: View, region: Region, view: View) -> Vector | None:
    """How far the target's picture lies from where it was expected, if that is further than flow reaches."""
    old, new, mask = (
        cv2.resize(image, None, fx=1 / _COARSE, fy=1 / _COARSE, interpolation=cv2.INTER_AREA)
        for image in (before.grey, view.grey, region.mask.astype(np.float32))
    )
    if not (box := Box.bounding(mask > 0.5)).area:
        return None
    costs = cv2.matchTemplate(new, old[box.slices], cv2.TM_SQDIFF, mask=mask[box.slices])
    cells = np.subtract(cv2.minMaxLoc(costs)[2], box[:2])
    return _COARSE * view.window.step * cells if np.abs(cells).max() > 1 else None


def _along_flow(before: View, region: Region, view: View) -> Propagated:
    flow, grid = dense_flow(view.grey, before.grey), view.window.grid()
    source = grid + _own_flow(flow, region.mask)
    log_odds = cv2.remap(region.log_odds, source, None, cv2.INTER_LINEAR, borderValue=-CERTAIN)
    region = Region(view.window, np.where(view.valid, log_odds, np.float32(-CERTAIN)))

    watched = cv2.dilate(region.mask.view(np.uint8), None, iterations=_REACH)
    expected = cv2.remap(before.grey, grid + flow, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    steps = cv2.absdiff(view.grey[_REACH:, _REACH:], view.grey[:-_REACH, :-_REACH])
    change, contrast = cv2.mean(cv2.absdiff(expected, view.grey), watched)[0], cv2.mean(steps, watched[1:-1, 1:-1])[0]
    return Propagated(region, (change + 1e-3) / (contrast + 1e-3), before.window.to_image(source).astype(np.float32))


def _own_flow(flow: Field, mask: Mask) -> Field:
    """The flow of the target's inside, extended over its rim. A thin part, which has no inside, keeps its own."""
    weight = cv2.erode(mask.view(np.uint8), None, iterations=_RIM) + np.float32(_OUTER)
    weight = cv2.merge([weight, weight])
    return cv2.blur(flow * weight, (_SPREAD, _SPREAD)) / cv2.blur(weight, (_SPREAD, _SPREAD))
