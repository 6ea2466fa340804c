"""Windows that share their cells. Fields pass between them by copying, which is quick and does not blur."""

import math

import cv2

from contour_tracker.arrays import Array
from contour_tracker.geometry.window import Window

_TOLERANCE = 0.08  # in log step: the cells are kept while their size is this close to the one that is wanted


def snapped(wanted: Window, old: Window) -> Window:
    """A window much like `wanted`. It has the cells of `old`, and as many as `wanted`, unless their sizes differ."""
    if abs(math.log(wanted.step / old.step)) > _TOLERANCE:
        return wanted
    x, y = (
        origin + old.step * round((start - origin + (wanted.step - old.step) * (cells - 1) / 2) / old.step)
        for origin, start, cells in ((old.x, wanted.x, wanted.width), (old.y, wanted.y, wanted.height))
    )
    return Window(x, y, old.step, wanted.width, wanted.height)


def transfer(field: Array, source: Window, window: Window, outside: float | None = None) -> Array:
    """As `window.take(field, source, outside)`, but a copy where the two windows share their cells."""
    x, y = (window.x - source.x) / source.step, (window.y - source.y) / source.step
    left, top = round(x), round(y)
    right, bottom = left + window.width, top + window.height
    shared = field[max(top, 0) : max(bottom, 0), max(left, 0) : max(right, 0)]
    if window.step != source.step or math.hypot(x - left, y - top) > 1e-6 or not shared.size:
        return window.take(field, source, outside)
    margins = (max(margin, 0) for margin in (-top, bottom - source.height, -left, right - source.width))
    mode = cv2.BORDER_REPLICATE if outside is None else cv2.BORDER_CONSTANT
    return cv2.copyMakeBorder(shared, *margins, mode, value=(outside or 0,) * 4)
