"""A target's estimates on the recent frames, for the clicks and detections that refer to one of those frames."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.tracking.prompts import Clicks


@dataclass(frozen=True, eq=False)
class Mark:
    """A target on one frame.

    Attributes:
        expected: The pixel at which its place in the world appears, if that is known.
        clicks: Those that have drawn its mask on this frame. Further clicks add to them.
    """

    clock: float
    _estimate: Estimate
    expected: Vector | None = None
    clicks: Clicks | None = None

    @property
    def state(self) -> State:
        return self._estimate.state

    @property
    def estimate(self) -> Estimate:
        """A copy, so that the masks which its reader works out are not stored with the trail."""
        return replace(self._estimate)

    def area_in(self, box: Box) -> int:
        """How many pixels of a box its mask covers."""
        if self.state is State.LOST or not box.intersection(self.box).area:
            return 0
        estimate = self.estimate
        part = box.relative_to(estimate.roi).clipped(estimate.probability.shape)
        return int(np.count_nonzero(estimate.probability[part.slices] >= 128))

    @cached_property
    def box(self) -> Box:
        return ellipse_box(self._estimate, self.expected) if self.state is State.LOST else box_of(self.estimate)


class Trail:
    """Starts anew when its target is started afresh, and goes on through corrections.

    Attributes:
        seen: The clock when the target was last not lost.
    """

    def __init__(self, clock: float, estimate: Estimate) -> None:
        self._marks = deque([Mark(clock, replace(estimate))])
        self.seen = clock

    @property
    def newest(self) -> Mark:
        return self._marks[-1]

    def note(self, clock: float, estimate: Estimate, expected: Vector | None = None) -> None:
        self._marks.append(Mark(clock, replace(estimate), expected))
        if estimate.state is not State.LOST:
            self.seen = clock

    def note_clicks(self, clicks: Clicks | None) -> None:
        self._marks[-1] = replace(self.newest, clicks=clicks)

    def forget_before(self, clock: float) -> None:
        while len(self._marks) > 1 and self._marks[1].clock <= clock:
            self._marks.popleft()

    def continue_with(self, other: "Trail") -> None:
        """Takes the other's marks in place of its own, from the other's first frame on."""
        self._marks = deque(mark for mark in self._marks if mark.clock < other._marks[0].clock) + other._marks
        self.seen = other.seen

    def nearest(self, clock: float) -> Mark:
        return min(self._marks, key=lambda mark: abs(mark.clock - clock))

    def box_at(self, clock: float) -> Box | None:
        """Where the target was at that time or, if it was lost, where it was found again. None if it is still lost.

        A target that catches up skips frames, so the box is interpolated.
        """
        before = next((mark for mark in reversed(self._marks) if mark.clock <= clock), None)
        after = next((mark for mark in self._marks if mark.clock > clock and mark.state is not State.LOST), None)
        if before is None or before.state is State.LOST:
            return after.box if after else None
        if after is None or before.clock == clock:
            return before.box
        share = (clock - before.clock) / (after.clock - before.clock)
        return Box(*map(round, before.box + share * np.subtract(after.box, before.box)))


def box_of(estimate: Estimate) -> Box:
    """The box around the mask of a target that is tracked, and otherwise around its pose's ellipse."""
    box = Box.bounding(estimate.probability >= 128)
    if estimate.state is State.TRACKING and box.area:
        return box._replace(x=box.x + estimate.roi.x, y=box.y + estimate.roi.y)
    return ellipse_box(estimate)


def ellipse_box(estimate: Estimate, centre: Vector | None = None) -> Box:
    """The box around the pose's ellipse, which a hidden target has too, or around that ellipse at another centre."""
    pose = estimate.pose
    cos, sin = math.cos(pose.theta), math.sin(pose.theta)
    width = max(math.hypot(pose.major_axis * cos, pose.minor_axis * sin), 1)
    height = max(math.hypot(pose.major_axis * sin, pose.minor_axis * cos), 1)
    x, y = (pose.x, pose.y) if centre is None else centre
    return Box(round(x + 0.5 - width / 2), round(y + 0.5 - height / 2), round(width), round(height))
