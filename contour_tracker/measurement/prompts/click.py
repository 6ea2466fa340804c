"""What clicks mean, from colour alone: the object under a first click, and the part that a later one corrects."""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from contour_tracker.arrays import Array, Field, Image, Mask, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to, signed_distance
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.colour import LAB_UNITS
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.prompts.box import barrier_distance, segment_box
from contour_tracker.measurement.smoothing import smooth

_CELLS = 20_000
_MARGIN = 0.25  # around the region and the click, in sizes of their box

# Logistic fits to corrections of real masks, for adding a part and for removing one. `_cues` gives the order.
_ADDING = (0.2, -1.3, 1.2, 0.5, -1.0, -0.2)
_REMOVING = (1.0, -1.0, 1.1, 0.5, -0.6, -0.6)

_SMOOTHING = 2.0  # log-odds for each cell of a boundary that follows no edge
_SETTLED = 2.0  # log-odds of the cells that already agree with the click
_PLAIN = 3.0  # the patch under a click is this many times easier to reach from it than from what is surely right
_BIN = np.array([16, 6, 6])  # of a colour histogram, in steps of L, a and b


def box_around_click(frame: Frame, point: Vector) -> Box:
    """The box of all that a path from the click reaches more easily than one from the image's border."""
    window = Window.around(Box(0, 0, *frame.shape[::-1]), 0, _CELLS)
    lab = frame.view(window).lab / LAB_UNITS
    clicked = np.linalg.norm(window.grid() - window.from_image(point), axis=2) <= 1
    nearer = barrier_distance(lab, clicked) < barrier_distance(lab, _border(window))
    return Region.from_mask(connected_to(nearer | clicked, clicked, 1e-9), window).box.grown(1).clipped(frame.shape)


def part_by_colour(frame: Frame, region: Region, point: Vector, is_adding: bool, on: Points, off: Points) -> Region:
    """The part that a click adds to a region or removes from it. It overlaps what is already right by one cell.

    `on` and `off` are the clicks that the region already fits. Those of the other kind hold the part back.
    """
    opposed = off if is_adding else on
    own = box_around_click(frame, point) if is_adding else region.box
    if is_adding and _distance(point, region.box) > region.size and not own.intersection(region.box).area:
        return segment_box(frame, own)  # a piece apart, as when the mask has drifted off: what lies between stays out
    box = _spanning(region.box, own)
    window = Window.around(box.grown(round(_MARGIN * box.area**0.5) + 2).clipped(frame.shape), 0, _CELLS)
    view, clicked, barred = frame.view(window), _cells_at(point[None], window), _cells_at(opposed, window)
    doubtful = (region.on(window).mask != is_adding) | clicked
    weights = np.array(_ADDING if is_adding else _REMOVING, np.float32)
    evidence = _cues(view, doubtful, clicked, barred, is_adding) @ weights
    evidence[~doubtful], evidence[barred], evidence[clicked] = _SETTLED, -2 * CERTAIN, 2 * CERTAIN
    log_odds = smooth(evidence, view, _SMOOTHING)
    part = connected_to((log_odds > 0) & doubtful, clicked, 1e-9)
    return Region(window, np.where(cv2.dilate(part.view(np.uint8), np.ones((3, 3))), log_odds, np.float32(-CERTAIN)))


def _cues(view: View, doubtful: Mask, clicked: Mask, barred: Mask, is_adding: bool) -> Field:
    """H x W x 6: what tells whether each of the `doubtful` cells is wrong in the same way as the clicked ones.

    An error is expected to reach about as deep into the doubtful cells as the plain patch under the click does.
    """
    depth, distance = signed_distance(doubtful).clip(0), (-signed_distance(clicked)).clip(0)
    far = distance >= min(2 * depth[clicked].max(), distance[doubtful].max())
    lab = view.lab / LAB_UNITS
    from_click = barrier_distance(lab, clicked)
    # These are surely right: the background at the border, or the part of the object's core that is harder to reach.
    core = depth > 0.6 * depth.max()
    sure = barred | (far & (_border(view.window) if is_adding else core & (from_click >= from_click[core].mean())))
    from_sure = barrier_distance(lab, sure if sure.any() else far)
    scale = depth[clicked | (_PLAIN * from_click < from_sure)].max()
    cues = [
        np.ones(depth.shape),
        np.log(from_click + 0.2),
        np.log(from_sure + 0.2),
        _colour_log_ratio(view.lab, ~doubtful, doubtful & far),
        np.log(depth / scale + 0.2),
        np.log(distance / scale + 0.5),
    ]
    return np.dstack(cues).astype(np.float32)


def _colour_log_ratio(lab: Image, first: Mask, second: Mask) -> Array:
    """How much commoner each cell's colour is among the `first` cells than among the `second`."""
    shape = tuple(255 // _BIN + 1)
    bins = np.ravel_multi_index(tuple(np.moveaxis(lab // _BIN, 2, 0)), shape)
    shares = [np.bincount(bins[cells], minlength=np.prod(shape)) / max(cells.sum(), 1) for cells in (first, second)]
    logs = [np.log(gaussian_filter(share.reshape(shape), 0.7).ravel() + 1e-4) for share in shares]
    return (logs[0] - logs[1])[bins]


def _distance(point: Vector, box: Box) -> float:
    return float(np.linalg.norm(point - np.clip(point, box[:2], np.add(box[:2], box[2:]))))


def _spanning(first: Box, second: Box) -> Box:
    left, top = min(first.x, second.x), min(first.y, second.y)
    right = max(first.x + first.width, second.x + second.width)
    return Box(left, top, right - left, max(first.y + first.height, second.y + second.height) - top)


def _border(window: Window) -> Mask:
    return np.pad(np.zeros((window.height - 2, window.width - 2), bool), 1, constant_values=True)


def _cells_at(points: Points, window: Window) -> Mask:
    distances = np.linalg.norm(window.grid()[:, :, None] - window.from_image(points), axis=3)
    return (distances <= 1.5).any(axis=2)
