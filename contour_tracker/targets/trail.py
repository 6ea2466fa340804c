"""Where a target has been lately, and its colours, to compare with what a detector saw some frames ago."""

import math
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from contour_tracker.arrays import Array, Image, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.supervision.estimate import Estimate, State
from contour_tracker.targets.history import Moment

_MOST_MARKS = 1000  # as many as the frames that a history may hold
_COLOURS_PERIOD = 1.0  # seconds
_LAB_BINS, _LAB_LOW, _LAB_HIGH = (6, 10, 10), (0, 68, 68), (255, 188, 188)


class Mark(NamedTuple):
    """A target on one frame. `anchored` says that a lost one's box is where its place in the world appears."""

    clock: float
    state: State
    box: Box
    anchored: bool = False


class Trail:
    """Starts anew whenever its target does.

    Attributes:
        colours: Of the target's box, on a recent frame where it was tracked.
        seen: The clock when it was last not lost.
    """

    def __init__(self, moment: Moment, estimate: Estimate) -> None:
        self._marks: deque[Mark] = deque(maxlen=_MOST_MARKS)
        self.seen = self._sampled = moment.clock
        self.colours = colours(moment.image, ellipse_box(estimate))
        self.note(moment, estimate)

    @property
    def newest(self) -> Mark:
        return self._marks[-1]

    def note(self, moment: Moment, estimate: Estimate, expected: Vector | None = None) -> None:
        lost = estimate.state == State.LOST
        box = ellipse_box(estimate, expected if lost else None)
        self._marks.append(Mark(moment.clock, estimate.state, box, lost and expected is not None))
        if not lost:
            self.seen = moment.clock
        if estimate.state == State.TRACKING and moment.clock - self._sampled >= _COLOURS_PERIOD:
            self.colours, self._sampled = colours(moment.image, box), moment.clock

    def at(self, clock: float) -> Mark:
        """The nearest mark. For a target that has been found since, that of the find."""
        nearest = min(self._marks, key=lambda mark: abs(mark.clock - clock))
        return next((m for m in self._marks if m.clock >= nearest.clock and m.state != State.LOST), nearest)


def ellipse_box(estimate: Estimate, centre: Vector | None = None) -> Box:
    """The box round the pose's ellipse, which a hidden target has too, or round that ellipse at another centre."""
    pose = estimate.pose
    cos, sin = math.cos(pose.theta), math.sin(pose.theta)
    width = max(math.hypot(pose.major_axis * cos, pose.minor_axis * sin), 1)
    height = max(math.hypot(pose.major_axis * sin, pose.minor_axis * cos), 1)
    x, y = (pose.x, pose.y) if centre is None else centre
    return Box(round(x + 0.5 - width / 2), round(y + 0.5 - height / 2), round(width), round(height))


def colours(image: Image, box: Box) -> Array:
    """The root of a smooth histogram of the box's middle. The dot product of two is their Bhattacharyya coefficient."""
    middle = box.grown(-(min(box.width, box.height) // 5)).clipped((image.shape[0], image.shape[1]))
    if not middle.area:
        return np.zeros(math.prod(_LAB_BINS))
    pixels = cv2.resize(image[middle.slices], (16, 16), interpolation=cv2.INTER_NEAREST)
    lab = cv2.cvtColor(pixels if pixels.ndim == 3 else cv2.merge([pixels] * 3), cv2.COLOR_BGR2Lab).reshape(-1, 3)
    counts, _ = np.histogramdd(lab.clip(_LAB_LOW, _LAB_HIGH), _LAB_BINS, list(zip(_LAB_LOW, _LAB_HIGH, strict=True)))
    return np.sqrt(gaussian_filter(counts, 0.6).ravel() / len(lab))
