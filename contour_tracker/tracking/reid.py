"""Re-identification: whether a region is a track's object, and where else that object may be."""

import math
from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import is_cut
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.recognition.base import Match
from contour_tracker.recognition.distractors import Distractors, bar_of_strangers
from contour_tracker.recognition.queries import Queries, Searched
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.decision import GLIMPSE, HIDDEN, Decision
from contour_tracker.tracking.expectation import Expectation
from contour_tracker.tracking.motion import Motion
from contour_tracker.tracking.neighbours import Neighbours
from contour_tracker.tracking.views import MaskedFrame

DOUBT = 4  # in doubt, the recogniser is asked so many times as often

_VERIFY_PERIOD, _RESTING_PERIOD = 0.5, 5.0  # seconds between verifications: usually, and while nothing moves
_PATIENCE, _LONGEST_PERIOD = 30, 1.0  # an unseen object is sought every 1/30 of that time, and at least once a second
_EXPECTED = 3.5  # log-odds in favour of a match just where the object is expected
_NEAR, _FADING = 2.0, 2.0  # object sizes and seconds over which that fades
_VACATED = 1.0  # seconds for which an object's place in the world must be in view before it is sought elsewhere
_COASTING = 1.0  # seconds for which it may instead be found along its course
_USUAL_PRESENCE = 5.0  # what SAM 2 may give to any object of the same kind; only more than that speaks for a match
_AWAY_PERIOD = 0.25  # seconds between searches, at least, while the object's place is out of view
_ENTERING_PERIOD = 0.125  # and as it comes back in
_TRIAL = 0.5  # seconds for which a candidate that the image's border cuts is followed
_BETTER = 3.0  # of identity, by which a candidate must outdo a region that is accepted


class Reid:
    """Asks the recogniser, and weighs its answers against where the object is expected and against its distractors.

    A *tracklet* is a run of regions that were followed one from another. It ends when they vanish or jump. The
    recogniser may answer some frames late, and its answer counts only for the tracklet that it was asked about.

    Attributes:
        match: The recogniser's latest answer about the present tracklet.
    """

    def __init__(self, motion: Motion, queries: Queries) -> None:
        self._motion, self.queries, self.distractors = motion, queries, Distractors()
        self.match: Match | None = None
        self._saved_bar = -math.inf
        self._tracklet, self._accepted_tracklet = int(not motion.is_known), 0
        self._has_region = motion.is_known  # whether the present tracklet has had one yet
        self.expectation, self._same_scene, self._candidate_age = Expectation(), True, 0.0

    @property
    def unbroken(self) -> bool:
        """Whether the present tracklet is the one that was last accepted as the object."""
        return self._tracklet == self._accepted_tracklet

    def extend_tracklet(self) -> None:
        self._candidate_age *= self._has_region
        self._has_region = True

    def accept_tracklet(self, region: Region) -> None:
        self._accepted_tracklet = self._tracklet
        self.expectation.start(region.centre)

    def miss(self, scene: Continuity) -> None:
        """Says that the object has not been found on this frame, though it was on the one before."""
        if (camera := scene.motion) is not None:
            self.expectation.start(camera @ (*self._motion.last.centre, 1))

    def is_undecided(self, frame: Frame) -> bool:
        """Whether a candidate is worth following on: the answer is still to come, or more of it may come into view."""
        return not self.match or (_may_be_entering(self.match, frame) and self._candidate_age < _TRIAL)

    def end_tracklet(self) -> None:
        if self._has_region:
            self._tracklet, self._has_region, self.match = self._tracklet + 1, False, None

    def use(self, queries: Queries) -> None:
        """Goes on with another recogniser."""
        self.queries, self.match = queries, None

    def survey(self, frame: Frame, region: Region) -> None:
        """Notes the distractors on a prompt's frame. Of those in a saved view, only their likeness still counts."""
        matches = self.queries.recogniser.search(frame, region)
        if self._motion.is_known:
            self._note(Searched(frame, region, matches), np.zeros(2))
        else:
            self._saved_bar = bar_of_strangers(matches, region)

    def advance(
        self,
        frame: Frame,
        clock: float,
        dt: float,
        scene: Continuity,
        place: Vector | None,
        neighbours: Sequence[Region],
    ) -> None:
        """`place` is where the object's last place in the world lies in the image, or beyond it, if that is known."""
        self.queries.advance(clock)
        motion, self._same_scene = self._motion, not (scene.cut or scene.away)
        camera = scene.motion if motion.unseen and place is None and self.expectation.place is not None else None
        self.expectation.advance(dt, frame.shape, motion.extent.size, place, camera)
        self._candidate_age += dt
        if self._same_scene:  # a scene that is off screen is taken to stand still
            self.distractors.advance(
                dt, scene.camera_shift, None if self._motion.unseen else self._motion.course, neighbours
            )

    def verify(self, frame: Frame, region: Region | None, is_sure: bool, at_rest: bool) -> Match | None:
        """Asks about the tracklet's region when that is due, and returns any answer that has come.

        A mask that was only propagated is given as None, since the recogniser would learn from it.
        """
        period = (_RESTING_PERIOD if at_rest else _VERIFY_PERIOD) / (1 if self.unbroken and is_sure else DOUBT)
        is_on_trial = not self.unbroken and self.is_undecided(frame)
        answer = self.queries.verify(frame, region, self._tracklet, period, is_on_trial)
        self.match = answer or self.match
        return answer

    def search(
        self, frame: Frame, region: Region | None, decision: Decision, camera: Vector, neighbours: Neighbours
    ) -> MaskedFrame | None:
        """Searches the image when that is due, and may give a better region than the tracklet's.

        Beside a region that is surely the object, the search is for distractors, and waits for a frame on which that
        region is segmented. `camera` is the background's velocity.
        """
        period = math.inf if decision.sure and not region else self._period(decision)
        found = None if decision.accepted else self.queries.look(frame, self.expectation.entrance, self._tracklet)
        target = region if decision.sure else None
        found = found or self.queries.search(frame, target, self._tracklet, period, self.expectation.is_entering)
        if not found:
            return None
        if found.target or not decision.sure:
            self._note(found, camera)
        if found.target or decision.sure:
            return None
        matches = [
            m for m in found.matches if self._is_enough(m, frame, decision) and not neighbours.have_taken(m.region)
        ]
        best = self._best(matches, decision)
        return MaskedFrame(found.frame, best.region) if best else None

    def log_odds(self, match: Match, presence: float = 0.0) -> float:
        """That a match is the object, by its looks and its place, and by SAM 2's `presence` if that has segmented it.

        An object that is hidden may have gone on along its course, or have stayed where it was in the world. SAM 2 also
        takes to others of its kind, so far from both places only the looks count.
        """
        region, motion, expected = match.region, self._motion, self.expectation
        support = min(max(presence - _USUAL_PRESENCE, 0), _EXPECTED)
        if self._is_in_place(region):
            return match.identity + _EXPECTED + support
        if not motion.is_known:
            return match.identity + min(support, -self._saved_bar)
        size = motion.course.region.size
        distance = min(motion.course.distance(region), math.dist(motion.last.centre, region.centre)) / size
        is_on_course = distance < 1 and motion.unseen < _COASTING
        if expected.is_exact and motion.unseen and expected.time_in_view < _VACATED and not is_on_course:
            return -math.inf
        nearness = self._same_scene * _nearness(distance, motion.unseen)
        if expected.place is not None and motion.unseen:
            distance = max(math.dist(expected.place, region.centre) - expected.error, 0) / size
            nearness = max(nearness, _nearness(distance, expected.time_in_view))
        return match.identity + min((_EXPECTED + support) * nearness, -self.distractors.bar(region))

    def _period(self, decision: Decision) -> float:
        """The seconds between searches."""
        if decision.accepted:
            return self.queries.recogniser.scan_period / (1 if decision.sure and not self.distractors.twins else DOUBT)
        expected = self.expectation
        if expected.is_entering:
            return _ENTERING_PERIOD
        period = self._motion.unseen / _PATIENCE
        if expected.is_away:
            period = max(period, _AWAY_PERIOD)
        elif expected.place is not None:  # its place may have come into view only now
            period = min(period, max(expected.time_in_view / _PATIENCE, _AWAY_PERIOD))
        return min(period, _LONGEST_PERIOD)

    def _note(self, found: Searched, camera: Vector) -> None:
        """Takes a search's matches for distractors. They can be new ones only if the object was seen beside them."""
        if found.target:
            self.distractors.note(found.matches, Course(found.target, self._motion.course.velocity), camera)
        else:
            self.distractors.follow([match for match in found.matches if not self._is_in_place(match.region)])

    def _is_enough(self, match: Match, frame: Frame, decision: Decision) -> bool:
        """A small match is taken for a part of the object, which counts only if the rest may be about to come in."""
        if not self._motion.is_known or (_may_be_entering(match, frame) and not decision.accepted):
            return True
        return self._motion.extent.share(match.region) > (GLIMPSE if decision.state is State.LOST else HIDDEN)

    def _best(self, matches: list[Match], decision: Decision) -> Match | None:
        """The match that is worth moving the pipeline to."""
        # The distractors were outlined just as roughly, so there is no slack against them.
        matches = [m for m in matches if self._is_in_place(m.region) or m.identity > self.distractors.bar(m.region)]
        own, slack = self.match, self.queries.recogniser.slack
        if decision.accepted:
            matches, slack = [match for match in matches if not own or match.identity > own.identity + _BETTER], 0
        best = max(matches, key=self.log_odds, default=None)
        return best if best and self.log_odds(best) > -slack else None

    def _is_in_place(self, region: Region) -> bool:
        place = self.expectation.place if self.expectation.is_exact else None
        return place is not None and math.dist(region.centre, place) < max(region.size, 1)


def _may_be_entering(match: Match, frame: Frame) -> bool:
    """Whether a match looks like a part of the object, and the rest may lie beyond the image's border."""
    return match.familiarity > 0 and is_cut(match.region, frame.shape)


def _nearness(sizes: float, seconds: float) -> float:
    """From 1 for an object that has only just gone missing at this very place, down to 0."""
    return math.exp(-seconds / _FADING) / (1 + (sizes / _NEAR) ** 2)
