"""A first guess at the object under one click, from colour alone."""

import numpy as np

from contour_tracker.arrays import Mask, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.colour import LAB_UNITS
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.prompts.box import barrier_distance

_CELLS = 20_000


def box_around_click(frame: Frame, point: Vector) -> Box:
    """The box of all that a path from the click reaches more easily than one from the image's border."""
    window = Window.around(Box(0, 0, *frame.shape[::-1]), 0, _CELLS)
    lab = frame.view(window).lab / LAB_UNITS
    clicked = np.linalg.norm(window.grid() - window.from_image(point), axis=2) <= 1
    border = np.pad(np.zeros((window.height - 2, window.width - 2), bool), 1, constant_values=True)
    nearer = barrier_distance(lab, clicked) < barrier_distance(lab, border)
    return Region.from_mask(connected_to(nearer | clicked, clicked, 1e-9), window).box.grown(1).clipped(frame.shape)


def segment_clicks(frame: Frame, before: Region, include: Points, exclude: Points) -> Region:
    """A region, with what each click reaches without crossing an edge added to it or taken from it."""
    corners = np.vstack([include, exclude, before.box[:2], np.add(before.box[:2], before.box[2:])])
    box = Box(*corners.min(axis=0).astype(int), *np.ptp(corners, axis=0).astype(int) + 1)
    window = Window.around(box, 0.3 * box.area**0.5, _CELLS)
    lab, mask = frame.view(window).lab / LAB_UNITS, before.on(window).mask
    on, off = _cells_at(include, window), _cells_at(exclude, window)
    border = np.pad(np.zeros((window.height - 2, window.width - 2), bool), 1, constant_values=True)
    if (on & ~mask).any():
        mask = mask | (barrier_distance(lab, on & ~mask) < barrier_distance(lab, off | border))
    if (off & mask).any():
        middle = _cells_at(before.centre[None], window)
        mask = mask & (barrier_distance(lab, off & mask) >= barrier_distance(lab, on | middle))
    return Region.from_mask((mask | on) & ~off, window)


def _cells_at(points: Points, window: Window) -> Mask:
    distances = np.linalg.norm(window.grid()[:, :, None] - window.from_image(points), axis=3)
    return (distances <= 1.5).any(axis=2)
