"""What a lone click means, given the masks on the frame that was clicked."""

import math

import numpy as np

from contour_tracker.errors import InputError
from contour_tracker.tracking.frames import Stamped
from contour_tracker.tracking.prompts import Clicks, Point, checked
from contour_tracker.tracking.requests import Request
from contour_tracker.tracking.track_set import TrackSet


def start_at(targets: TrackSet, point: Point, frame: Stamped | None) -> Request:
    """Starts a target, unless the click is on one already."""

    def interpret(request: Request) -> None:
        name, distance = _nearest(targets, point, request.frame)
        if distance == 0:
            remedy = "to change its mask, click on the topic ~/correct"
            raise InputError(f"it is on {name}, which is followed already: {remedy}")

    return Request(point, frame=frame, interpret=interpret if frame else None)


def correction_at(targets: TrackSet, point: Point, frame: Stamped | None) -> Request:
    """A click inside a mask takes that part out of it. A click outside adds that part to the nearest mask."""
    nothing = InputError("no target is in view to be corrected: start one with a click on the topic ~/click")

    def interpret(request: Request) -> None:
        name, distance = _nearest(targets, point, request.frame)
        if not name:
            raise nothing
        if meant and meant not in targets.tracks:
            raise InputError(f"{meant} was removed in the meantime")
        request.name, request.corrects = name, True
        request.prompt = Clicks([point]) if distance else Clicks([], [point])

    if frame is None:
        raise nothing
    checked(point)
    meant, _ = _nearest(targets, point, frame)
    return Request(point, frame=frame, interpret=interpret)


def _nearest(targets: TrackSet, point: Point, frame: Stamped | None) -> tuple[str, float]:
    """The id of the nearest mask, and its distance in pixels. Of masks that overlap there, the smallest."""
    assert frame
    found = [(math.inf, 0, "")]
    for name, track in targets.tracks.items():
        estimate = track.trail.nearest(frame.clock).estimate
        rows, columns = np.nonzero(estimate.probability >= 128)
        if rows.size:
            x, y = np.floor(np.add(point, 0.5)) - estimate.roi[:2]
            found.append((float(np.hypot(columns - x, rows - y).min()), rows.size, name))
    distance, _, name = min(found)
    return name, distance
