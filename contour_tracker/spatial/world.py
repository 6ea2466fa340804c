"""Where a still object is in a fixed frame, so that it stays there while it is hidden and is sought there."""

from collections import deque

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
        resting: The most typical of its last poses, or None likewise.
    """

    def __init__(self) -> None:
        self.place: Vector | None = None
        self.resting: SpatialPose | None = None
        self._sightings: deque[list[float]] = deque()
        self._poses: deque[SpatialPose] = deque()

    def add(self, clock: float, pose: SpatialPose, eye: Vector) -> None:
        """Notes a pose and the camera's position, both in the fixed frame."""
        leeway = _STILL * np.linalg.norm(pose.position - eye) + _SLIP * pose.extent[0]
        self._sightings.append([clock, leeway, *pose.position])
        self._poses.append(pose)
        while clock - self._sightings[0][0] > _SPAN:
            self._sightings.popleft()
            self._poses.popleft()
        sightings = np.array(self._sightings)
        clocks, leeways, positions = sightings[:, 0], sightings[:, 1], sightings[:, 2:]
        span = clocks[-1] - clocks[0]
        first, last = (_median(positions[np.abs(clocks - end) <= min(_LATELY, span / 4)]) for end in clocks[[0, -1]])
        usual = _median(positions)
        allowed = _median(leeways) * min(max(span / _BRIEF, 1 / 3), 1)
        is_still = np.linalg.norm([last - first, last - usual], axis=1).max() <= allowed
        self.place = usual if is_still else None
        lately = np.count_nonzero(clocks >= clock - _LATELY)
        strays = np.linalg.norm(positions[-lately:] - _median(positions[-lately:]), axis=1)
        self.resting = self._poses[int(strays.argmin()) - lately] if is_still else None


def _median(values: Array) -> Array:
    """Along the first dimension. `np.median` takes several times as long on so few."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
