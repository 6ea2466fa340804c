"""Where an object is and how it moves, also while it is being covered, is hidden, or has just been found elsewhere."""

import math

import numpy as np

from contour_tracker.arrays import Shape, Vector
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.moments import axis_turn
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share, share_on
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.camera import shift_if_felt
from contour_tracker.recognition.close_up import CloseUp
from contour_tracker.trackers.pose import PoseFilter
from contour_tracker.tracking.extent import Extent

_RECENT = 1.0  # seconds for which the course of the whole object counts for more than the centroid of a part
_WHOLE = 0.8  # the share of its usual area from which an object is seen whole
_RECEDED = 1.3  # if the course's region is this many times the usual size, the object has moved away since
_ON_COURSE = 0.9  # the share of a part that must lie where the whole is expected
_FORGET, _FORGET_HIDDEN = 2.0, 6.0  # seconds in which a missing part is forgotten: while tracked, and while occluded
_AHEAD = 0.15  # seconds, to tell whether an object was heading out of the image
_BORDER = 0.3  # object sizes from the image's edge within which it is on its way out
_SETTLED = 10  # frames after which a new filter knows the velocity as well as an old one


class Motion:
    """Something that covers an object shifts the centroid of what is left in view, though the object has not moved.

    So beside the pose filter, this keeps the object's course from when it was last seen whole.

    Attributes:
        last: What was last seen of the object.
        close_up: Its picture on the last frame on which it was tracked.
        unseen: For how many seconds nothing of it has been seen.
        is_known: False while a remembered object has not been found yet, so that it may be anywhere, at any size.
    """

    def __init__(self, frame: Frame, region: Region, is_known: bool = True) -> None:
        self.filter, self.course = PoseFilter(region.ellipse), Course(region, np.zeros(2))
        self.extent, self.last, self.close_up = Extent(region), region, CloseUp(frame, region)
        self.unseen, self.is_known = 0.0, is_known
        self._dt, self._frames, self._frames_since_jump = 1.0, 0, math.inf

    def felt_shift(self, frame: Frame, dt: float, background: Vector, place: Vector | None) -> Vector:
        """How far a change in the camera's motion has moved the tracked object off its course.

        The `background`'s shift suggests an answer, and so does the object's `place` in the world. The picture decides
        whether they apply, since the object may be moving with the camera.
        """
        picture, step = self.close_up.view, self.filter.velocity * dt
        shift = shift_if_felt(picture, frame, step, background)
        if place is not None and np.hypot(*(rest := place - self.last.centre - step - shift)) > self.last.size / 2:
            return shift + shift_if_felt(picture, frame, step + shift, rest)
        return shift

    def predict(self, dt: float, camera_shift: Vector) -> None:
        self.filter.place(self.filter.position, self.filter.velocity + camera_shift / dt)
        self.filter.predict(dt)
        self.course, self._dt = self.course.later(dt, camera_shift), dt
        self._frames, self._frames_since_jump = self._frames + 1, self._frames_since_jump + 1

    def update(self, frame: Frame, region: Region, visible: float) -> None:
        """Takes in the tracked object, of which this share is `visible`."""
        course, velocity = self.course, self.filter.velocity
        self.filter.update(region.ellipse)
        self.last, self.close_up = region, CloseUp(frame, region)
        shrunk = region.size < 0.99 * course.region.size and course.region.size < _RECEDED * self.extent.size
        if shrunk and share_on(region, course.region) > _ON_COURSE:  # it may have begun to be covered
            self.course = Course(course.region, course.velocity)
        elif visible > _WHOLE or course.age > _RECENT:
            self.course = Course(region, velocity)  # the velocity before this frame, on which a cover may have begun
        self.extent.follow(region, self._dt / _FORGET)

    def glimpse(self, part: Region) -> None:
        """Takes in a small part of the object.

        If no more is seen for long, that part becomes the usual size. Else a book seen edge-on would stay OCCLUDED.
        """
        self.last = part
        self.filter.confine(part.centre, self.extent.size)
        self.extent.follow(part, self._dt / _FORGET_HIDDEN, may_recede=False)

    def resume_course(self) -> None:
        """Puts an object that has just been hidden back on the course that it had while it was seen whole."""
        if self.course.age < _RECENT:
            self.filter.place(self.course.region.centre, self.course.velocity)

    def jump(self, region: Region, was_tracked: bool, was_lost: bool) -> None:
        """Moves to where the object has been found again.

        One jump is taken for an error of the pipeline. Jumps on two frames in a row mean that the object is that fast.
        """
        if was_tracked and self._frames_since_jump == 1:
            self.filter.place(region.centre, (region.centre - self.last.centre) / self._dt)
        elif was_lost or not self.filter.expects(region.ellipse):
            self.filter.restart(region.ellipse)
        elif was_tracked:
            self.filter.place(region.centre)
        if was_lost:
            self.extent, self.is_known = Extent(region), True
        self._frames_since_jump = 0

    def inherit(self, earlier: "Motion", course: Course) -> None:
        """After a correction, goes on at the earlier velocity and angle, unless another object has been marked.

        The earlier `course` is given in the pixels of this motion's images, which may be of another size.
        """
        if self._frames < _SETTLED and mutual_share(self.last, course.region) > 0:
            x, before = self.filter.x, earlier.filter.x
            x[2], x[3:] = before[2] + axis_turn(x[2] - before[2]), (*course.velocity, before[5])
            self.course = Course(self.course.region, self.filter.velocity, self.course.age)

    def stop(self) -> None:
        self.filter.x[3:] = 0
        self.course = Course(self.course.region, np.zeros(2), self.course.age)

    def was_leaving(self, shape: Shape) -> bool:
        """Whether what was last seen of the object lay along the image's border, or has run into it since."""
        points = self.last.centre, self.course.region.centre + _AHEAD * self.course.velocity
        margin = min(np.min([point, np.array(shape[::-1]) - point]) for point in points)
        return bool(margin < _BORDER * self.extent.size)
