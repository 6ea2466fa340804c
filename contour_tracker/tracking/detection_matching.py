"""Which detection is of which target, and when two are of one object."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share, overlap
from contour_tracker.tracking.detection_lists import DetectedBox

AGREEING = 0.7  # the overlap of a detection with a mask's box from which it bears the mask out
NEAR = 0.5  # the overlap of two boxes from which it takes their masks to tell whether they are of two objects
SAME = 0.8  # the overlap from which two boxes, or two masks, are of one object whatever their classes

_FITTING = 0.3  # the overlap from which a detection may be of a target, unless their classes differ
_WITHIN, _PART = 0.7, 0.15  # the share of a shape that lies in another, and their overlap, if it is a part of that


def assign(
    boxes: Sequence[DetectedBox], names: Sequence[str], score: Callable[[DetectedBox, str], float]
) -> dict[str, DetectedBox]:
    """At most one detection for each target, with the greatest sum of scores. A score of 0 rules a pair out."""
    scores = np.reshape([score(box, name) for box in boxes for name in names], (len(boxes), len(names)))
    return {names[j]: boxes[i] for i, j in zip(*linear_sum_assignment(-scores), strict=True) if scores[i, j] > 0}


def fit(detected: DetectedBox, box: Box, category: str) -> float:
    """How well a detection fits a target that is followed, whose mask may hold only a part of its object."""
    share, common = box_overlap(detected.box, box), detected.box.intersection(box).area
    if differ(category, detected.category):
        return share * (share >= AGREEING)
    is_part = common >= _WITHIN * min(box.area, detected.box.area) and (share >= _PART or bool(category))
    return share * (share >= _FITTING or is_part)


def is_same_object(first: Region, second: Region, categories: tuple[str, str]) -> bool:
    """By two masks. A pizza lies in its bowl, but an object does not lie in another of its own class."""
    if box_overlap(first.box, second.box) < NEAR:
        return False
    is_one_class = all(categories) and not differ(*categories)
    return overlap(first, second) >= SAME or (is_one_class and mutual_share(first, second) >= _WITHIN)


def differ(first: str, second: str) -> bool:
    """Whether two classes are both known, and are not the same."""
    return bool(first and second and first != second)
