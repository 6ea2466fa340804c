"""Where something that is out of sight is expected to be."""

import math
from dataclasses import dataclass

from contour_tracker.arrays import Vector
from contour_tracker.geometry.region import Region

_PATIENCE = 3.0  # seconds for which a course is believed with nothing seen


@dataclass(frozen=True, eq=False)
class Course:
    """A region that has moved on as it did when it was seen, `age` seconds ago. Velocity is in pixels per second."""

    region: Region
    velocity: Vector
    age: float = 0.0

    @property
    def believed(self) -> bool:
        return self.age < _PATIENCE

    def later(self, dt: float, camera_shift: Vector) -> "Course":
        """The course on the next frame, where a change in the camera's motion has shifted all things."""
        velocity = self.velocity + camera_shift / dt
        return Course(self.region.shifted(velocity * dt), velocity, self.age + dt)

    def distance(self, region: Region) -> float:
        """From where it is expected to a region, in pixels; infinite once the course is too old to believe."""
        return math.dist(self.region.centre, region.centre) if self.believed else math.inf
