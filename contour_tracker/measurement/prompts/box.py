"""A first guess at the object inside a box: what stands out from the ring of background around it."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.appearance.classifier import Classifier
from contour_tracker.measurement.appearance.features import Features
from contour_tracker.measurement.colour import LAB_UNITS
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.smoothing import smooth

_CELLS = 14_000
_RING = 0.25  # width of the ring, in box sizes
_FEWEST_CELLS = 25  # in the box and in the ring; fewer teach nothing
_LEAST_SHARE = 0.1  # of the box; a smaller result means that nothing stands out,
_CLEAR = 6.0  # unless its barrier is this many times that of the rest, as for a ball in a loose box on a table
_LOOSE = 0.3  # a result whose own box is a lesser share of the prompt is sought again there,
_SLACK = 0.05  # with so many of its sizes to spare

# Logistic fits to real objects in tight boxes: a constant, saliency, colour, squared radius and objectness.
_WEIGHTS, _WEIGHTS_WITH_MODEL = (-1.1, 1.1, 0.55, 0.0, 0.0), (-6.3, 1.15, 0.3, 1.7, 6.3)

# Shares of the way from the box's middle to a side.
_NEAR_SIDE = 0.78  # the object is expected to get this far toward each,
_LOOSE_SIDE = 0.85  # unless it gets this far toward none, when the box is loose
_MIDDLE = 0.3  # the object is expected to cover some of what lies within this
_RAISES = (0.6, 1.2), (0.7, 1.4, 2.1, 2.8)  # the log-odds that may get it there: without the model, and with it

_CUT_OFF, _EDGE = 4.0, 0.5  # a cell is cut off if its barrier from the rim is this many times its other, and more

_SMOOTHING = 2.0  # log-odds for each cell of a boundary that follows no edge
_SURE = 4.0  # log-odds: the ring is this surely background, and colour alone is never surer
_NEAR_ZERO = 0.15  # of a distance's mean over the box; keeps its logarithm finite
_HIDDEN, _STEPS, _BATCH = (32, 16), 120, 128


Objectness = Callable[[Box, Window], Field]  # for each cell of a window, about 1 on the object in a box and 0 off it


def segment_box(frame: Frame, box: Box, objectness: Objectness | None = None) -> Region:
    """Segments inside a box. Where nothing stands out, it gives the box's inscribed ellipse.

    The log-odds are graded, so they also say which cells are in doubt.
    """
    region = _segment(frame, box, objectness)
    if region.box.area < _LOOSE * box.area:  # the background right beside the object was not in the ring
        return _segment(frame, region.box.grown(round(_SLACK * region.size) + 1).intersection(box), objectness)
    return region


def _segment(frame: Frame, box: Box, objectness: Objectness | None) -> Region:
    window = Window.around(box, _RING * box.area**0.5 + 2, _CELLS)
    view = frame.view(window)
    centre, half = (box.x + (box.width - 1) / 2, box.y + (box.height - 1) / 2), (box.width / 2, box.height / 2)
    offset = (window.to_image(window.grid()) - centre) / half
    inside, squared_radius = np.abs(offset).max(axis=2) <= 1, (offset**2).sum(axis=2)
    lab = view.lab / LAB_UNITS
    ring = _background(lab, ~inside & view.valid, squared_radius <= _MIDDLE**2)
    if min(inside.sum(), ring.sum()) >= _FEWEST_CELLS:
        place = window.grid() * (window.step / box.area**0.5)
        distances = barrier_distance(lab, ring), _novelty(np.dstack([lab, place]), inside, ring)
        saliency = sum(np.log(d / (d[inside].mean() + 1e-6) + _NEAR_ZERO) for d in distances)
        # Colour is learned from the cells that stand out most, and that lie near the middle.
        colour = _colour_log_odds(view, inside * expit(3 * saliency) * np.exp(-squared_radius), ring)
        cues = 1, saliency, colour, squared_radius, objectness(box, window) if objectness else 0
        evidence = sum(w * cue for w, cue in zip(_WEIGHTS_WITH_MODEL if objectness else _WEIGHTS, cues, strict=True))
        log_odds = _spanning(
            np.where(inside, evidence, -2 * _SURE).astype(np.float32), view, offset, _RAISES[bool(objectness)]
        )
        region = Region(window, np.where(inside, log_odds, np.float32(-CERTAIN)))
        if _stands_out(region.mask, inside, distances[0]):
            return region
    if (ellipse := squared_radius <= 1).any():
        return Region.from_mask(ellipse, window)
    return Region.from_mask(np.ones((box.height, box.width), bool), Window.of_box(box))


def _background(lab: Field, ring: Mask, middle: Mask) -> Mask:
    """The ring without any part of the object that the box has cut off, which would make it all pass for background.

    Such a part is reached from the middle of the box far more easily than from the ring's outer rim.
    """
    rim = ring.copy()
    rim[1:-1, 1:-1] = False
    if not (rim.any() and middle.any()):
        return ring
    return ring & (barrier_distance(lab, rim) <= _CUT_OFF * barrier_distance(lab, middle) + _EDGE)


def _spanning(evidence: Field, view: View, offset: Field, raises: tuple[float, ...]) -> Field:
    """The evidence smoothed, once it has been raised toward each side of the box that the object falls short of."""
    log_odds = smooth(evidence, view, _SMOOTHING)
    if np.abs(offset[log_odds > 0]).max(initial=0) < _LOOSE_SIDE:
        return log_odds
    for outward, along in ((sign * offset[..., axis], offset[..., 1 - axis]) for axis in (1, 0) for sign in (1, -1)):
        found = log_odds > 0
        if not found.any() or (reach := np.quantile(outward[found], 0.995)) > _NEAR_SIDE:
            continue
        gap = np.interp(outward, (reach - 0.4, reach), (0, 1)) * (1 - along**2).clip(0)
        for lift in raises:
            raised = (evidence + lift * gap).astype(np.float32)
            smoothed = smooth(raised, view, _SMOOTHING)
            if outward[connected_to(smoothed > 0, found, 1e-9)].max(initial=0) > _NEAR_SIDE:
                evidence, log_odds = raised, smoothed
                break
    return log_odds


def _stands_out(found: Mask, inside: Mask, barrier: Field) -> bool:
    if found.sum() >= _LEAST_SHARE * inside.sum():
        return True
    return found.sum() >= _FEWEST_CELLS and barrier[found].mean() > _CLEAR * barrier[inside & ~found].mean()


def barrier_distance(image: Field, seeds: Mask) -> Field:
    """For each cell, the least range of values that a path from a seed must pass through, summed over channels.

    Background reaches into a box without crossing an edge, and an object does not. This is the raster scan
    approximation of the minimum barrier distance (Zhang et al. 2015), with a whole row relaxed at a time.
    """
    # The highest value and the negated lowest one both grow along a path, and their sum is its range.
    values = np.dstack([image, -image]).astype(np.float32)
    extremes = np.where(seeds[..., None], values, np.float32(1e6))
    ones = np.ones(values.shape[2], np.float32)
    distance = extremes @ ones
    for _ in range(4):  # twice along each axis
        for order in (range(len(values)), range(len(values) - 1, -1, -1)):
            for previous, row in pairwise(order):
                extended = np.maximum(extremes[previous], values[row])
                cost = extended @ ones
                np.copyto(extremes[row], extended, where=(cost < distance[row])[:, None])
                np.minimum(distance[row], cost, out=distance[row])
        values, extremes, distance = (np.ascontiguousarray(a.swapaxes(0, 1)) for a in (values, extremes, distance))
    return distance.clip(0)


def _novelty(points: Array, inside: Mask, ring: Mask) -> Array:
    """How far each cell inside is from the most similar cells of the ring, in colour and place together."""
    distance = np.zeros(inside.shape)
    distance[inside] = cKDTree(points[ring][::3]).query(points[inside], k=3, eps=0.5)[0].mean(axis=1)
    return distance


def _colour_log_odds(view: View, likely: Array, ring: Mask) -> Field:
    """Tells the ring's colours from those of cells drawn in proportion to `likely`."""
    rng = np.random.default_rng(0)
    features = Features(view).at(np.arange(ring.size))[:, : Features.LOCAL_COLOUR]
    features = np.column_stack([features, np.ones(ring.size, np.float32)])
    drawn = [rng.choice(ring.size, (_STEPS, _BATCH), p=side.ravel() / side.sum()) for side in (ring, likely)]
    classifier = Classifier((features.shape[1], *_HIDDEN), rng)
    labels = np.repeat(np.arange(2, dtype=np.float32), _BATCH)
    for batch in np.hstack(drawn):
        classifier.learn(features[batch], labels)
    return classifier.log_odds(features).reshape(ring.shape).clip(-_SURE, _SURE)
