"""Re-identification: when to search for a target, and whether a match that has no track behind it is the target."""

import math
from collections.abc import Sequence

from contour_tracker.arrays import Vector
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.recognition.base import Match
from contour_tracker.recognition.distractors import Distractors
from contour_tracker.recognition.queries import Queries, Searched
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.decision import GLIMPSE, HIDDEN, Decision
from contour_tracker.tracking.motion import Motion

DOUBT = 4  # in doubt, the recogniser is asked so many times as often

_PATIENCE, _LONGEST_PERIOD = 30, 1.0  # an unseen target is sought every 1/30 of that time, and at least once a second
_EXPECTED = 3.5  # log-odds in favour of a match just where the target is expected
_NEAR, _FADING = 2.0, 2.0  # target sizes and seconds over which that fades
_VACATED = 1.0  # seconds for which a target's place in the world must be in view before it is sought elsewhere
_BETTER = 3.0  # of identity, by which a candidate must outdo a region that is held


class Search:
    """Weighs a match's looks against where the target is expected, and against its distractors."""

    def __init__(self, motion: Motion) -> None:
        self._motion, self.distractors = motion, Distractors()
        self._place: Vector | None = None
        self._place_in_view, self._same_scene = 0.0, True

    def advance(
        self, frame: Frame, dt: float, scene: Continuity, place: Vector | None, neighbours: Sequence[Region]
    ) -> None:
        """`place` is where the target's last place in the world lies in the image, or beyond it, if that is known."""
        in_view = place is not None and 0 <= place[0] < frame.shape[1] and 0 <= place[1] < frame.shape[0]
        self._place, self._same_scene = place, not (scene.cut or scene.away)
        self._place_in_view = self._place_in_view + dt * in_view if self._motion.unseen else 0.0
        if self._same_scene:  # a scene that is off screen is taken to stand still
            self.distractors.advance(dt, scene.jolt, None if self._motion.unseen else self._motion.course, neighbours)

    def period(self, queries: Queries, decision: Decision) -> float:
        """The seconds between searches."""
        if not decision.held:
            return min(self._motion.unseen / _PATIENCE, _LONGEST_PERIOD)
        return queries.recogniser.scan_period / (1 if decision.sure and not self.distractors.twins else DOUBT)

    def note(self, found: Searched, camera: Vector) -> None:
        """Takes in a search's matches as sightings of distractors. Only beside the target can they be new ones."""
        if found.target:
            self.distractors.note(found.matches, Course(found.target, self._motion.course.velocity), camera)
        else:
            self.distractors.follow([match for match in found.matches if not self._is_in_place(match.region)])

    def best(self, matches: list[Match], decision: Decision, own: Match | None, slack: float) -> Match | None:
        """The match that is worth moving the tracker to. `own` is that of the tracker's present region."""
        smallest = GLIMPSE if decision.state is State.LOST else HIDDEN  # else it is a part, not the whole further off
        matches = [match for match in matches if self._motion.extent.share(match.region) > smallest]
        # The distractors were outlined just as roughly, so there is no slack against them.
        matches = [m for m in matches if self._is_in_place(m.region) or m.identity > self.distractors.bar(m.region)]
        if decision.held:
            matches, slack = [match for match in matches if not own or match.identity > own.identity + _BETTER], 0
        best = max(matches, key=self.log_odds, default=None)
        return best if best and self.log_odds(best) > -slack else None

    def log_odds(self, match: Match) -> float:
        """That a match is the target. One that is hidden may have gone on along its course, or have stopped."""
        region, motion = match.region, self._motion
        if self._is_in_place(region):
            return match.identity + _EXPECTED
        pixels = min(motion.course.distance(region), math.dist(motion.last.centre, region.centre))
        distance = pixels / motion.course.region.size
        is_on_course = distance < 1 and motion.unseen < _VACATED
        if self._place is not None and motion.unseen and self._place_in_view < _VACATED and not is_on_course:
            return -math.inf
        nearness = self._same_scene * math.exp(-motion.unseen / _FADING) / (1 + (distance / _NEAR) ** 2)
        return match.identity + min(_EXPECTED * nearness, -self.distractors.bar(region))

    def _is_in_place(self, region: Region) -> bool:
        return self._place is not None and math.dist(region.centre, self._place) < max(region.size, 1)
