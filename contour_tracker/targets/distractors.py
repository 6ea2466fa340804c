"""Things that could pass for a target but were seen beside it, and so are not it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share, share_on
from contour_tracker.recognition.colour_memory import Detection
from contour_tracker.targets.motion import Course

# Log-odds of identity.
_ALIKE, _STILL_ALIKE = 0.0, -3.0  # from which a thing is worth following: when it is new, and once it is known
_MARGIN, _RATED_MARGIN = 2.0, 1.0  # by which a find must outdo a distractor: by colour, and in the model's opinion
_WORTH_RATING = 2.5  # from which the model is shown one
_TWIN, _RATED_TWIN = 5.8, 2.0  # from which it is an exact copy, unless the model rates it below the second

_KEPT = 8  # the ones most like the target
_PART = 0.6  # of the target's size: a smaller thing may be a part that the mask has missed
_GATE, _FIRST_GATE = 1.2, 2.5  # sizes from its course within which it is sought: with its velocity known, and not
_CONVINCING = 3  # sightings that give a course
_IN_VIEW = 1.0  # seconds since it was seen
_VELOCITY_GAIN = 0.4
_TOUCHING = 0.2  # the share of one region on another


@dataclass(eq=False)
class _Distractor:
    course: Course
    target: Course  # as it was when the two were last seen apart: a mask that covers both has a course of neither
    identity: float = -math.inf  # the most that it has scored by colour, beside the target
    rating: float | None = None  # its identity in the model's opinion
    sightings: int = 1
    shown: bool = False  # to the model

    @property
    def is_twin(self) -> bool:
        return self.identity > _TWIN and (self.rating is None or self.rating > _RATED_TWIN)

    def see(self, detection: Detection, target: Course | None) -> None:
        course = self.course
        if course.age:
            measured = (detection.region.centre - course.region.centre) / course.age
            gain = max(1 / self.sightings, _VELOCITY_GAIN)
            self.course = Course(detection.region, course.velocity + gain * (measured - course.velocity))
            self.sightings += 1
        if target:
            self.target, self.identity = target, max(self.identity, detection.identity)

    def yields(self, region: Region) -> bool:
        """Whether a region lies on the target's course, and well off this one's."""
        return self.target.distance(region) < min(self.target.region.size, self.course.distance(region) / 2)

    def could_be(self, region: Region) -> bool:
        return not self.yields(region) if self.course.age else mutual_share(region, self.course.region) > _TOUCHING


class Distractors:
    """Follows a target's look-alikes. One that is out of sight could be anywhere, so it is never forgotten."""

    def __init__(self) -> None:
        self._known: list[_Distractor] = []

    @property
    def twin_in_view(self) -> bool:
        return any(known.is_twin and known.course.age < _IN_VIEW for known in self._known)

    def advance(self, dt: float) -> None:
        for known in self._known:
            known.course, known.target = known.course.later(dt), known.target.later(dt)

    def follow(self, detections: Sequence[Detection], target: Course | None = None) -> list[Detection]:
        """Finds the distractors among a frame's detections, the nearest first, and returns the rest."""
        rest, waiting = list(detections), list(self._known)
        pairs = [
            (known.course.distance(detection.region) / known.course.region.size, known, detection)
            for known in waiting
            for detection in rest
            if detection.identity > _STILL_ALIKE and not known.yields(detection.region)
        ]
        for distance, known, detection in sorted(pairs, key=lambda pair: pair[0]):
            if distance < (_GATE if known.sightings > 1 else _FIRST_GATE) and known in waiting and detection in rest:
                waiting.remove(known)
                rest.remove(detection)
                if not (known.target.believed and share_on(known.target.expected, detection.region) > _TOUCHING):
                    known.see(detection, target)
        return rest

    def note(self, detections: Sequence[Detection], target: Region, course: Course) -> None:
        """Takes in what was found beside the target. A new one takes the place of a like one that is out of sight."""
        apart = [
            d for d in detections if share_on(d.region, target) < _TOUCHING and d.region.size > _PART * target.size
        ]
        for detection in (d for d in self.follow(apart, course) if d.identity > _ALIKE):
            new = _Distractor(Course(detection.region, np.zeros(2)), course)
            new.see(detection, course)
            if old := next((k for k in self._known if k.course.age and k.identity < new.identity + _MARGIN), None):
                new.identity, new.rating = max(new.identity, old.identity), old.rating
                self._known.remove(old)
            self._known = sorted([*self._known, new], key=lambda known: -known.identity)[:_KEPT]

    def unrated(self) -> Box | None:
        """One that has just been seen, and that the model is yet to be shown. Each is offered once."""
        for known in self._known:
            if known.identity > _WORTH_RATING and not (known.course.age or known.shown):
                known.shown = True
                return known.course.region.box
        return None

    def rate(self, detection: Detection) -> None:
        """Takes in the model's opinion of something beside the target."""
        for known in self._known:
            if known.shown and mutual_share(known.course.region, detection.region) > _TOUCHING:
                known.rating = max(detection.identity, known.rating or -math.inf)

    def bar(self, detection: Detection) -> float:
        """The identity that a find needs to be none of the distractors. No score tells the target from a twin."""
        rivals = [known for known in self._known if known.could_be(detection.region)]
        if any(known.is_twin for known in rivals):
            return math.inf
        if "same" in detection.scores:
            return max((known.rating + _RATED_MARGIN for known in rivals if known.rating), default=-math.inf)
        return max((known.identity + _MARGIN for known in rivals), default=-math.inf)

    def have_captured(self, region: Region) -> bool:
        """Whether a followed region covers, or lies on, a twin that has parted from the target's course."""
        return any(
            known.is_twin
            and known.course.believed
            and known.sightings >= _CONVINCING
            and mutual_share(region, known.course.expected) > 0.5
            and share_on(known.course.expected, known.target.expected) < _TOUCHING
            for known in self._known
        )
