"""The background as last seen, kept in step with the camera. What differs from it is likely the target."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.smoothing import colour_distance

_POINTS = 200
_BINS = 24
_LOW, _HIGH = -2.5, 1.2


class Backdrop:
    def __init__(self) -> None:
        self._memory: tuple[Window, Array] | None = None

    def log_odds(self, before: View, covered: Mask, view: View, flow: Field, inside: Mask, outside: Mask) -> Field:
        """`before` has the grid's shape; `covered` is the target on it; `flow` leads from `view` to it."""
        nothing = np.zeros(view.window.shape, np.float32)
        cells = np.flatnonzero(outside & ~covered)
        if len(cells) < _POINTS:
            self._memory = None
            return nothing
        cells = cells[:: len(cells) // _POINTS]
        points = np.column_stack(np.divmod(cells, view.window.width)[::-1]).astype(np.float32)
        camera = cv2.estimateAffine2D(
            points, points + flow.reshape(-1, 2)[cells], ransacReprojThreshold=0.7, maxIters=60
        )[0]
        if camera is None:
            self._memory = None
            return nothing
        seen = (cv2.dilate(covered.view(np.uint8), None, iterations=2) == 0) & before.valid
        fresh = cv2.cvtColor(before.lab, cv2.COLOR_BGR2BGRA)
        behind = (
            np.zeros_like(fresh) if self._memory is None else before.window.take(self._memory[1], self._memory[0], 0)
        )
        cv2.copyTo(fresh, seen.view(np.uint8), behind)
        behind = cv2.warpAffine(behind, camera, view.window.shape[::-1], flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        known = behind[..., 3] > 242
        behind.view(np.uint32)[..., 0] *= known
        self._memory = view.window, behind
        change = cv2.blur(colour_distance(cv2.cvtColor(behind, cv2.COLOR_BGRA2BGR), view.lab), (3, 3))
        bins = (np.log(change + 0.03) * 4 + 14.5).clip(0, _BINS - 1).astype(np.uint8)
        counts = [
            cv2.calcHist([bins], [0], (side & known).view(np.uint8), [_BINS], [0, _BINS]) for side in (inside, outside)
        ]
        if min(c.sum() for c in counts) < 20:
            return nothing
        on, off = (cv2.GaussianBlur(c, (1, 7), 1).ravel() / c.sum() + 0.02 / _BINS for c in counts)
        return np.log(on / off).clip(_LOW, _HIGH).take(bins) * known
