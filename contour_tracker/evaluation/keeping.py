"""Whether a tracker keeps its object, says when it has not, and finds it again. Boxes are truth enough for this."""

import itertools
import math
from collections.abc import Sequence

from contour_tracker.arrays import Mask
from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.io.boxes import AWAY, Bounds
from contour_tracker.trackers.estimate import State

RIGHT_FROM = 0.25  # the least overlap of a frame that is right
WRONG_BELOW = 0.1  # TRACKING with less overlap is wrong

KEEPING_MEANS = ("overlap", "right", "wrong", "lost_in_view", "frames_until_found")
KEEPING_COUNTS = ("returns", "found_again")

Row = dict[str, float]


def against_box(mask: Mask, truth: Bounds | Box) -> Row:
    """A frame's `overlap`, which is that of the mask's bounding box, and whether the object is `in_view`."""
    return {"overlap": box_overlap(Box.bounding(mask), truth), "in_view": int(truth != AWAY)}


def keeping(rows: Sequence[Row]) -> dict[str, float]:
    """One object's measures, from its scored frames in order. Each has `frame`, `state`, `overlap` and `in_view`."""
    delays = _delays(rows)
    found = [delay for delay in delays if delay is not None]
    return {
        "overlap": mean([row["overlap"] for row in rows]),
        "right": mean([row["overlap"] >= RIGHT_FROM for row in rows]),
        "wrong": mean([row["state"] == State.TRACKING and row["overlap"] < WRONG_BELOW for row in rows]),
        "lost_in_view": mean([row["state"] == State.LOST and row["in_view"] for row in rows]),
        "frames_until_found": mean(found),
        "returns": len(delays),
        "found_again": len(found),
    }


def over_objects(objects: Sequence[dict[str, float]]) -> dict[str, float]:
    """Several objects' `keeping` as one, in which each counts once, however long its video."""
    means = {key: mean([measures[key] for measures in objects]) for key in KEEPING_MEANS}
    return means | {key: sum(measures[key] for measures in objects) for key in KEEPING_COUNTS}


def mean(values: Sequence[float]) -> float:
    """Of the values that are not NaN."""
    defined = [value for value in values if not math.isnan(value)]
    return math.fsum(defined) / len(defined) if defined else math.nan


def _delays(rows: Sequence[Row]) -> list[float | None]:
    """For each return to view, the frames until one is right; None if the object or the video goes first."""
    stays = [list(stay) for in_view, stay in itertools.groupby(rows, lambda row: row["in_view"]) if in_view]
    return [
        next((row["frame"] - stay[0]["frame"] for row in stay if row["overlap"] >= RIGHT_FROM), None)
        for stay in stays
        if stay[0] is not rows[0]
    ]
