"""Things that look like a target but were seen beside it, and so are not it."""

from collections.abc import Sequence

import numpy as np

from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import share_on
from contour_tracker.targets.motion import Course
from contour_tracker.targets.sighting import Sighting

_KEPT = 8  # the ones most like the target
_IN_VIEW = 1.0  # seconds since it was seen
_GATE, _FIRST_GATE = 1.2, 2.5  # sizes from its course within which it is sought: with its velocity known, and not
_TOUCHING = 0.2  # the share of one region on another
_VELOCITY_GAIN = 0.4
_SAME_THING = 0.75  # the likeness of two sightings' signatures
_BETTER, _NEARER = 0.08, 0.14  # margins of likeness that tell the target from a look-alike: see `differs_from`
_CONVINCING = 3  # sightings from which its course is good enough to overrule a method


def _unlikeness(sighting: Sighting) -> float:
    return -1.0 if sighting.portrayed else sighting.shortfall


def _shared(one: Region, other: Region) -> float:
    """The share of the smaller region that lies on the larger."""
    return max(share_on(one, other), share_on(other, one))


class _LookAlike:
    """Its course, the target's course when both were last seen apart, and its sighting most like the target."""

    def __init__(self, sighting: Sighting, target: Course) -> None:
        self.course, self.target, self.best = Course(sighting.region, np.zeros(2)), target, sighting
        self.sightings = 1

    def is_merged(self, sighting: Sighting) -> bool:
        """Whether a sighting of it covers where the target should be too, and so says little of its own course."""
        return self.target.believed and share_on(self.target.expected, sighting.region) > _TOUCHING

    def see(self, sighting: Sighting, target: Course | None) -> None:
        course, self.target = self.course, target or self.target
        if course.age:
            measured = (sighting.region.centre - course.region.centre) / course.age
            gain = max(1 / self.sightings, _VELOCITY_GAIN)
            self.course = Course(sighting.region, course.velocity + gain * (measured - course.velocity))
            self.sightings += 1
        self.best = min(self.best, sighting, key=_unlikeness)

    def yields(self, sighting: Sighting) -> bool:
        """Whether a sighting lies on the target's course, and well off this one's."""
        to_target = self.target.distance(sighting.region)
        return to_target < min(self.target.region.size, self.course.distance(sighting.region) / 2)

    def could_be(self, sighting: Sighting) -> bool:
        if not self.course.age:  # it was found on this frame, but a search may outline one thing twice
            return _shared(sighting.region, self.course.region) > _TOUCHING
        return not self.yields(sighting) and not self.differs_from(sighting)

    def differs_from(self, sighting: Sighting) -> bool:
        """Whether a sighting is far more like the target than this ever was, or than it is like this."""
        if self.best.portrayed:
            return False
        better = sighting.shortfall < self.best.shortfall - _BETTER
        return better or sighting.likeness > float(sighting.signature @ self.best.signature) + _NEARER


class LookAlikes:
    """Follows a target's look-alikes. One that is out of sight could be anywhere, so it is never forgotten."""

    def __init__(self) -> None:
        self._known: list[_LookAlike] = []

    @property
    def in_view(self) -> bool:
        return any(known.course.age < _IN_VIEW for known in self._known)

    def advance(self, dt: float) -> None:
        for known in self._known:
            known.course, known.target = known.course.later(dt), known.target.later(dt)

    def follow(self, sightings: Sequence[Sighting], target: Course | None = None) -> list[Sighting]:
        """Finds the look-alikes among a frame's sightings, the nearest first, and returns the rest."""
        rest, waiting = list(sightings), list(self._known)
        pairs = [
            (known.course.distance(sighting.region) / known.best.region.size, known, sighting)
            for known in waiting
            for sighting in rest
            if sighting.plausible and not known.yields(sighting)
        ]
        for distance, known, sighting in sorted(pairs, key=lambda pair: pair[0]):
            gate = _GATE if known.sightings > 1 else _FIRST_GATE
            if distance < gate and known in waiting and sighting in rest:
                waiting.remove(known)
                rest.remove(sighting)
                if not known.is_merged(sighting):
                    known.see(sighting, target)
        return rest

    def add(self, sighting: Sighting, target: Course) -> None:
        """Notes a look-alike beside the target. It takes the place of one that is out of sight and could be it."""
        new = _LookAlike(sighting, target)
        for known in self._known:
            if known.course.age and sighting.signature @ known.best.signature > _SAME_THING:
                new.best = min(new.best, known.best, key=_unlikeness)
                self._known.remove(known)
                break
        self._known = sorted([*self._known, new], key=lambda known: _unlikeness(known.best))[:_KEPT]

    def could_be(self, sighting: Sighting) -> bool:
        """Whether a sighting that `follow` has passed over could be a look-alike all the same."""
        return any(known.could_be(sighting) for known in self._known)

    def have_captured(self, sighting: Sighting) -> bool:
        """Whether a method's region covers, or lies on, a look-alike that has parted from the target."""
        return any(
            known.course.believed
            and known.sightings >= _CONVINCING
            and _shared(known.course.expected, sighting.region) > 0.5
            and share_on(known.course.expected, known.target.expected) < _TOUCHING
            for known in self._known
        )
