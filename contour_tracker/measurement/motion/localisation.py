"""Where a target has moved to, as a shift of its last shape."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window

_STAY = 0.15  # the share of the best possible match that a shift by the target's own size must win to be believed


def search_window(expected: Region, cells: int, finest: float = 1.0) -> Window:
    """The window in which to look for a target that is expected here."""
    return Window.around(expected.box, 0.35 * expected.size + 16, cells, finest)


def align(mask: Mask, log_odds: Field) -> Vector:
    """The shift, in cells, that lays a mask over the most evidence. Of equally good shifts it takes the shortest."""
    box = Box.bounding(mask)
    if not box.area:
        return np.zeros(2)
    template = mask[box.slices].astype(np.float32)
    area = float(template.sum())
    score = cv2.matchTemplate(np.tanh(log_odds / 2), template, cv2.TM_CCORR) / area
    rows, columns = np.ogrid[: score.shape[0], : score.shape[1]]
    return peak(score - _STAY * np.hypot(columns - box.x, rows - box.y) / np.sqrt(area)) - (box.x, box.y)


def peak(score: Array) -> Vector:
    """The (x, y) of a field's maximum, to a fraction of a cell, by a parabola along each axis."""
    row, column = (int(i) for i in np.unravel_index(score.argmax(), score.shape))
    position = np.array([column, row], float)
    for axis, (line, i) in enumerate([(score[row], column), (score[:, column], row)]):
        if 0 < i < len(line) - 1 and (bend := line[i - 1] - 2 * line[i] + line[i + 1]) < 0:
            position[axis] += (line[i - 1] - line[i + 1]) / (2 * bend)
    return position
