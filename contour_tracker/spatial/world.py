"""Where a still object is in a fixed frame, so that a moving camera knows where to look for it."""

from collections import deque

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.spatial.pose import SpatialPose

_SPAN, _SHORTEST_SPAN = 2.0, 0.4  # seconds of sightings that are judged: at most, and at least
_LATELY = 0.3  # seconds
_STILL = 0.03  # of the distance from the camera: how far a still object may seem to move, by errors of depth and TF
_SLIP = 0.4  # of its length, likewise: its visible part changes with the view


class Whereabouts:
    """One target's last sightings. Medians, since the very last are of an object that is half out of view."""

    def __init__(self) -> None:
        self._sightings: deque[list[float]] = deque()

    def add(self, clock: float, position: Vector, seen: SpatialPose) -> None:
        """Notes a position in the fixed frame, and the pose in the camera's frame that it came from."""
        leeway = _STILL * np.linalg.norm(seen.position) + _SLIP * seen.extent[0]
        self._sightings.append([clock, leeway, *position])
        while clock - self._sightings[0][0] > _SPAN:
            self._sightings.popleft()

    @property
    def place(self) -> Vector | None:
        """None if it was moving, or has been seen too briefly to tell."""
        if len(self._sightings) < 3 or self._sightings[-1][0] - self._sightings[0][0] < _SHORTEST_SPAN:
            return None
        sightings = np.array(self._sightings)
        clocks, leeways, positions = sightings[:, 0], sightings[:, 1], sightings[:, 2:]
        first, last = (np.median(positions[np.abs(clocks - end) <= _LATELY], axis=0) for end in clocks[[0, -1]])
        usual = np.median(positions, axis=0)
        return usual if np.linalg.norm([last - first, last - usual], axis=1).max() <= np.median(leeways) else None
