"""Runs a method on one target, and judges its results. docs/state.md gives the rules in words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import overlap, share_on
from contour_tracker.measurement.continuity import Continuity
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.stillness import Stillness
from contour_tracker.targets.confidence import expected_overlap
from contour_tracker.targets.estimate import Estimate, State
from contour_tracker.targets.identity import Identity
from contour_tracker.targets.look_alikes import LookAlikes
from contour_tracker.targets.motion import Course, Motion
from contour_tracker.targets.sighting import WHOLE, Sighting
from contour_tracker.trackers.base import Belief, Method

# Visible shares of the target.
_HIDDEN = 0.4  # below this, it is OCCLUDED
_ENOUGH, _ENOUGH_AFAR = 0.3, 0.5  # a search takes nothing less: near where the target is expected, and elsewhere
_GLIMPSE = 0.12  # below this, it counts as unseen

# Periods in frames. While all is calm, searches fall on frames that are inspected.
_INSPECT_EVERY, _SURVEY_EVERY = 3, 12
_SEARCH_IN_DOUBT, _TRY_EVERY = 2, 3

_BETTER = 1.5  # times as much of the target as the method holds: what a search must find to move it
_MORE_ALIKE = 0.07  # or this much more likeness
_LEAVING_PART = 0.1  # the shortfall up to which what lies at the border is the target on its way out
_NEAR = 2.0  # target sizes within which something may be another part of it
_NEARBY, _WANDER = 0.9, 10.0  # the familiarity of a scene reached with no cut, and the seconds in which that fades
_LONGEST_OCCLUSION = 2.0  # seconds unseen
_STEADY = 0.06  # a change of size that is no news
_LEAST_VISIBLE = (0.15, 0.27, 0.35, 0.55, 0.7), (0.02, 0.05, 0.2, 0.5, 1.0)  # shortfalls, and the share that each needs
_SHARED = 5  # frames on which two targets must coincide to be one object
_STRAYED = 0.9  # the overlap with where a still target lies, below which its method is put back


class _Track(NamedTuple):
    """A method's result that may be believed, and what the image says of it."""

    belief: Belief
    sighting: Sighting


class Supervisor:
    """Gives a method's target its state, confidence and pose. Every frame has the size of the first."""

    def __init__(self, method: Method[Any], frame: Frame, region: Region, box: Box | None = None) -> None:
        """Starts on a region that is not empty. With a `box`, the region is only a guess inside it."""
        method.start(frame, region, box)
        self._method = method
        self._successor: Method[Any] | None = None
        self._continuity, self._stillness = Continuity(frame), Stillness(frame, region)
        self._identity = Identity(frame, region, np.random.default_rng(method.parameters.seed))
        self._look_alikes, self._motion = LookAlikes(), Motion(region)
        self._last = self._identity.first
        self._frames, self._unseen, self._familiarity, self._shared_frames = 0, 0.0, 1.0, 0
        self._note_others(self._identity.first_candidates, region)
        confidence = expected_overlap(self._last) if box else 1.0
        self.estimate = Estimate(State.TRACKING, confidence, self._motion.filter.pose(), frame.shape, Belief(region))

    def update(self, frame: Frame, dt: float, others: Sequence[Region] = ()) -> Estimate:
        """Follows the target onto the next frame. `others` are where other targets are being tracked."""
        self._frames += 1
        self._continuity.follow(frame, dt)
        frame = self._continuity.corrected(frame)
        self._motion.predict(dt)
        if self._familiarity and not self._continuity.cut:  # a scene that is off screen is taken to stand still
            self._look_alikes.advance(dt)

        lost = self.estimate.state is State.LOST
        track = None if lost else self._follow(frame, dt, unbroken=not self._continuity.cut)
        taken = self._rivals(track, others)
        if track and self.estimate.state is State.OCCLUDED and _is_taken(track.sighting, taken):
            track = None
        if not track or not track.sighting.sure:
            track = self._search(frame, dt, track, taken)

        if self.estimate.state is State.TRACKING and (not track or track.sighting.visible < _HIDDEN):
            self._motion.resume_course()
        if not track:
            self._miss(frame, dt)
        elif track.sighting.visible < _HIDDEN:
            self._coast(frame, dt, track)
        else:
            self._accept(frame, dt, track)
        return self.estimate

    def switch(self, method: Method[Any], frame: Frame) -> None:
        """Hands the target to a new method, which starts from the current mask on the frame last seen.

        A target that is occluded or lost is handed over when it is next tracked.
        """
        self._successor = method
        if self.estimate.state is State.TRACKING:
            self._hand_over(self._continuity.corrected(frame), self._last.region)

    def _hand_over(self, frame: Frame, region: Region) -> None:
        if self._successor:
            self._successor.start(frame, region)
            self._method, self._successor = self._successor, None

    def _follow(self, frame: Frame, dt: float, unbroken: bool) -> _Track | None:
        """Runs the method. Unless its track is `unbroken`, its result must be recognised like any stranger."""
        belief = self._method.update(frame, dt)
        if belief.region.empty:
            return None
        if unbroken and self._is_routine(belief.region):
            return _Track(belief, replace(self._last, region=belief.region))
        sighting = self._identity.inspect(frame, belief.region)
        if unbroken:
            if self._continuity.turbulent and self.estimate.state is State.TRACKING:
                sighting = sighting.excused()
            if _GLIMPSE < sighting.visible < _HIDDEN and not _shows_target(sighting):
                part = sighting.recognised_part()  # a shape prior may have buried a true part in a false whole
                if not part.empty and (trimmed := self._identity.inspect(frame, part)).plausible:
                    belief, sighting = Belief(part), trimmed
            believed = _shows_target(sighting) and not self._look_alikes.have_captured(sighting)
        else:
            self._familiarity = self._judge_scene(frame)
            believed = self._identity.recognises(sighting, self._familiarity)
        return _Track(belief, sighting) if believed else None

    def _rivals(self, track: _Track | None, others: Sequence[Region]) -> Sequence[Region]:
        """The regions to keep off: all the others, unless one has long been following the very same object."""
        if track and track.sighting.sure and self.estimate.state is State.TRACKING:
            change = 1 if _is_taken(track.sighting, others) else -1
            self._shared_frames = min(max(self._shared_frames + change, 0), 4 * _SHARED)
        return () if self._shared_frames >= min(_SHARED, self._frames) else others

    def _is_routine(self, region: Region) -> bool:
        """Whether the last judgement can stand for this frame too, as it does on most calm frames, to save time."""
        last = self._last
        calm = self.estimate.state is State.TRACKING and last.sure and last.whole
        steady = abs(region.size / last.close_up.region.size - 1) < _STEADY and not self._continuity.turbulent
        return calm and steady and self._frames % _INSPECT_EVERY != 0

    def _search(self, frame: Frame, dt: float, track: _Track | None, taken: Sequence[Region]) -> _Track | None:
        """Looks for the target in the whole image, and moves the method if it is found. Otherwise keeps the track."""
        if not (self._successor or self._method).parameters.recover or (track and self._frames % _SEARCH_IN_DOUBT):
            return track
        self._familiarity = self._judge_scene(frame)
        candidates = self._identity.candidates(frame)
        if self._familiarity:
            candidates = self._look_alikes.follow(candidates)
        if track:
            candidates = self._challengers(frame, track.sighting, candidates)
        candidates = [c for c in candidates if self._could_be_target(c, taken)]
        if not candidates:
            return track
        best = max(candidates, key=lambda candidate: (candidate.portrayed, candidate.likeness))
        if self._identity.recognises(best, self._familiarity):
            if best.portrayed and best.pure and best.visible < _ENOUGH_AFAR:
                self._identity.take_size_of(best)
            self._method.relocate(frame, best.region)
            found = self._follow(frame, dt, unbroken=True) or _Track(Belief(best.region), best)
        elif self.estimate.state is State.LOST and self._frames % _TRY_EVERY == 0:
            self._method.relocate(frame, best.region)  # a search's outlines are rough, and the method's may convince
            tried = self._follow(frame, dt, unbroken=False)
            if not tried or not self._could_be_target(tried.sighting, taken):
                return None
            found = tried
        else:
            return track
        state = self.estimate.state
        self._motion.jump(found.sighting.region, was_tracked=state is State.TRACKING, was_lost=state is State.LOST)
        return found

    def _challengers(self, frame: Frame, held: Sighting, candidates: list[Sighting]) -> list[Sighting]:
        """The candidates that are clearly better than what the method holds."""
        true_part = held.pure or (held.shortfall < _LEAVING_PART and self._was_leaving(frame))
        if true_part and held.plausible and held.visible > _GLIMPSE:  # so the far ones are not the target
            far = [
                c for c in candidates if math.dist(c.region.centre, held.region.centre) > _NEAR * self._identity.size
            ]
            self._note_others(far, held.region)
            candidates = [c for c in candidates if c not in far]
        return [
            c
            for c in candidates
            if c.visible > _BETTER * held.visible or (c.sure and c.likeness > held.likeness + _MORE_ALIKE)
        ]

    def _judge_scene(self, frame: Frame) -> float:
        """The scene's familiarity. One that the camera has only just moved on to, with no cut, is not a strange one."""
        nearby = 0.0 if self._continuity.away else _NEARBY * math.exp(-self._unseen / _WANDER)
        return max(self._identity.familiarity(frame), nearby)

    def _could_be_target(self, sighting: Sighting, taken: Sequence[Region]) -> bool:
        near = math.dist(sighting.region.centre, self._motion.filter.position) < _NEAR * self._identity.size
        enough = sighting.portrayed or sighting.visible > (_ENOUGH if near else _ENOUGH_AFAR)
        free = not self._look_alikes.could_be(sighting) and not _is_taken(sighting, taken)
        return enough and sighting.plausible and free

    def _accept(self, frame: Frame, dt: float, track: _Track) -> None:
        """The target is in view: learns from it, unless it stands still, when only errors are left to learn."""
        sighting, region = track.sighting, track.sighting.region
        self._unseen, self._familiarity = 0.0, 1.0
        self._continuity.settle()
        self._motion.update(sighting, self._identity.size)
        self._stillness.follow(frame, region)
        rest = self._stillness.rest
        if rest is None:
            self._method.learn()
            self._identity.remember(sighting, dt)
        elif overlap(region, rest) < _STRAYED:
            self._method.relocate(frame, rest)
        if (sighting.sure or sighting.clean) and self._frames % self._survey_period(sighting) == 0:
            candidates = self._identity.candidates(frame, besides=region)
            if sighting.sure:
                self._note_others(candidates, region)
            if sighting.clean and rest is None:
                self._identity.study(frame, sighting)
        self._hand_over(frame, region)
        self._report(State.TRACKING, frame, track)

    def _survey_period(self, sighting: Sighting) -> int:
        """The frames between looks at the whole image while the target is held: fewer if there is more to learn."""
        if self._continuity.turbulent:
            return _SEARCH_IN_DOUBT
        return _INSPECT_EVERY if self._look_alikes.in_view or not sighting.pure else _SURVEY_EVERY

    def _note_others(self, candidates: Sequence[Sighting], region: Region) -> None:
        """Takes in what was found beside the target. What touches its box may be a part that was missed."""
        course, reach = Course(region, self._motion.filter.velocity), region.box.grown(round(region.size / 10))
        apart = [c for c in candidates if not c.region.box.intersection(reach).area or _is_twin(c, region)]
        self._identity.note_clutter(apart)
        for candidate in self._look_alikes.follow(apart, course):
            if candidate.alike:
                self._look_alikes.add(candidate, course)

    def _coast(self, frame: Frame, dt: float, track: _Track) -> None:
        """A small part of the target is in view."""
        belief, sighting = track
        self._unseen = self._unseen + dt if sighting.visible < _GLIMPSE else 0.0
        scrap = sighting.visible * min(sighting.purity, 1) < _GLIMPSE
        if self._unseen > _LONGEST_OCCLUSION or (scrap and self._was_leaving(frame)):
            self._report(State.LOST, frame)
            return
        self._identity.get_used_to(sighting, dt)
        self._motion.filter.confine(sighting.region.centre, self._identity.size)
        if sighting.overreaches:
            belief = Belief(sighting.recognised_part())
        self._report(State.OCCLUDED, frame, _Track(belief, sighting))

    def _miss(self, frame: Frame, dt: float) -> None:
        """Nothing of the target is in view. It is LOST unless it can be thought to be behind something."""
        self._unseen += dt
        lost = (
            self.estimate.state is State.LOST
            or self._continuity.cut
            or self._unseen > _LONGEST_OCCLUSION
            or self._was_leaving(frame)
            or (self._last.visible > WHOLE and self._identity.is_bare(frame, self._last))
        )
        self._report(State.LOST if lost else State.OCCLUDED, frame)

    def _was_leaving(self, frame: Frame) -> bool:
        return self._motion.was_leaving(self._last.region, frame.shape, self._identity.size)

    def _report(self, state: State, frame: Frame, track: _Track | None = None) -> None:
        if state is State.LOST:
            self.estimate = Estimate(state, 0.0, self.estimate.pose, frame.shape)
            return
        if track:
            confidence = expected_overlap(track.sighting)
            belief, self._last = track
        else:
            confidence, belief = 0.0, Belief(self._last.region.within(~self._last.region.mask))
        covariance = belief.pose_covariance if state is State.TRACKING else None
        self.estimate = Estimate(state, confidence, self._motion.filter.pose(covariance), frame.shape, belief)


def _shows_target(sighting: Sighting) -> bool:
    """Whether a region that follows on from the last one holds any of the target. A poor likeness needs more."""
    return sighting.visible > float(np.interp(sighting.shortfall, *_LEAST_VISIBLE))


def _is_twin(sighting: Sighting, held: Region) -> bool:
    """Whether a sighting is a whole copy of the target, and so no missed part of it, however near it lies."""
    return sighting.portrayed and sighting.visible > _ENOUGH_AFAR and share_on(sighting.region, held) < _GLIMPSE


def _is_taken(sighting: Sighting, others: Sequence[Region]) -> bool:
    return any(share_on(sighting.region, other) > 0.5 for other in others)
