"""Runs a method on one target, and turns the recogniser's scores into a state. docs/state.md draws it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import overlap
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.measurement.motion.stillness import Stillness
from contour_tracker.models.model import Model
from contour_tracker.recognition.colour_memory import Detection, is_bare
from contour_tracker.recognition.recogniser import Answer, Recogniser
from contour_tracker.recognition.scores import expected_overlap, hold, own_share
from contour_tracker.recognition.token_memory import Opinion
from contour_tracker.supervision.estimate import Estimate, State
from contour_tracker.targets.motion import Motion
from contour_tracker.targets.search import Find, Search
from contour_tracker.trackers.base import Belief, Method

# Log-odds.
_KEEP, _SURE = -3.0, 0.0  # of `hold`: to go on with a track, and to learn it and look no further
_BETTER = 3.0  # of `identity`: by which a find must outdo a track that is kept
_REGAIN = 1.0  # by which a broken track may fall short of what a find needs
_KNOWN = 0.0  # of `identity`: from which the model, or colour alone, knows a find

# Shares of the target's usual area.
_GLIMPSE, _HIDDEN, _MOST, _WHOLE = 0.12, 0.4, 0.6, 0.8

_LONGEST_OCCLUSION = 2.0  # seconds unseen
_LOOK_IN_DOUBT, _LOOK_EVERY, _LOOK_AT_REST = 0.12, 0.29, 1.0  # seconds between the model's looks at a tracked target
_JUDGE_EVERY, _FOLLOW_AT_REST = 4, 6  # frames, while all is calm
_SURVEY_EVERY, _SURVEY_BUSY = 12, 4  # frames: while all is calm, and with a twin in view or much to learn
_SCAN_IN_DOUBT, _SCAN_EVERY = 3, ((0, 3, 30), (1, 4, 10))  # frames; the second by the seconds unseen
_AGREED = 0.55  # the agreement below which the model doubts the mask
_PURE = 0.7  # the purity below which the recogniser has much to learn
_STEADY, _ON_COURSE = 0.09, 0.18  # target sizes: a change of size, and a step off the course, that are no news
_STRAYED = 0.9  # the overlap with where a still target lies, below which its method is put back


class _Track(NamedTuple):
    """A method's result, the log-odds that it is on the target, and the share of the target that it shows."""

    belief: Belief
    detection: Detection
    support: float
    visible: float

    @property
    def kept(self) -> bool:
        return self.support > _KEEP and self.visible > _HIDDEN

    @property
    def sure(self) -> bool:
        return self.support > _SURE and self.visible > _MOST


class Supervisor:
    """Gives a method's target its state, confidence and pose. Every frame has the size of the first."""

    def __init__(self, method: Method[Any], model: Model, frame: Frame, region: Region, box: Box | None = None) -> None:
        """Starts on a region that is not empty. With a `box`, the region is only a guess inside it."""
        method.start(frame, region, box)
        self._method = method
        self._successor: Method[Any] | None = None
        self.recogniser, self._motion = Recogniser(model, frame, region, method.parameters.seed), Motion(region)
        self._search = Search(self.recogniser, self._motion)
        self._frames, self._unseen, self._unasked = 0, 0.0, 0.0
        self._settle_on(frame, region)
        self._search.survey(frame, region)
        confidence = expected_overlap(self._last.detection.scores) if box else 1.0
        self.estimate = Estimate(State.TRACKING, confidence, self._motion.filter.pose(), frame.shape, Belief(region))

    def update(self, frame: Frame, dt: float, others: Sequence[Region] = (), place: Vector | None = None) -> Estimate:
        """Follows the target onto the next frame. `others` and `place` are as for `Search.advance`."""
        self._frames, self._unasked = self._frames + 1, self._unasked + dt
        self._motion.predict(dt)
        if not self._method.parameters.supervise:
            return self._pass_through(frame, dt)
        self._continuity.follow(frame, dt)
        same_scene = not (self._continuity.cut or self._continuity.away)
        self._search.advance(frame, dt, others, place, self._unseen, same_scene)
        frame, answer = self._continuity.corrected(frame), self.recogniser.answer()
        self._heed(answer)

        unbroken = self.estimate.state is State.TRACKING and not self._continuity.cut
        track = None if self.estimate.state is State.LOST else self._follow(frame, dt, unbroken)
        finds = [self._judged(seen, opinion) for seen, opinion in answer.found]
        if track and track.sure:
            for find in finds:
                self._search.distractors.rate(find.detection)
        elif self._may_search and (chosen := self._choose(finds, frame, track)):
            track = self._take(chosen, frame, dt)
        if track and track.kept:
            self._accept(frame, dt, track)
        else:
            self._coast(frame, dt, track)
        return self.estimate

    def switch(self, method: Method[Any], frame: Frame) -> None:
        """Hands the target to a new method, which starts from the current mask on the frame last seen.

        A target that is occluded or lost is handed over when it is next tracked.
        """
        self._successor = method
        if self.estimate.state is State.TRACKING or not self._method.parameters.supervise:
            self._hand_over(self._continuity.corrected(frame), self._last.detection.region)

    def relearn(self, frame: Frame, region: Region) -> None:
        """Learns the target's colours afresh from this view, for a camera that has lost its colour or got it back."""
        self._method.start(frame, region)
        self.recogniser.relearn_colours(frame, region)
        self._settle_on(frame, region)

    @property
    def urgency(self) -> float:
        """The time since the model last looked, over the time that may pass."""
        if not (self.recogniser.can_ask and self._method.parameters.supervise):
            return 0.0
        if self.estimate.state is State.TRACKING:
            opinion = self.recogniser.opinion
            if not (self._last.sure and opinion) or opinion.scores["agreement"] < _AGREED:
                return self._unasked / _LOOK_IN_DOUBT
            return self._unasked / (_LOOK_AT_REST if self._stillness.rest else _LOOK_EVERY)
        return self._may_search * (self._unasked / min(0.05 + self._unseen / 30, 1.0) + self._search.has_lead)

    def look(self, frame: Frame) -> float:
        """Asks the model about the frame last seen, and returns the cost in close looks."""
        self._unasked = 0.0
        if self.estimate.state is State.TRACKING and not self._search.has_lead:
            return self.recogniser.ask_about(frame, self._last.detection.region)
        return self._search.ask(frame, self.estimate.state is State.LOST)

    @property
    def _may_search(self) -> bool:
        return (self._successor or self._method).parameters.recover

    def _settle_on(self, frame: Frame, region: Region) -> None:
        self._continuity, self._stillness = Continuity(frame), Stillness(frame, region)
        self._last = _Track(Belief(region), self.recogniser.judge(frame, region, None), _SURE + 1, 1.0)

    def _hand_over(self, frame: Frame, region: Region) -> None:
        if self._successor:
            self._successor.start(frame, region)
            self._method, self._successor = self._successor, None

    def _heed(self, answer: Answer) -> None:
        """Takes in the model's opinion of the track. It stands until the next, unless the track breaks."""
        if self._continuity.cut or self.estimate.state is State.LOST:
            self.recogniser.opinion = None
        elif opinion := answer.followed:
            self.recogniser.opinion = opinion
            if opinion.hint:
                self._method.advise(opinion.hint.shifted(self._last.detection.region.centre - opinion.region.centre))
            if self._last.visible > _MOST and self.estimate.state is State.TRACKING:
                self.recogniser.memorise(opinion)

    def _follow(self, frame: Frame, dt: float, unbroken: bool) -> _Track | None:
        """Runs the method. Unless its track is `unbroken`, its result must also be recognised like any find."""
        calm = unbroken and self._last.sure and not self._unseen
        if calm and self._frames % _FOLLOW_AT_REST and self._stillness.holds(frame):
            return self._last
        belief = self._method.update(frame, dt)
        region = belief.region
        if region.empty or self._search.distractors.have_captured(region):
            return None
        if calm and self._is_routine(region):
            return self._last._replace(belief=belief, detection=replace(self._last.detection, region=region))
        detection = self.recogniser.judge(frame, region, self.recogniser.opinion, belief.match)
        support, visible = hold(detection.scores), self._visible(detection)
        if not unbroken and visible > _HIDDEN and self._search.margin(detection) < -_REGAIN:
            support = _KEEP
        return _Track(belief, detection, support, visible)

    def _visible(self, detection: Detection) -> float:
        return own_share(detection.scores) * self._motion.extent.share(detection.region)

    def _is_routine(self, region: Region) -> bool:
        """Whether the last scores can stand for this frame too, as they do on most calm frames, to save time."""
        last = self._last
        steady = abs(region.size / last.detection.close_up.region.size - 1) < _STEADY and not self._continuity.turbulent
        steady &= math.dist(region.centre, self._motion.filter.position) < _ON_COURSE * region.size
        return steady and last.visible > _WHOLE and self._frames % _JUDGE_EVERY != 0

    def _judged(self, frame: Frame, opinion: Opinion) -> Find:
        frame = self._continuity.corrected(frame)
        return Find(frame, self.recogniser.judge(frame, opinion.region, opinion), opinion)

    def _choose(self, finds: list[Find], frame: Frame, track: _Track | None) -> Find | None:
        """The find, of the model's or of colour's, that is the target and clearly better than the track."""
        if self._frames % (_SCAN_IN_DOUBT if track else int(np.interp(self._unseen, *_SCAN_EVERY))) == 0:
            finds += self._search.scan(frame)
        if self.estimate.state is not State.LOST:  # a small find is then a part, and not the whole further off
            finds = [find for find in finds if self._motion.extent.share(find.detection.region) > _HIDDEN]
        if track and track.kept:
            finds = [find for find in finds if find.detection.outdoes(track.detection, _BETTER)]
        return self._search.choose(finds, at_once=self.estimate.state is State.TRACKING and not track)

    def _take(self, find: Find, frame: Frame, dt: float) -> _Track | None:
        """Moves the method to a find. If only the model knows it, its colours have changed, and are learned afresh."""
        region, state = find.detection.region, self.estimate.state
        if find.detection.identity > _KNOWN > find.detection.identity_by_colour:
            self._method.start(find.frame, region)
            self.recogniser.colours.remember(find.detection, rate=1.0)
        else:
            self._method.relocate(find.frame, region)
        self.recogniser.opinion = find.opinion or self.recogniser.opinion
        self._unseen = max(self._unseen, dt)
        if track := self._follow(frame, dt, unbroken=True):
            self._motion.jump(track.detection.region, was_tracked=state is State.TRACKING, was_lost=state is State.LOST)
            return track._replace(visible=self._visible(track.detection))
        return None

    def _accept(self, frame: Frame, dt: float, track: _Track) -> None:
        """TRACKING: learns from the target, unless it stands still, when only errors are left to learn."""
        region, colours = track.detection.region, self.recogniser.colours
        just_found, self._unseen, self._last = self._unseen > 0, 0.0, track  # by a search, which is enough for a frame
        self._continuity.settle()
        self._motion.update(region, dt, track.sure, track.visible > _WHOLE)
        self._stillness.follow(frame, region)
        rest = self._stillness.rest
        if rest is None:
            self._method.learn()
        elif overlap(region, rest) < _STRAYED:
            self._method.relocate(frame, rest)
        if rest is None and track.visible > _MOST:
            colours.remember(track.detection)
        if track.sure:
            self._search.hold(region)
            if rest is None and track.detection.close_up.region is region:  # judged on this very frame
                colours.keep(track.detection)
            busy = self._search.distractors.twin_in_view or track.detection.scores["purity"] < _PURE
            if self._frames % (_SURVEY_BUSY if busy else _SURVEY_EVERY) == 0 and not just_found:
                self._search.survey(frame, region)
                if rest is None:
                    colours.study(frame, track.detection)
        self._hand_over(frame, region)
        self._report(State.TRACKING, frame, track.belief, expected_overlap(track.detection.scores))

    def _coast(self, frame: Frame, dt: float, track: _Track | None) -> None:
        """OCCLUDED, with what is still seen; or LOST, if the target cannot be thought to be behind something."""
        state, last = self.estimate.state, self._last.detection
        if state is State.TRACKING:
            self._motion.resume_course()
        part = track.detection.recognised_part() if track else last.region.within(~last.region.mask)
        if state is not State.LOST and track and track.support > _KEEP and self._motion.extent.share(part) > _GLIMPSE:
            self._unseen, self._last = 0.0, track
            self._motion.glimpse(part, dt)
            self._report(State.OCCLUDED, frame, Belief(part), expected_overlap(track.detection.scores))
            return
        self._unseen += dt
        lost = (
            state is State.LOST
            or self._continuity.cut
            or self._unseen > _LONGEST_OCCLUSION
            or self._motion.was_leaving(last.region, frame.shape)
            or (self._last.visible > _WHOLE and is_bare(frame, last))
        )
        self._report(State.LOST if lost else State.OCCLUDED, frame, Belief(part), 0.0)

    def _pass_through(self, frame: Frame, dt: float) -> Estimate:
        """With `supervise` off, whatever the method finds is the target, and is learned."""
        belief = self._method.update(frame, dt)
        if belief.region.empty:
            self._report(State.LOST, frame, belief, 0.0)
            return self.estimate
        self._method.learn()
        self._motion.update(belief.region, dt, sure=True, whole=True)
        detection = self.recogniser.judge(frame, belief.region, None, belief.match)
        self.recogniser.colours.remember(detection)
        self._last = self._last._replace(belief=belief, detection=detection)
        self._report(State.TRACKING, frame, belief, expected_overlap(detection.scores))
        return self.estimate

    def _report(self, state: State, frame: Frame, belief: Belief, confidence: float) -> None:
        if state is State.LOST:
            self.estimate = Estimate(state, 0.0, self.estimate.pose, frame.shape)
        else:
            pose = self._motion.filter.pose(belief.pose_covariance)
            self.estimate = Estimate(state, confidence, pose, frame.shape, belief)
