"""One object, from its first prompt until it is removed. docs/state.md describes how its state is decided."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import is_cut, mutual_share, overlap
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.measurement.motion.stillness import Stillness
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.recognition.queries import Queries
from contour_tracker.spatial.body import Body
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.tracking.appearance import Appearance, Setup
from contour_tracker.tracking.decision import CERTAINLY, SURE, Decision, Evidence, decide
from contour_tracker.tracking.frames import Tick
from contour_tracker.tracking.motion import Motion
from contour_tracker.tracking.neighbours import Claim, Neighbours
from contour_tracker.tracking.pipeline import Measured, Pipeline
from contour_tracker.tracking.reid import DOUBT, Reid
from contour_tracker.tracking.rescaling import rescale_course, rescale_estimate, retimed
from contour_tracker.tracking.trail import Trail

_SHORTEST_STEP, _LONGEST_STEP = 0.001, 1.0  # seconds; the motion models are tuned for steps between these
_LONGEST_OCCLUSION = 2.0  # seconds unseen
_FAR = 1e6  # pixels
_MENDED = 0.8  # a correction whose mask overlaps the old one by less shows that the old one was wrong


class Track:
    """On each frame, `step` calls `predict`, `measure` and `decide`. Each touches only this track.

    Attributes:
        estimate: Its result on its last frame, before other tracks have had their share of the pixels.
        clock: The time of that frame.
        category: Its class, if a detector or a user has given one.
        from_detector: Whether a detection started it, and no user has prompted it since.
        is_stopped: Whether a fault or a user has stopped it. It then stays LOST until it is prompted again.
        is_unsupported: Whether a detector keeps missing it. It is then accepted only while it `is_recognised`.
        may_segment: Whether the budget has room for it on this frame. If not, its mask is propagated.
    """

    estimate: Estimate
    _belief: Belief | None = None  # behind that estimate

    def __init__(self, appearance: Appearance, tick: Tick, first: Measured | None, in_haste: bool = False) -> None:
        """Starts from the `first` region, which the appearance has learned on that tick's frame, or else as LOST.

        If it starts `in_haste`, it leaves the search for distractors until it is running.
        """
        frame, region = appearance.conformed(tick.frame), appearance.latest.region
        self.category, self.body, self.clock = "", Body(), tick.clock
        self.from_detector, self.is_stopped, self.is_unsupported, self.may_segment = False, False, False, True
        self.appearance, self.motion = appearance, Motion(frame, region, is_known=first is not None)
        self.reid, self.neighbours = Reid(self.motion, self._new_queries()), Neighbours()
        self._scene, self._stillness = Continuity(frame), Stillness(frame, region)
        self.decision = CERTAINLY if first else Decision(State.LOST)
        self._last = first or Measured(Belief(region))  # what was last accepted
        self._is_followed = first is not None  # whether the pipeline runs; it rests while the object is lost
        self._is_doubted = False  # by a detector, since it was last segmented
        self._overdue = 0.0  # seconds for which it has been waiting for its turn to be segmented

        # The present frame, what was predicted for it, and what was measured on it.
        self._tick, self._frame, self._dt = tick, frame, _LONGEST_STEP
        self._camera_shift, self._at_rest, self._measured = np.zeros(2), False, first

        self.estimate = Estimate(State.LOST, 0.0, self.motion.filter.pose(), frame.shape)
        if first:
            self._report(first.belief, first.scores.overlap)
        if in_haste:
            self.reid.queries.hasten_search()
        elif self._is_supervised:
            self.reid.survey(frame if first else appearance.latest.frame, region)
        self.trail = Trail(tick.clock, self.estimate)

    @property
    def pipeline(self) -> Pipeline:
        return self.appearance.pipeline

    @property
    def state(self) -> State:
        return self.decision.state

    @property
    def claim(self) -> Claim | None:
        """The region that it follows, while it is TRACKING."""
        is_tracked = self.state is State.TRACKING
        return Claim(self, self._last.region, self.appearance.shape, self.estimate.confidence) if is_tracked else None

    @property
    def urgency(self) -> float:
        """How much it needs to be segmented on this frame: from 1 on, that is due."""
        if not self._is_followed or self._at_rest:
            return 0.0
        return math.inf if self._is_doubted else self.pipeline.urgency * (1 if self.decision.sure else DOUBT)

    @property
    def is_recognised(self) -> bool:
        """False if the recogniser's latest answer is that its region is not its object."""
        return not self.reid.match or self.reid.log_odds(self.reid.match) > 0

    # The stages of a step

    def predict(self, tick: Tick, claims: Sequence[Claim], place: Vector | None = None) -> None:
        """Moves on to a frame, by the object's own motion and the camera's.

        `place` is the pixel, in the image or beyond it, at which a still object's place in the world appears.
        """
        # Rounded, so that stamps a nanosecond off 1/30 s give the very same masks as dt = 1/30.
        self._tick, self._dt = tick, min(max(round(tick.clock - self.clock, 6), _SHORTEST_STEP), _LONGEST_STEP)
        dt, is_tracked = self._dt, self.state is State.TRACKING
        if restart := self.appearance.follow_night_mode(tick.frame, tick.clock - self.clock, is_tracked):
            self._scene = Continuity(restart)
            self._use_new_appearance()
        self._frame = self.appearance.conformed(tick.frame)
        if not self._is_supervised:
            self._camera_shift, self._at_rest, self._is_followed = np.zeros(2), False, True
            self.motion.predict(dt, self._camera_shift)
            return
        self._scene.follow(self._frame, dt)
        self._frame, shift = self._scene.corrected(self._frame), self._scene.camera_shift
        if place is not None:
            place = np.nan_to_num(place, nan=_FAR).clip(-_FAR, _FAR) * self._frame.shape[::-1] / tick.frame.shape[::-1]
        shift = self.motion.felt_shift(self._frame, dt, shift, place) if is_tracked else shift
        self.motion.predict(dt, shift)
        if is_tracked and np.hypot(*shift) > self._last.region.size:  # too far for a pipeline, as across a gap
            self.pipeline.relocate(self._frame, self._last.region.shifted(self.motion.filter.velocity * dt))
            shift = np.zeros(2)
        self._camera_shift, self._at_rest = shift, self._stillness.holds(self._frame)
        self.neighbours.meet(self, self.appearance.shape, claims)
        self.reid.advance(self._frame, tick.clock, dt, self._scene, place, self.neighbours.regions)

    def foresee(self) -> tuple[Frame, Region] | None:
        """The frame as its pipeline will get it, and where it is expected there. None if the pipeline rests."""
        if self._at_rest or not self._is_followed:
            return None
        moved = self.pipeline.propagator.foresee(self._frame, self._dt, self._camera_shift)
        return self._frame, moved or self.motion.course.region

    def measure(self) -> None:
        """Has the pipeline segment the frame, or propagate its mask. A still object keeps its last mask."""
        if self._at_rest or not self._is_followed:
            self._measured, self._is_doubted = self._last if self._at_rest else None, False
            return
        context = Context(self._camera_shift, self.neighbours.regions, self.may_segment)
        is_due = self.pipeline.urgency >= 1 and not self._stillness.is_unchanged
        self._measured = self.pipeline.follow(self._frame, self._dt, context)
        self._overdue = self._overdue + self._dt * is_due if self._measured.belief.age else 0.0
        self._is_doubted &= self._measured.belief.age > 0

    def decide(self, claims: Sequence[Claim]) -> None:
        """Decides the state, learns from a sure mask, and searches for a missing one."""
        if not self._is_supervised:
            self._take_as_measured()
            return
        self.neighbours.meet(self, self.appearance.shape, claims)
        measured = self._measured if self._at_rest else self._plausible(self._measured)
        decision = self._judge(measured)
        if decision.sure or self.appearance.setup.parameters.recover:
            region = measured.region if measured and (self._at_rest or not measured.belief.age) else None
            if better := self.reid.search(self._frame, region, decision, self._scene.camera, self.neighbours):
                self.reid.end_tracklet()
                self.pipeline.relocate(*better)
                self._at_rest, self._is_followed, self._overdue = False, True, 0.0
                measured = self._plausible(self.pipeline.follow(self._frame, self._dt, Context()))
                decision = self._judge(measured)
        before, self.decision = self.state, decision
        if before is State.TRACKING and decision.state is not State.TRACKING:
            self.motion.resume_course()
            self._stillness.wake()
        if measured and decision.accepted:
            self._accept(measured, before)
        else:
            self._miss(measured)

    # What happens to it between frames

    def switch(self, setup: Setup) -> None:
        """Goes on with another tracker, other parameters or another model."""
        self.appearance.switch(setup, self.motion.filter.velocity)
        self._use_new_appearance()

    def correct(self, prompted: "Track") -> None:
        """Takes over the pipeline and the place of a track that a correction has started, and keeps all else."""
        convert = partial(rescale_course, old=self.appearance.shape, new=prompted.appearance.shape)
        before = convert(Course(self._last.region, self.motion.filter.velocity))
        if self.state is not State.LOST:
            prompted.motion.inherit(self.motion, before)
        prompted.reid.distractors.inherit(self.reid.distractors, prompted._last.region, convert)
        was_wrong = self.state is State.TRACKING and overlap(prompted._last.region, before.region) < _MENDED
        prompted.appearance.inherit(self.appearance, was_wrong)
        self.appearance, self.motion, self.reid = prompted.appearance, prompted.motion, prompted.reid
        self._scene, self._stillness, self.neighbours = prompted._scene, prompted._stillness, Neighbours()
        self._last, self._is_followed = prompted._last, prompted._is_followed
        self.decision, self.clock, self.is_stopped, self._overdue = prompted.decision, prompted.clock, False, 0.0
        self._tick, self._frame, self.estimate = prompted._tick, prompted._frame, prompted.estimate
        self.estimate = self._estimate(prompted._belief, self.estimate.confidence)
        self.is_unsupported = self._is_doubted = False
        self.trail.continue_with(prompted.trail)

    def vouch(self) -> None:
        """Takes a detector's word that its mask is right, in place of a segmentation."""
        if self.decision.sure:
            self.pipeline.propagator.postpone()
        self._overdue = 0.0

    def doubt(self) -> None:
        """Has it segmented before any other, since a detector has missed it."""
        self._is_doubted = True
        self.pipeline.propagator.hasten()
        self._stillness.wake()

    def stop(self) -> None:
        self.is_stopped, self.decision = True, Decision(State.LOST)
        self.estimate = replace(self.estimate, state=State.LOST, confidence=0.0, _belief=None)

    # Deciding

    @property
    def _is_supervised(self) -> bool:
        return self.appearance.setup.parameters.supervise

    def _plausible(self, measured: Measured | None) -> Measured | None:
        """The pipeline's region, unless it has none, or has slid onto a twin or onto another track's object."""
        if measured is None:
            return None
        region, presence = measured.region, measured.scores.presence
        step = self.motion.filter.velocity * self._dt * (self.state is State.TRACKING)
        if (
            presence <= 0
            or self.reid.distractors.have_captured(region)
            or self.neighbours.have_taken(region.shifted(-step))
        ):
            self.reid.end_tracklet()
            return None
        # A blurred swing can look like a cut, so a sure region outlasts one. Colour is more easily fooled than SAM 2.
        is_new_scene = self._scene.cut and presence < SURE * (2 if self.pipeline.colours else 1)
        # Once an object has left the image, SAM 2 may be just as sure of another of its kind.
        may_jump = presence >= SURE and not is_cut(self._last.region, self._frame.shape)
        has_jumped = self.reid.unbroken and not (may_jump or mutual_share(region, self._last.region.shifted(step)))
        if is_new_scene or has_jumped:
            self.reid.end_tracklet()
        self.reid.extend_tracklet()
        return measured

    def _judge(self, measured: Measured | None) -> Decision:
        """Gathers the evidence about a region, and decides by it."""
        frame, reid, motion = self._frame, self.reid, self.motion
        has_left = motion.was_leaving(frame.shape)
        has_left = has_left or (not measured and self.decision.sure and motion.close_up.is_vacated(frame))
        has_left = has_left and not self.neighbours.could_hide(motion.course.region)
        gone = has_left or self._scene.cut or motion.unseen > _LONGEST_OCCLUSION
        if not measured:
            return decide(self.state, Evidence(gone=gone))
        presence, is_propagated = measured.scores.presence, measured.belief.age > 0 and not self._at_rest
        answer = reid.verify(frame, None if is_propagated else measured.region, presence > SURE, self._at_rest)
        # An object that was lost may have come back at any distance.
        visible = self._visible(measured) if self.state is not State.LOST else measured.own_share
        unbroken = reid.unbroken and (self.is_recognised or not self.is_unsupported)
        evidence = Evidence(presence, visible, unbroken, gone=gone, overdue=self._overdue)
        if reid.match:
            identity = reid.log_odds(reid.match, 0.0 if self.pipeline.colours else presence)
            evidence = evidence._replace(identity=identity, familiarity=reid.match.familiarity)
        decision = decide(self.state, evidence)
        if answer and decision.sure:
            if self.appearance.recogniser.is_new_view(answer):
                self.appearance.gather_view()
            reid.queries.remember(answer)
        return decision._replace(learn=False) if self._at_rest else decision  # a repeated mask teaches nothing

    def _visible(self, measured: Measured) -> float:
        return measured.own_share * self.motion.extent.share(measured.region)

    # Acting on the decision

    def _accept(self, measured: Measured, before: State) -> None:
        frame, motion, region = self._frame, self.motion, measured.region
        if not self.reid.unbroken:
            motion.jump(region, was_tracked=before is State.TRACKING, was_lost=before is State.LOST)
        self.reid.accept_tracklet(region)
        motion.unseen, self._last = 0.0, measured
        if self.state is State.OCCLUDED:
            part = measured.visible_part()
            motion.glimpse(region if part.region.empty else part.region)
            self._report(part, measured.scores.overlap)
            return
        is_segmented = not (measured.belief.age or self._at_rest)
        self._scene.settle()
        motion.update(frame, region, self._visible(measured))
        self._stillness.follow(frame, region, is_segmented)
        self.appearance.note(frame, region, self.decision.sure and is_segmented)
        if self.decision.learn:
            self.pipeline.learn(frame, measured, self.decision.sure)
        self._report(measured.belief, measured.scores.overlap)

    def _miss(self, measured: Measured | None) -> None:
        if not self.motion.unseen and self.motion.is_known:
            self.reid.miss(self._scene)
        self.motion.unseen += self._dt
        self._is_followed = self.state is State.OCCLUDED or bool(measured and self.reid.is_undecided(self._frame))
        if self.reid.unbroken:
            self.reid.end_tracklet()
        self._report(None, 0.0)

    def _take_as_measured(self) -> None:
        """With `supervise` off, whatever the pipeline finds is the object, and is learned."""
        measured = self._measured
        assert measured
        self.decision = Decision(State.LOST) if measured.region.empty else CERTAINLY
        if self.decision.accepted:
            self.pipeline.learn(self._frame, measured, sure=True)
            self.motion.update(self._frame, measured.region, visible=1.0)
            self.appearance.note(self._frame, measured.region, not measured.belief.age)
            self._last = measured
        self._report(measured.belief, measured.scores.overlap)

    def _report(self, belief: Belief | None, confidence: float) -> None:
        tick = self._tick
        if tick.jumped:
            self.motion.stop()
        self.estimate, self._belief, self.clock = self._estimate(belief, confidence), belief, tick.clock

    def _estimate(self, belief: Belief | None, confidence: float) -> Estimate:
        """The result in the terms of the frame that came: its size, and the true time since the last one."""
        shape, elapsed = self._tick.frame.shape, self._tick.clock - self.clock
        if self.state is State.LOST:
            lost = Estimate(State.LOST, 0.0, self.estimate.pose, self.estimate.image_shape)
            return retimed(rescale_estimate(lost, shape), float(not self._tick.jumped))
        pose = self.motion.filter.pose(belief.pose_covariance if belief else None)
        estimate = rescale_estimate(Estimate(self.state, confidence, pose, self._frame.shape, belief), shape)
        return retimed(estimate, self._dt / elapsed) if elapsed and abs(self._dt - elapsed) > 1e-6 else estimate

    def _new_queries(self) -> Queries:
        return Queries(self.appearance.recogniser, self.appearance.setup.model, self.clock)

    def _use_new_appearance(self) -> None:
        self.reid.use(self._new_queries())
        self._stillness.wake()
