"""Things that could pass for a target but were seen beside it, and so are not it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from contour_tracker.arrays import Vector
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share, overlap, share_on
from contour_tracker.recognition.base import Match

_ALIKE, _TWIN = -3.0, 3.0  # identities: from which a thing is worth following, and from which it is an exact copy
_MARGIN = 2.0  # of identity, by which a candidate must outdo a distractor that it could be

_KEPT = 8  # the ones most like the target
_PART = 0.6  # of the target's size: a smaller thing may be a part that the mask has missed
_GATE = 2.0  # sizes from its course within which a distractor is sought
_IN_VIEW = 0.2  # seconds for which a sighting says where it is
_TOUCHING = 0.2  # the share of one region on another


@dataclass(eq=False)
class _Distractor:
    course: Course
    target: Course  # the target's, from when the two were last seen apart, since one mask over both says nothing
    identity: float  # the most that it has scored beside the target
    sightings: int = 1

    def see(self, region: Region) -> None:
        if course := self.course if self.course.age else None:
            correction = (region.centre - course.region.centre) / course.age / min(self.sightings, 2)
            self.course, self.sightings = Course(region, course.velocity + correction), self.sightings + 1

    def yields(self, region: Region) -> bool:
        """Whether a region lies on the target's course, and well off this one's."""
        return self.target.distance(region) < min(self.target.region.size, self.course.distance(region) / 2)

    def could_be(self, region: Region) -> bool:
        if self.course.age < _IN_VIEW:
            return mutual_share(region, self.course.region) > _TOUCHING
        return not self.yields(region)


class Distractors:
    """Follows a target's look-alikes. One that is out of sight could be anywhere, so it is never forgotten."""

    def __init__(self) -> None:
        self._known: list[_Distractor] = []

    @property
    def twins(self) -> list[_Distractor]:
        """The exact copies whose courses are still believed."""
        return [known for known in self._known if known.identity > _TWIN and known.course.believed]

    def advance(self, dt: float, camera_shift: Vector, target: Course | None, neighbours: Sequence[Region]) -> None:
        """Moves on by a frame. A distractor may be one of the `neighbours`, which other targets follow for it."""
        for known in self._known:
            known.course, known.target = known.course.later(dt, camera_shift), known.target.later(dt, camera_shift)
            if known.course.believed:
                shares = [overlap(known.course.region, neighbour) for neighbour in neighbours]
                if max(shares, default=0) > _TOUCHING:
                    known.see(neighbours[shares.index(max(shares))])
            if target and known.course.distance(target.region) > _GATE * target.region.size:
                known.target = target

    def follow(self, matches: Sequence[Match], target: Course | None = None) -> list[Match]:
        """Finds the distractors among a search's matches, the nearest first, and returns the other matches."""
        rest, waiting = list(matches), list(self._known)
        pairs = [
            (known.course.distance(match.region) / known.course.region.size, known, match)
            for known in waiting
            for match in rest
            if match.identity > 2 * _ALIKE and not known.yields(match.region)
        ]
        for distance, known, match in sorted(pairs, key=lambda pair: pair[0]):
            if distance < _GATE and known in waiting and match in rest:
                waiting.remove(known)
                rest.remove(match)
                if not (known.target.believed and share_on(known.target.region, match.region) > _TOUCHING):
                    known.see(match.region)
                    if target:
                        known.target, known.identity = target, max(known.identity, match.identity)
        return rest

    def note(self, matches: Sequence[Match], target: Course, camera: Vector) -> None:
        """Takes in what was found beside the target.

        A new distractor is taken to move with the background, at the velocity `camera`. It replaces a like one that
        is out of sight.
        """
        for match in (
            match for match in self.follow(_apart(matches, target.region), target) if match.identity > _ALIKE
        ):
            new = _Distractor(Course(match.region, camera), target, match.identity)
            if old := next((k for k in self._known if k.course.age and k.identity < new.identity + _MARGIN), None):
                new.identity = max(new.identity, old.identity)
                self._known.remove(old)
            self._known = sorted([*self._known, new], key=lambda known: -known.identity)[:_KEPT]

    def inherit(self, earlier: "Distractors", target: Region, convert: Callable[[Course], Course]) -> None:
        """After a correction, takes over the earlier distractors, but not one that is now marked as the target.

        `convert` brings their courses to the present size of the images.
        """

        def is_on(known: _Distractor, region: Region) -> bool:
            return known.course.believed and mutual_share(region, known.course.region) > 0.5

        converted = [replace(k, course=convert(k.course), target=convert(k.target)) for k in earlier._known]
        kept = [known for known in converted if not is_on(known, target)]
        new = [known for known in self._known if not any(is_on(old, known.course.region) for old in kept)]
        self._known = sorted(kept + new, key=lambda known: -known.identity)[:_KEPT]

    def bar(self, region: Region) -> float:
        """The identity that a region needs in order to be none of the distractors. No score rules out a twin."""
        highest = max((known.identity for known in self._known if known.could_be(region)), default=-math.inf)
        return math.inf if highest > _TWIN else highest + _MARGIN

    def have_captured(self, region: Region) -> bool:
        """Whether a followed region covers, or lies on, a twin that has parted from the target's course."""
        return any(
            twin.sightings > 2
            and mutual_share(region, twin.course.region) > 0.5
            and share_on(twin.course.region, twin.target.region) < _TOUCHING
            for twin in self.twins
        )


def bar_of_strangers(matches: Sequence[Match], target: Region) -> float:
    """The identity that a region needs, anywhere and at any later time, after these matches were seen beside a target.

    It stops short of ruling out a twin. One of two like cups would else never be found after a restart.
    """
    alike = [match.identity for match in _apart(matches, target) if match.identity > _ALIKE]
    return min(max(alike, default=-math.inf), 0) + _MARGIN


def _apart(matches: Sequence[Match], target: Region) -> list[Match]:
    return [m for m in matches if share_on(m.region, target) < _TOUCHING and m.region.size > _PART * target.size]
