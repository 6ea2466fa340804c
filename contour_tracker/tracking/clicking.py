"""What a lone click means, given the masks on the frame that was clicked."""

import math

import numpy as np

from contour_tracker.errors import InputError
from contour_tracker.tracking.entry import Start
from contour_tracker.tracking.frames import Moment
from contour_tracker.tracking.live_set import LiveTrackSet
from contour_tracker.tracking.prompts import Clicks, Point, checked


def start_at(targets: LiveTrackSet, point: Point, moment: Moment | None) -> Start:
    """Starts a target, unless the click is on one already."""
    name, distance = _nearest(targets, point, moment)
    if distance == 0:
        raise InputError(
            f"it is on {name}, which is followed already: to change its mask, click on the topic ~/correct"
        )
    return Start(point, moment=moment)


def correction_at(targets: LiveTrackSet, point: Point, moment: Moment | None) -> Start:
    """A click inside a mask takes that part out of it. A click outside adds that part to the nearest mask."""
    name, distance = _nearest(targets, point, moment)
    if not name:
        raise InputError("no target is in view to be corrected: start one with a click on the topic ~/click")
    return Start(Clicks([point]) if distance else Clicks([], [point]), name, corrects=True, moment=moment)


def _nearest(targets: LiveTrackSet, point: Point, moment: Moment | None) -> tuple[str, float]:
    """The id of the nearest mask, and its distance in pixels. Of masks that overlap there, the smallest."""
    checked(point)
    found = [(math.inf, 0, "")]
    for name, entry in targets.entries.items():
        if moment and entry.trail:
            estimate = entry.trail.nearest(moment.clock).estimate
            rows, columns = np.nonzero(estimate.probability >= 128)
            if rows.size:
                x, y = np.floor(np.add(point, 0.5)) - estimate.roi[:2]
                found.append((float(np.hypot(columns - x, rows - y).min()), rows.size, name))
    distance, _, name = min(found)
    return name, distance
