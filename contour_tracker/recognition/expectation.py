"""Re-identification: weighs a match's looks against where the target is expected, and against its distractors."""

import math
from typing import NamedTuple

from contour_tracker.arrays import Vector
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.region import Region
from contour_tracker.recognition.base import Match
from contour_tracker.recognition.distractors import Distractors

_EXPECTED = 3.5  # log-odds in favour of a match just where the target is expected
_NEAR, _FADING = 2.0, 2.0  # target sizes and seconds over which that fades
_VACATED = 1.0  # seconds for which a target's place in the world must be in view before it is sought elsewhere


class Expectation(NamedTuple):
    """Where a target is expected on one frame.

    Attributes:
        course: That of the whole target.
        last: What was last seen of it. One that is hidden may have stopped or turned.
        unseen: For how many seconds nothing of it has been seen. It is infinite after a cut to another scene.
        place: Where its last place in the world lies in the image, or beyond it, if that is known.
        place_in_view: For how many of those seconds that place has been in the image.
    """

    course: Course
    last: Region
    unseen: float
    place: Vector | None = None
    place_in_view: float = 0.0

    def is_in_place(self, region: Region) -> bool:
        return self.place is not None and math.dist(region.centre, self.place) < max(region.size, 1)

    def log_odds(self, match: Match, distractors: Distractors) -> float:
        """That a match with no unbroken track behind it is the target."""
        if self.is_in_place(match.region):
            return match.identity + _EXPECTED
        pixels = min(self.course.distance(match.region), math.dist(self.last.centre, match.region.centre))
        distance = pixels / self.course.region.size
        is_on_course = distance < 1 and self.unseen < _VACATED
        if self.place is not None and self.unseen and self.place_in_view < _VACATED and not is_on_course:
            return -math.inf
        nearness = math.exp(-self.unseen / _FADING) / (1 + (distance / _NEAR) ** 2)
        return match.identity + min(_EXPECTED * nearness, -distractors.bar(match.region))
