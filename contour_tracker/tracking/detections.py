"""What a detector's boxes do to the targets: confirm them, correct them, bring them back, or start new ones."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, fields
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import linear_sum_assignment

from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.io.stamps import to_text
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.detection_lists import Detection, ListReader, Sighting, Warn
from contour_tracker.tracking.frames import Stamped
from contour_tracker.tracking.pending import LONGEST_WAIT
from contour_tracker.tracking.requests import Request, cause_of
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.track import Track
from contour_tracker.tracking.track_set import TrackSet
from contour_tracker.tracking.trail import Trail

_AGREEING = 0.7  # the overlap of a detection with a mask's box from which the mask needs no correction
_SAME_BOX = 0.5  # the overlap from which two boxes are of one object, whatever their classes
_SAME_OBJECT = 0.3  # the same, unless their classes differ
_WITHIN, _PART = 0.7, 0.15  # the share of a box that lies in another, and their overlap, if it is a part of that
_LASTING = 3  # lists in a row, from which a disagreement or a strange stamp is no accident
_MOST_CANDIDATES = 3  # lost targets that one detection is compared with, since each may take a pass of a network
_MOST_WAITING = 10  # lists


@dataclass
class _Record:
    """What the lists have said of one target."""

    confirmed: bool = False  # by a second detection
    misses: int = 0
    disagreements: int = 0  # since the last detection that agreed with its mask


class _Comparison(NamedTuple):
    """The detections that fit no followed target, while the recogniser compares them with the lost ones."""

    frame: Stamped
    sightings: list[Sighting]
    pairs: list[tuple[Sighting, str]]
    likenesses: "Future[list[float]]"
    unseen: list[str]


class DetectionIntake:
    """Compares detections with the targets as those were on the detections' own frame.

    A list waits for its frame, and for every target that is still starting, which may be of the same object.
    """

    def __init__(self, targets: TrackSet, parameters: NodeParameters, tell: Callable[[str], None], warn: Warn) -> None:
        self._targets, self._tell, self._warn = targets, tell, warn
        self._parameters, self._reader = parameters, ListReader(parameters, warn)
        self._waiting: deque[tuple[int, Sequence[Detection]]] = deque(maxlen=_MOST_WAITING)
        self._comparison: _Comparison | None = None
        self._records: WeakKeyDictionary[Track, _Record] = WeakKeyDictionary()
        self._stamps: deque[int] = deque(maxlen=_MOST_WAITING)  # of the latest lists

    @property
    def busy(self) -> bool:
        """Whether a list would have to wait."""
        return self._targets.waiting > 0 or self._comparison is not None

    def configure(self, parameters: NodeParameters) -> None:
        own = [field.name for field in fields(parameters) if field.name.startswith("detection_")]
        if any(getattr(parameters, name) != getattr(self._parameters, name) for name in own):
            self._parameters, self._reader = parameters, ListReader(parameters, self._warn)

    def categories(self) -> dict[str, str]:
        """Each target's class by id; empty if no detection has told it."""
        return {name: track.category for name, track in self._targets.tracks.items()}

    def take(self, stamp_ns: int, detections: Sequence[Detection]) -> None:
        """Takes what was detected on the frame with this stamp. Zero is the newest."""
        try:
            if (newest := self._targets.newest) and stamp_ns and newest.stamp_ns:
                self._targets.history.at(stamp_ns)
            self._waiting.append((stamp_ns, detections))
            self._check_stamps(stamp_ns)
        except InputError as error:
            self._refuse(str(error))
        self.advance()

    def clear(self) -> None:
        self._waiting.clear()
        self._comparison = None

    def advance(self) -> None:
        """Call it after each frame, and after targets have been collected."""
        if (newest := self._targets.newest) is None:
            return
        if (comparison := self._comparison) and comparison.likenesses.done():
            self._comparison = None
            self._conclude(comparison)
        self._expire(newest.clock)
        while self._waiting and not self.busy:
            stamp_ns, detections = self._waiting[0]
            if newest.stamp_ns and 0 < stamp_ns - newest.stamp_ns <= LONGEST_WAIT:
                break
            self._waiting.popleft()
            if frame := self._frame_of(stamp_ns, newest):
                self._apply(self._reader.read(detections, frame.image.shape[:2]), frame, self._is_strange(stamp_ns))

    def _check_stamps(self, latest: int) -> None:
        """Warns if the last few lists whose frames are due have named no image."""
        self._stamps.append(latest)
        newest = self._targets.newest
        due = [stamp for stamp in self._stamps if newest and stamp <= newest.stamp_ns][-_LASTING:]
        if len(due) == _LASTING and all(map(self._is_strange, due)):
            self._warn(
                f"The detections' stamps, such as {to_text(due[-1])}, are no image's, so their boxes may be put on "
                "the wrong frame: have the detector copy the image's header",
                "detection stamps",
            )

    def _is_strange(self, stamp_ns: int) -> bool:
        newest = self._targets.newest
        return bool(stamp_ns and newest and newest.stamp_ns) and not self._targets.history.has_seen(stamp_ns)

    def _frame_of(self, stamp_ns: int, newest: Stamped) -> Stamped | None:
        if not (stamp_ns and newest.stamp_ns):
            return newest
        if stamp_ns > newest.stamp_ns + LONGEST_WAIT:
            stamps = f"{to_text(stamp_ns)}, and the newest image's is {to_text(newest.stamp_ns)}"
            self._refuse(f"their stamp is {stamps}: have the detector copy the image's header")
            return None
        try:
            return self._targets.history.at(stamp_ns)
        except InputError:  # it came in time, and has waited too long
            return None

    def _apply(self, sightings: list[Sighting], frame: Stamped, may_be_misplaced: bool) -> None:
        trails = self._trails()
        boxes = {name: box for name, trail in trails.items() if (box := trail.box_at(frame.clock))}
        matched = _pair(
            sightings, list(boxes), lambda seen, name: _fit(seen, boxes[name], self._targets.tracks[name].category)
        )
        for name, sighting in matched.items():
            self._confirm(name, sighting)
            if not may_be_misplaced:
                self._correct_if_due(name, sighting, boxes[name], frame)

        taken, others = [*(sighting.box for sighting in matched.values()), *boxes.values()], []
        for sighting in sightings:
            if all(box_overlap(sighting.box, box) < _SAME_BOX for box in taken):
                taken.append(sighting.box)
                others.append(sighting)
        unseen = [name for name in trails if name not in matched]
        pairs = [(sighting, name) for sighting in others for name in self._candidates(sighting, unseen, frame)]
        if pairs:
            likenesses = self._targets.likenesses([(name, sighting.box) for sighting, name in pairs], frame)
            self._comparison = _Comparison(frame, others, pairs, likenesses, unseen)
        else:
            self._settle(frame, others, {}, unseen)

    def _candidates(self, sighting: Sighting, unseen: list[str], frame: Stamped) -> list[str]:
        """The missing targets that a detection may be, the nearest first."""
        trails, distances = self._trails(), {}
        for name in unseen:
            mark, category = trails[name].nearest(frame.clock), self._targets.tracks[name].category
            if trails[name].newest.state is State.TRACKING or _differ(category, sighting.category):
                continue
            around = mark.box.grown(max(mark.box.width, mark.box.height) // 2)
            is_elsewhere = mark.expected is not None and not mark.box.clipped(frame.image.shape[:2]).area
            if not is_elsewhere or around.intersection(sighting.box).area:  # else the detection is of a twin
                distances[name] = np.hypot(mark.box.x - sighting.box.x, mark.box.y - sighting.box.y)
        return sorted(distances, key=distances.__getitem__)[:_MOST_CANDIDATES]

    def _conclude(self, comparison: _Comparison) -> None:
        frame, sightings, pairs, likenesses, unseen = comparison
        if error := likenesses.exception():
            self._refuse(cause_of(error))
        scores = {} if error else dict(zip(pairs, likenesses.result(), strict=True))
        unseen = [name for name in unseen if name in self._trails()]
        returned = _pair(sightings, unseen, lambda sighting, name: max(scores.get((sighting, name), 0), 0))
        self._settle(frame, sightings, returned, unseen)

    def _settle(
        self, frame: Stamped, sightings: list[Sighting], returned: Mapping[str, Sighting], unseen: list[str]
    ) -> None:
        """Brings back the targets that have returned, counts a miss for the rest, and starts the new ones."""
        for name in unseen:
            if name in returned:
                self._confirm(name, returned[name])
                self._prompt(returned[name], frame, name, "brought back")
            else:
                self._miss(name)
        for sighting in sightings:
            if sighting not in returned.values():
                self._prompt(sighting, frame, sighting.id if self._targets.is_free(sighting.id) else "", "started")

    def _confirm(self, name: str, sighting: Sighting) -> None:
        track, self._record(name).confirmed = self._targets.tracks[name], True
        track.category = sighting.category or track.category

    def _miss(self, name: str) -> None:
        record, limit = self._record(name), self._parameters.detection_misses
        record.misses += 1
        if self._targets.tracks[name].from_detector and not record.confirmed and 0 < limit <= record.misses:
            self._targets.remove(name)
            self._tell(f"removed {name}, which was detected once and then missed by {record.misses} lists")

    def _correct_if_due(self, name: str, sighting: Sighting, box: Box, frame: Stamped) -> None:
        """A user's target is left alone, since the user may have meant a part of the object."""
        track, record = self._targets.tracks[name], self._record(name)
        if not track.from_detector or track.trail.nearest(frame.clock).state != State.TRACKING:
            return
        record.disagreements = 0 if box_overlap(sighting.box, box) >= _AGREEING else record.disagreements + 1
        rounds, rest = divmod(record.disagreements, _LASTING)
        if not rest and rounds.bit_count() == 1:  # ever more rarely, since this detector's boxes may just be loose
            self._prompt(sighting, frame, name, "corrected")

    def _prompt(self, sighting: Sighting, frame: Stamped, name: str, verb: str) -> None:
        def wanted(new: Track) -> bool:
            """Not if it has turned out to be another target, or the lost one has been found meanwhile."""
            tracked = {
                n: trail.newest.box for n, trail in self._trails().items() if trail.newest.state is State.TRACKING
            }
            if tracked.pop(name, None) and (verb == "brought back" or new.trail.newest.state is not State.TRACKING):
                return False
            return all(box_overlap(new.trail.newest.box, box) < _SAME_BOX for box in tracked.values())

        def done(outcome: "Future[str]") -> None:
            if outcome.cancelled():
                return
            if error := outcome.exception():
                self._refuse(str(error))
                return
            track = self._targets.tracks[outcome.result()]
            track.category = sighting.category or track.category
            source = f"a detection of {sighting.category}" if sighting.category else "a detection"
            self._tell(f"{verb} {outcome.result()} from {source}")

        request = Request(
            sighting.box, name, corrects=verb != "started", from_detector=True, wanted=wanted, frame=frame
        )
        if not (name and self._targets.is_prompted(name)):  # a user's prompt goes first
            request.outcome.add_done_callback(done)
            self._targets.request(request)

    def _expire(self, clock: float) -> None:
        timeout = self._parameters.detection_timeout
        compared = {name for _, name in self._comparison.pairs} if self._comparison else set()
        for name, trail in self._trails().items():
            may_return = name in compared or self._targets.is_prompted(name)
            if self._targets.tracks[name].from_detector and 0 < timeout < clock - trail.seen and not may_return:
                self._targets.remove(name)
                self._tell(f"removed {name}, which has been lost for {timeout:g} s")

    def _trails(self) -> dict[str, Trail]:
        return {name: track.trail for name, track in self._targets.tracks.items()}

    def _record(self, name: str) -> _Record:
        return self._records.setdefault(self._targets.tracks[name], _Record())

    def _refuse(self, cause: str) -> None:
        self._warn(f"Ignored detections: {cause}", "detections")


def _pair(sightings: list[Sighting], names: list[str], score: Callable[[Sighting, str], float]) -> dict[str, Sighting]:
    """At most one detection for each target, with the greatest sum of scores. A score of 0 rules a pair out."""
    scores = np.reshape([score(seen, name) for seen in sightings for name in names], (len(sightings), len(names)))
    return {names[j]: sightings[i] for i, j in zip(*linear_sum_assignment(-scores), strict=True) if scores[i, j] > 0}


def _fit(sighting: Sighting, box: Box, category: str) -> float:
    """How well a detection fits a target that is followed, whose mask may hold only a part of its object."""
    overlap, common = box_overlap(sighting.box, box), sighting.box.intersection(box).area
    if _differ(category, sighting.category):
        return overlap * (overlap >= _SAME_BOX)
    is_part = common >= _WITHIN * min(box.area, sighting.box.area) and (overlap >= _PART or bool(category))
    return overlap * (overlap >= _SAME_OBJECT or is_part)


def _differ(first: str, second: str) -> bool:
    return bool(first and second and first != second)
