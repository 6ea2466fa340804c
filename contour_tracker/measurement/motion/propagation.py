"""Propagates a mask along optical flow from the frame that it was measured on, which costs far less than measuring."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask, Points, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import mask_overlap, sample
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.flow import dense_flow
from contour_tracker.measurement.motion.label_transfer import transfer_labels

FLOW_FAILS = 0.8  # with more unexplained change than this, flow no longer says where the target is

_REACH = 2  # cells about the target that are watched with it, and across which contrast is taken
_DOUBTFUL = 0.2  # from this much unexplained change on, the flow may have followed the background instead
_COARSE = 2  # cells to each of those in which the target's picture is then sought
_ENTERING = 0.35  # target sizes of room beyond the image's border, for the part of a target that may come into view


class Propagated(NamedTuple):
    """A keyframe's region on a later frame.

    Attributes:
        region: Where it lies now.
        unexplained: The change about it that the flow does not explain, as a share of the contrast there.
        travel: How far the target has moved, in image pixels.
        corrected: The share of the region on which colour has overruled the flow.
        origins: H x W x 2: for each cell of the region's window, the image position of its point on the keyframe.
    """

    region: Region
    unexplained: float
    travel: Vector
    corrected: float
    origins: Field

    def origin_of(self, points: Points) -> Points:
        """Where some image points were on the keyframe."""
        return sample(self.origins, self.region.window.from_image(points))

    def warp(self, field: Field, window: Window) -> Field:
        """Moves a field that lies over a window of the keyframe as the region has moved."""
        return sample(field, window.from_image(self.origins))


def with_room_to_enter(window: Window, region: Region, shape: Shape) -> Window:
    """A keyframe's window, extended on each side on which the border of an image of this shape cuts the region off."""
    x, y, width, height = region.box
    gaps = np.array([x, y, shape[1] - x - width, shape[0] - y - height])
    left, top, right, bottom = ((gaps <= window.step) * math.ceil(_ENTERING * region.size / window.step)).tolist()
    corner = window.to_image(np.array([-left, -top]))
    return Window(corner[0], corner[1], window.step, window.width + left + right, window.height + top + bottom)


def propagate(before: View, region: Region, frame: Frame, travel: Vector) -> Propagated:
    """Moves a region that lies over a view onto a later frame, by which it has travelled about so far."""
    known = Region(region.window, _continued(region.log_odds, before.valid))
    motion = _best_motion(before, known, frame.view(before.window.shifted(travel)))
    if motion.unexplained >= _DOUBTFUL and (miss := _miss(before, known, motion.view)) is not None:
        again = _best_motion(before, known, frame.view(motion.view.window.shifted(miss)))
        motion = again if again.unexplained < motion.unexplained else motion
    view, window = motion.view, motion.view.window
    log_odds = transfer_labels(before, known, view, motion.log_odds, motion.source)
    moved = Region(window, np.where(view.valid, log_odds, np.float32(-CERTAIN)))
    if (known.mask & ~(before.valid & view.valid)).any():  # the centroid of what is in view says too little
        offset = cv2.mean(window.grid() - motion.source, moved.mask.view(np.uint8))[:2]
        travel = window.origin - before.window.origin + window.step * np.array(offset)
    else:
        travel = moved.centre - region.centre
    corrected = 1 - mask_overlap(moved.mask, (motion.log_odds > 0) & view.valid)
    origins = motion.source * np.float32(window.step) + before.window.origin.astype(np.float32)
    return Propagated(moved, motion.unexplained, travel, corrected, origins)


class _Motion(NamedTuple):
    """The place on the keyframe that each cell of a view has come from, and the log-odds there."""

    view: View
    source: Field
    log_odds: Field
    unexplained: float


def _best_motion(before: View, region: Region, view: View) -> _Motion:
    """The optical flow, or the window's own shift if that explains the target better.

    A plain object has no texture for the flow to follow, so the background's motion spreads over it and holds it back.
    """
    grid = view.window.grid()
    source = grid + dense_flow(view.grey, before.grey)
    log_odds = cv2.remap(region.log_odds, source, None, cv2.INTER_LINEAR, borderValue=-CERTAIN)
    expected = cv2.remap(before.grey, source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    inside, change = (log_odds > 0) & view.valid, cv2.absdiff(expected, view.grey)
    watched = cv2.dilate(inside.view(np.uint8), None, iterations=_REACH)
    steps = cv2.absdiff(view.grey[_REACH:, _REACH:], view.grey[:-_REACH, :-_REACH])
    contrast = cv2.mean(steps, watched[1:-1, 1:-1])[0] + 1e-3
    rigid = region.mask & view.valid & before.valid
    if rigid.any():
        rigid_change = cv2.mean(cv2.absdiff(before.grey, view.grey), rigid.view(np.uint8))[0]
        if rigid_change < cv2.mean(change, (inside | rigid).view(np.uint8))[0]:
            return _Motion(view, grid, region.log_odds, rigid_change / contrast)
    return _Motion(view, source, log_odds, (cv2.mean(change, watched)[0] + 1e-3) / contrast)


def _continued(log_odds: Field, valid: Mask) -> Field:
    """Repeats the log-odds at the image's border beyond it, since a target that is cut off there goes on."""
    if valid.all() or not (box := Box.bounding(valid)).area:
        return log_odds
    (height, width), (x, y, w, h) = valid.shape, box
    return cv2.copyMakeBorder(log_odds[box.slices], y, height - y - h, x, width - x - w, cv2.BORDER_REPLICATE)


def _miss(before: View, region: Region, view: View) -> Vector | None:
    """How far the target's picture lies from where it was expected, if that is further than flow reaches."""
    old, new, mask = (
        cv2.resize(image, None, fx=1 / _COARSE, fy=1 / _COARSE, interpolation=cv2.INTER_AREA)
        for image in (before.grey, view.grey, (region.mask & before.valid).astype(np.float32))
    )
    if not (box := Box.bounding(mask > 0.5)).area:
        return None
    costs = cv2.matchTemplate(new, old[box.slices], cv2.TM_SQDIFF, mask=mask[box.slices])
    cells = np.subtract(cv2.minMaxLoc(costs)[2], box[:2])
    return _COARSE * view.window.step * cells if np.abs(cells).max() > 1 else None
