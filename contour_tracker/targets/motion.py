"""Where a target is and how it moves, also while it is being covered, is hidden, or has just been found elsewhere."""

import math
from dataclasses import dataclass, replace

import numpy as np

from contour_tracker.arrays import Shape, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import share_on
from contour_tracker.targets.extent import Extent
from contour_tracker.trackers.pose import PoseFilter

_PATIENCE = 3.0  # seconds for which a course is believed with nothing seen
_RECENT = 1.0  # seconds for which the course of the whole target outweighs the centroid of a part
_SHRUNK = 0.99  # of the size on its course: a smaller target may have begun to be covered
_RECEDED = 1.3  # a course whose size is this many times the usual one is that of a target which has since receded
_ON_COURSE = 0.9  # the share of a part that must lie where the whole is expected
_FORGET, _FORGET_HIDDEN = 2.0, 6.0  # seconds in which a missing part is forgotten: while tracked, and while occluded
_LOOK_AHEAD = 0.15  # seconds, to tell whether a target was heading out of the image
_BORDER = 0.3  # target sizes from the image's edge within which it is on its way out


@dataclass(frozen=True, eq=False)
class Course:
    """A region that moves on as it did when it was seen, `age` seconds ago."""

    region: Region
    velocity: Vector
    age: float = 0.0

    @property
    def believed(self) -> bool:
        return self.age < _PATIENCE

    @property
    def expected(self) -> Region:
        return self.region.shifted(self.age * self.velocity)

    def later(self, dt: float) -> "Course":
        return replace(self, age=self.age + dt)

    def distance(self, region: Region) -> float:
        """From where it is expected to a region, in pixels; infinite once the course is too old to believe."""
        centre = self.region.centre + self.age * self.velocity
        return math.dist(centre, region.centre) if self.believed else math.inf

    def is_near(self, region: Region) -> bool:
        return self.age < _RECENT and self.distance(region) < self.region.size


class Motion:
    """A pose filter, and the target's course when it was last seen whole: a cover moves its centroid, and not it."""

    def __init__(self, region: Region) -> None:
        self.filter, self.course = PoseFilter(region.ellipse), Course(region, np.zeros(2))
        self.extent = Extent(region)
        self._seen, self._dt, self._frames_since_jump = region, 1.0, math.inf

    def predict(self, dt: float) -> None:
        self.filter.predict(dt)
        self.course, self._dt = self.course.later(dt), dt
        self._frames_since_jump += 1

    def update(self, region: Region, dt: float, sure: bool, whole: bool) -> None:
        """Takes in the tracked target."""
        course, velocity = self.course, self.filter.velocity
        self.filter.update(region.ellipse)
        self._seen = region
        shrunk = region.size < _SHRUNK * course.region.size and course.region.size < _RECEDED * self.extent.size
        if shrunk and share_on(region, course.expected) > _ON_COURSE:
            self.course = Course(course.expected, course.velocity)
        elif sure and (whole or course.age > _RECENT):
            self.course = Course(region, velocity)  # this frame's may already feel the cover
        self.extent.follow(region, dt / _FORGET)

    def glimpse(self, part: Region, dt: float) -> None:
        """Takes in a small part. If that is all for long, it becomes the whole, or an end-on view would stay hidden."""
        self.filter.confine(part.centre, self.extent.size)
        self.extent.follow(part, dt / _FORGET_HIDDEN, may_recede=False)

    def resume_course(self) -> None:
        """Puts a target that has just been hidden back on the course of its whole."""
        if self.course.age < _RECENT:
            self.filter.place(self.course.expected.centre, self.course.velocity)

    def jump(self, region: Region, was_tracked: bool, was_lost: bool) -> None:
        """Moves to where a search has found the target. One jump is the method's error, and two running are speed."""
        if was_tracked and self._frames_since_jump == 1:
            self.filter.place(region.centre, (region.centre - self._seen.centre) / self._dt)
        elif was_lost or not self.filter.expects(region.ellipse):
            self.filter.restart(region.ellipse)
        elif was_tracked:
            self.filter.place(region.centre)
        if was_lost:
            self.extent = Extent(region)
        self._frames_since_jump = 0

    def was_leaving(self, last: Region, shape: Shape) -> bool:
        """Whether what was `last` seen of the target lay along the image's border, or has run into it since."""
        points = last.centre, self.course.later(_LOOK_AHEAD).expected.centre
        margin = min(np.min([point, np.array(shape[::-1]) - point]) for point in points)
        return bool(margin < _BORDER * self.extent.size)
