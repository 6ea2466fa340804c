"""The loop that follows one target: track, verify, decide, search, and act. docs/state.md describes it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.measurement.motion.jolts import felt_jolt
from contour_tracker.measurement.motion.stillness import Stillness
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.recognition.base import Match
from contour_tracker.recognition.close_up import CloseUp
from contour_tracker.recognition.queries import Queries, Searched
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.tracking.decision import SURE, Decision, Evidence, decide
from contour_tracker.tracking.motion import Motion
from contour_tracker.tracking.neighbours import Claim, Identity, Neighbours
from contour_tracker.tracking.pipeline import Measured, Pipeline
from contour_tracker.tracking.search import DOUBT, Search

_LONGEST_OCCLUSION = 2.0  # seconds unseen
_VERIFY_PERIOD, _RESTING_PERIOD = 0.5, 5.0  # seconds between verifications: usually, and while nothing moves


class Supervisor:
    """Gives a method's target its state, confidence and pose. Every frame has the size of the first.

    A *track* is a run of regions that were followed one from another. It ends when they vanish or jump.

    Attributes:
        decision: The one for the last frame.
    """

    estimate: Estimate

    def __init__(self, pipeline: Pipeline, queries: Queries, frame: Frame, first: Measured, identity: Identity) -> None:
        self.pipeline, self.queries, self.decision = pipeline, queries, Decision(State.TRACKING, True, True, True)
        self.continuity, self._stillness = Continuity(frame), Stillness(frame, first.region)
        self._identity, self._motion = identity, Motion(first.region)
        self._neighbours, self.search = Neighbours(), Search(self._motion)
        self._track = self._held_track = 0  # tracks are numbered
        self._has_track = self._is_followed = True
        self._match: Match | None = None  # the recogniser's latest word on this track
        self._last, self._close_up = first, CloseUp(frame, first.region)
        if pipeline.method.parameters.supervise:
            self.search.note(Searched(frame, first.region, queries.recogniser.search(frame, first.region)), np.zeros(2))
        self._report(frame, first.belief, first.scores.overlap)

    def update(
        self,
        frame: Frame,
        dt: float,
        others: Sequence[Claim] = (),
        place: Vector | None = None,
        may_segment: bool = True,
    ) -> Estimate:
        """Follows the target onto the next frame. `place` is where its last place in the world lies, if known."""
        if not self.pipeline.method.parameters.supervise:
            return self._pass_through(frame, dt)
        frame, jolt = self._predict(frame, dt, others, place)
        at_rest = self._stillness.holds(frame)
        context = Context(jolt, self._neighbours.regions, may_segment)
        sighting = self._last if at_rest else self._follow(frame, dt, context)
        decision = self._decide(frame, sighting, at_rest)
        if candidate := self._candidate(frame, sighting, decision):
            self._end_track()
            self.pipeline.relocate(*candidate)
            self._is_followed = True
            sighting = self._follow(frame, dt, Context())
            decision = self._decide(frame, sighting)
        self._act(frame, dt, sighting, decision)
        return self.estimate

    @property
    def region(self) -> Region:
        """The one that was last held."""
        return self._last.region

    @property
    def urgency(self) -> float:
        """How much the target needs to be segmented on the next frame: from 1 on, that is due."""
        if not self._is_followed or self._stillness.at_rest:
            return 0.0
        return self.pipeline.method.urgency * (1 if self.decision.sure else DOUBT)

    def hand_over(self, pipeline: Pipeline, queries: Queries) -> None:
        """Goes on with another method or recogniser, which has been started on a good view of the target."""
        self.pipeline, self.queries, self._match = pipeline, queries, None
        self._stillness.wake()

    def forget_velocity(self) -> None:
        """Says that the last frame did not follow from the one before, as when a recording starts again."""
        self._motion.stop()
        pose = replace(self.estimate.pose, vx=0.0, vy=0.0, omega=0.0)
        self.estimate = replace(self.estimate, pose=pose)

    def _predict(self, frame: Frame, dt: float, others: Sequence[Claim], place: Vector | None) -> tuple[Frame, Vector]:
        """The frame at the usual exposure, and how far a change in the camera's motion has moved the target."""
        scene, is_tracked = self.continuity, self.decision.state is State.TRACKING
        scene.follow(frame, dt)
        frame, jolt = scene.corrected(frame), scene.jolt
        if is_tracked:
            jolt = felt_jolt(self._close_up.view, frame, self._motion.filter.velocity * dt, jolt)
        self._motion.predict(dt, jolt)
        self.queries.advance(dt)
        own = Claim(self._identity, self._last.region, self.estimate.confidence) if is_tracked else None
        self._neighbours.meet(own, others)
        self.search.advance(frame, dt, scene, place, self._neighbours.regions)
        return frame, jolt

    def _follow(self, frame: Frame, dt: float, context: Context) -> Measured | None:
        """The method's region, if it has one that is on nobody else."""
        if not self._is_followed:
            return None
        sighting = self.pipeline.follow(frame, dt, context)
        # A blurred swing can look like a cut, so a sure region outlasts one. Colour is more easily fooled than SAM 2.
        if self.continuity.cut and sighting.scores.presence < SURE * (2 if self.pipeline.colours else 1):
            self._end_track()
        if sighting.scores.presence > 0 and not self.search.distractors.have_captured(sighting.region):
            step = self._motion.filter.velocity * dt * (self.decision.state is State.TRACKING)
            if not self._neighbours.have_taken(sighting.region.shifted(-step)):
                self._has_track = True
                return sighting
        self._end_track()
        return None

    def _decide(self, frame: Frame, sighting: Measured | None, at_rest: bool = False) -> Decision:
        gone = self.continuity.cut or self._motion.unseen > _LONGEST_OCCLUSION or self._motion.was_leaving(frame.shape)
        if not sighting:
            gone = gone or (self.decision.sure and self._close_up.is_vacated(frame))
            return decide(self.decision.state, Evidence(gone=gone))
        presence, unbroken = sighting.scores.presence, self._track == self._held_track
        period = (_RESTING_PERIOD if at_rest else _VERIFY_PERIOD) / (1 if unbroken and presence > SURE else DOUBT)
        answer = self.queries.verify(frame, sighting.region, self._track, period)
        evidence = Evidence(presence, self._visible(sighting), unbroken, gone=gone)
        if match := answer or self._match:
            self._match = match
            evidence = evidence._replace(identity=self.search.log_odds(match), familiarity=match.familiarity)
        decision = decide(self.decision.state, evidence)
        if answer and decision.sure:
            self.queries.remember(answer)
        return decision._replace(learn=False) if at_rest else decision  # at rest, only errors are left to learn

    def _candidate(self, frame: Frame, sighting: Measured | None, decision: Decision) -> tuple[Frame, Region] | None:
        """Searches the image when that is due. It may give a better region than the track's, with its frame."""
        if not (decision.sure or self.pipeline.method.parameters.recover):
            return None
        target, period = (
            sighting.region if sighting and decision.sure else None,
            self.search.period(self.queries, decision),
        )
        if not (found := self.queries.search(frame, target, self._track, period)):
            return None
        if found.target or not decision.sure:
            self.search.note(found, self.continuity.camera)
        if found.target or decision.sure:
            return None
        free = [match for match in found.matches if not self._neighbours.have_taken(match.region)]
        best = self.search.best(free, decision, self._match, self.queries.recogniser.slack)
        return (found.frame, best.region) if best else None

    def _act(self, frame: Frame, dt: float, sighting: Measured | None, decision: Decision) -> None:
        before, self.decision, motion = self.decision.state, decision, self._motion
        if before is State.TRACKING and decision.state is not State.TRACKING:
            motion.resume_course()
            self._stillness.wake()
        if not (sighting and decision.held):
            motion.unseen += dt
            # A lost target's track is followed only until the recogniser has spoken.
            self._is_followed = decision.state is State.OCCLUDED or bool(sighting and not self._match)
            if self._track == self._held_track:
                self._end_track()
            self._report(frame, None, 0.0)
            return
        if self._track != self._held_track:
            motion.jump(sighting.region, was_tracked=before is State.TRACKING, was_lost=before is State.LOST)
        motion.unseen, self._held_track, self._last = 0.0, self._track, sighting
        if decision.state is State.OCCLUDED:
            part = sighting.visible_part()
            motion.glimpse(sighting.region if part.region.empty else part.region)
            self._report(frame, part, sighting.scores.overlap)
            return
        self.continuity.settle()
        motion.update(sighting.region, self._visible(sighting))
        self._stillness.follow(frame, sighting.region)
        self._close_up = CloseUp(frame, sighting.region)
        if decision.learn:
            self.pipeline.learn(frame, sighting, decision.sure)
        self._report(frame, sighting.belief, sighting.scores.overlap)

    def _visible(self, sighting: Measured) -> float:
        """A target that was lost may have come back at any distance."""
        is_lost = self.decision.state is State.LOST
        return sighting.own_share * (1.0 if is_lost else self._motion.extent.share(sighting.region))

    def _end_track(self) -> None:
        if self._has_track:
            self._track, self._has_track, self._match = self._track + 1, False, None

    def _pass_through(self, frame: Frame, dt: float) -> Estimate:
        """With `supervise` off, whatever the method finds is the target, and is learned."""
        self._motion.predict(dt, np.zeros(2))
        sighting = self.pipeline.follow(frame, dt, Context())
        self.decision = Decision(State.LOST) if sighting.region.empty else Decision(State.TRACKING, True, True, True)
        if self.decision.held:
            self.pipeline.learn(frame, sighting, sure=True)
            self._motion.update(sighting.region, visible=1.0)
            self._last = sighting
        self._report(frame, sighting.belief, sighting.scores.overlap)
        return self.estimate

    def _report(self, frame: Frame, belief: Belief | None, confidence: float) -> None:
        if (state := self.decision.state) is State.LOST:
            self.estimate = Estimate(state, 0.0, self.estimate.pose, frame.shape)
        else:
            pose = self._motion.filter.pose(belief.pose_covariance if belief else None)
            self.estimate = Estimate(state, confidence, pose, frame.shape, belief)
