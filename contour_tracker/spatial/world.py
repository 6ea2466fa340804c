"""Where a still object is in a fixed frame, so that it stays there while it is hidden and is sought there."""

from collections import deque
from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.spatial.pose import SpatialPose

_SPAN = 2.0  # seconds of sightings that are judged
_BRIEF = 0.4  # seconds; errors need that long to add up, so over a shorter span as little as a third is allowed
_LATELY = 0.3  # seconds
_STILL = 0.03  # of the distance from the camera: how far a still object may seem to move, by errors of depth and TF
_SLIP = 0.4  # of its length, likewise: its visible part changes with the view


class Whereabouts:
    """One target's last sightings. It takes medians, since the very last may be of an object that is half covered.

    Attributes:
        place: Its usual position. An object counts as still until it is seen to move, and then this is None.
        resting: Its pose of late, or None likewise.
    """

    def __init__(self) -> None:
        self.place: Vector | None = None
        self.resting: SpatialPose | None = None
        self._sightings: deque[list[float]] = deque()

    def add(self, clock: float, pose: SpatialPose, eye: Vector, is_exact: bool = False) -> None:
        """Notes a pose and the camera's position, both in the fixed frame. A cover does not shift an exact pose."""
        leeway = _STILL * np.linalg.norm(pose.position - eye) + _SLIP * pose.extent[0]
        self._sightings.append([clock, leeway, *pose.position])
        while clock - self._sightings[0][0] > _SPAN:
            self._sightings.popleft()
        sightings = np.array(self._sightings)
        clocks, leeways, positions = sightings[:, 0], sightings[:, 1], sightings[:, 2:]
        span = clocks[-1] - clocks[0]
        first, last = (_median(positions[np.abs(clocks - end) <= min(_LATELY, span / 4)]) for end in clocks[[0, -1]])
        usual = _median(positions)
        allowed = _median(leeways) * min(max(span / _BRIEF, 1 / 3), 1)
        is_still = np.linalg.norm([last - first, last - usual], axis=1).max() <= allowed
        self.place = usual if is_still else None
        self.resting = replace(pose, position=pose.position if is_exact else last) if is_still else None


def _median(values: Array) -> Array:
    """Along the first dimension. `np.median` takes several times as long on so few."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
