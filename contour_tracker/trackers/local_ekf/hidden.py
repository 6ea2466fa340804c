"""Where a curve is the edge of something in front of the target, rather than the target's own."""

import math

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.geometry.front import Front
from contour_tracker.geometry.window import Window

_MEMORY = 2.0  # seconds over which a smaller shape comes to be taken as the true one
_LOSS = (0.02, 0.06)  # shares of the area: a loss below the first is noise, and one above the second is not
_DRAGS = np.mgrid[-8:9, -8:9].reshape(2, -1).T / 50  # target sizes by which a cover may have moved the pose
_VOTERS = 100  # about this many points of the curve choose among them


class ShapeMemory:
    """The target's recent shape. An occluder's edge is as sharp as any, so only the past gives it away."""

    def __init__(self, window: Window, front: Front) -> None:
        self._window, self._distance, self._area = window, front.distance * window.step, _area(window, front)

    def shift(self, shift: Vector) -> None:
        self._window = self._window.shifted(shift)

    def update(self, window: Window, front: Front, dt: float) -> Array:
        """Takes in the next curve, and returns how many pixels of the target may be hidden beyond each front cell.

        That is how far the curve has fallen back there, more than it has all round, if the target has also lost area.
        One that deforms keeps its area, and one that recedes falls back evenly.
        """
        remembered, area = window.take(self._distance, self._window), _area(window, front)
        retreat = remembered.take(front.cells) - front.depths * window.step
        lost = np.interp(1 - area / self._area, _LOSS, (0, 1))
        hidden = np.zeros(len(retreat))
        if lost > 0:  # the pose may have been dragged or not, and the band allows for both
            for depth in (retreat, _less_drag(retreat, front.normals, math.sqrt(self._area), window.step)):
                hidden = np.maximum(hidden, lost * (depth - max(np.median(depth), 0)))

        rate = -math.expm1(-dt / _MEMORY)
        self._window, self._distance = window, remembered + rate * (front.distance * window.step - remembered)
        self._area += rate * (area - self._area)
        return hidden


def _less_drag(retreat: Array, normals: Array, size: float, tolerance: float) -> Array:
    """A cover drags the pose, and the memory with it. Takes out the shift under which most of the curve is in place."""
    voters = np.s_[:: len(retreat) // _VOTERS + 1]
    misfit = np.minimum(np.abs(retreat[voters] - size * _DRAGS @ normals[voters].T), tolerance).sum(axis=1)
    return retreat - normals @ (size * _DRAGS[misfit.argmin()])


def _area(window: Window, front: Front) -> float:
    return np.count_nonzero(front.distance > 0) * window.step**2
