"""A second guess at the object inside a box, once it has moved: what stayed with the background was not part of it."""

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.background import affine_motion, parallax
from contour_tracker.measurement.motion.flow import dense_flow
from contour_tracker.measurement.smoothing import smooth

_COMPARED = (1, 2, 3, *range(6, 31, 3))  # the frames that are compared with the first; a slow target needs late ones
_ENOUGH = 3  # frames on which the target has moved
_FLOW_NOISE = 0.25  # cells
_MOVING = 0.4  # the least log ratio of the target's motion to the background's, both against the camera's
_LEFT_BEHIND = 2.0  # log-odds against a cell that stays with the background, for each unit of that log ratio
_PARALLAX_LIMITS = -2.5, 2.5  # log-odds
_SMOOTHING = 2.0
_LEAST_SHARE = 0.3  # of the first guess; a smaller revision is more likely a part that moves than the whole object


class BoxRevision:
    """Compares the first frame with later ones, until it has revised the guess or given up. Then it is `done`."""

    def __init__(self, view: View, guess: Region, box: Box) -> None:
        self._view, self._guess = view, guess.on(view.window)
        corners = np.array([[box.x, box.y], [box.x + box.width, box.y + box.height]]) - 0.5
        points = view.window.to_image(view.window.grid())
        self._in_box = ((points > corners[0]) & (points < corners[1])).all(axis=2)
        self._frames, self._travel = 0, np.zeros(2)
        self._evidence: list[Field] = []

    @property
    def done(self) -> bool:
        return len(self._evidence) >= _ENOUGH or self._frames >= _COMPARED[-1]

    def follow(self, frame: Frame, motion: Vector) -> Mask | None:
        """Takes the next frame and the target's motion onto it. Once at most, gives a better mask of the first view."""
        self._frames, self._travel = self._frames + 1, self._travel + motion
        if self._frames in _COMPARED:
            self._compare(frame.view(self._view.window.shifted(self._travel)))
        if not (self.done and self._evidence):
            return None
        log_odds = self._guess.log_odds + np.mean(self._evidence, axis=0)
        mask = (smooth(log_odds, self._view, _SMOOTHING) > 0) & self._in_box
        return mask if mask.sum() >= _LEAST_SHARE * self._guess.mask.sum() else None

    def _compare(self, later: View) -> None:
        inside, outside = self._guess.mask, self._view.valid & later.valid & ~self._in_box
        flow = dense_flow(self._view.grey, later.grey)
        camera = affine_motion(flow, outside)
        if camera is None or not inside.any():
            return
        grid = self._view.window.grid()
        own_motion = np.log(np.linalg.norm(grid + flow - cv2.transform(grid, camera), axis=2) + _FLOW_NOISE)
        # Above the median on both sides: the guess may hold much background, and the background may have depth.
        still, moving = float(np.quantile(own_motion[outside], 0.6)), float(np.quantile(own_motion[inside], 0.7))
        if moving - still >= _MOVING:
            # Only stillness counts. Flow spills over a moving boundary, so motion is no proof of the object.
            left_behind = (own_motion - (still + moving) / 2).clip(-1, 0) * (_LEFT_BEHIND * min(moving - still, 1.5))
            log_odds = parallax(self._view, later, camera, inside, outside, _PARALLAX_LIMITS)
            self._evidence.append(log_odds + left_behind)
