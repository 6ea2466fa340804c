"""What a detector's boxes do to the targets: confirm, doubt or correct them, bring them back, or start new ones."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, fields
from typing import NamedTuple
from weakref import WeakKeyDictionary

from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import share_on
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.detection_lists import DetectedBox, Detection, ListReader, Warn
from contour_tracker.tracking.detection_matching import AGREEING, NEAR, SAME, assign, differ, fit, is_same_object
from contour_tracker.tracking.detection_queue import DetectionQueue, DueList
from contour_tracker.tracking.frames import Stamped
from contour_tracker.tracking.neighbours import Claim
from contour_tracker.tracking.requests import Request, cause_of
from contour_tracker.tracking.rescaling import rescale_region
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.track import Track
from contour_tracker.tracking.track_set import TrackSet

_TIGHT = 0.85  # the overlap of a detection with a mask's box from which it has nothing to add
_LASTING = 3  # lists in a row, from which a disagreement is no accident
_UNSUPPORTED = 2  # lists in a row that miss a target, from which it must be recognised to stay TRACKING
_TAKEN = 0.5  # the share of a correction that lies on other targets, from which its box has shown one of those
_MOST_CANDIDATES = 3  # lost targets that one detection is compared with, since each may take a pass of a network
_RECENT = 0.5  # seconds for which a target's last detection says where the next one will be
_RETRY = 5.0  # seconds until a second box on a target is segmented again, once one has shown the same object


@dataclass
class _Record:
    """What the lists have said of one target."""

    box: Box | None = None  # of its last detection, once a second one has confirmed it
    detected: float = -math.inf  # the clock of that
    was_hidden: bool = False  # whether the target was not TRACKING then
    misses: int = 0  # since then
    disagreements: int = 0  # since the last detection that agreed with its mask
    duplicated: float = -math.inf  # the clock when a second box on it last proved to be of the same object

    @property
    def confirmed(self) -> bool:
        return self.box is not None


class _Comparison(NamedTuple):
    """The detections that fit no followed target, while the recogniser compares them with the missing ones."""

    frame: Stamped
    boxes: list[DetectedBox]
    pairs: list[tuple[DetectedBox, str]]
    likenesses: "Future[list[float]]"
    missed: list[str]


class DetectionIntake:
    """Compares detections with the targets as those were on the detections' own frame.

    A list waits for its frame, and for every target that is still starting, which may be of the same object. All the
    prompts that come of one list are requested together, so that they share its frame's encodings.
    """

    def __init__(self, targets: TrackSet, parameters: NodeParameters, tell: Callable[[str], None], warn: Warn) -> None:
        self._targets, self._tracks, self._tell, self._warn = targets, targets.tracks, tell, warn
        self._parameters, self._reader = parameters, ListReader(parameters, warn)
        self._queue = DetectionQueue(targets.history, warn)
        self._comparison: _Comparison | None = None
        self._records: WeakKeyDictionary[Track, _Record] = WeakKeyDictionary()
        self._requests: list[Request] = []  # of the list that is being applied
        targets.on_cleared.append(self.clear)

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
        return {name: track.category for name, track in self._tracks.items()}

    def take(self, stamp_ns: int, detections: Sequence[Detection]) -> None:
        """Takes what was detected on the frame with this stamp. Zero is the newest."""
        self._queue.put(stamp_ns, detections)
        self.advance()

    def clear(self) -> None:
        """Forgets the lists that are waiting."""
        self._queue.clear()
        self._comparison = None

    def advance(self) -> None:
        """Call it after each frame, and after targets have been collected."""
        if (newest := self._targets.newest) is None:
            return
        if (comparison := self._comparison) and comparison.likenesses.done():
            self._comparison = None
            self._conclude(comparison)
        while not self.busy and (due := self._queue.pop()):
            self._expire(due.frame.clock)
            self._apply(due)
        if not self._queue.has_due:  # a list that is waiting may still bring a target back
            self._expire(newest.clock)

    # One list

    def _apply(self, due: DueList) -> None:
        frame = due.frame
        detected = self._reader.read(due.detections, frame.image.shape[:2])
        boxes = {name: box for name, track in self._tracks.items() if (box := track.trail.box_at(frame.clock))}
        matched = assign(detected, list(self._tracks), lambda one, name: self._fit(one, name, boxes, frame.clock))
        for name, one in matched.items():
            self._confirm(name, one, frame.clock)
            if not (due.may_be_misplaced or self._queue.has_due):  # a newer list says more about the masks
                self._weigh(name, one, boxes.get(name), frame)

        others = self._new_objects(detected, matched, boxes, frame.clock)
        missed = [name for name in self._tracks if name not in matched]
        pairs = [(one, name) for one in others for name in self._candidates(one, missed, frame)]
        if pairs:
            likenesses = self._targets.likenesses([(name, one.box) for one, name in pairs], frame)
            self._comparison = _Comparison(frame, others, pairs, likenesses, missed)
            self._send()
        else:
            self._settle(frame, others, {}, missed)

    def _fit(self, detected: DetectedBox, name: str, boxes: Mapping[str, Box], clock: float) -> float:
        """How well a detection fits a target's mask and, if the detector keeps finding its object, its last box too.

        So the target keeps its detections while it is hidden, or its mask has slid onto a neighbour. But one that was
        in plain view and is now LOST has gone, and the recogniser must say whether it is back.
        """
        track, record = self._tracks[name], self._record(name)
        is_unbroken = track.from_detector and not record.misses and clock <= record.detected + _RECENT
        known = boxes.get(name), record.box if is_unbroken and (name in boxes or record.was_hidden) else None
        return sum(fit(detected, box, track.category) for box in known if box)

    def _new_objects(
        self, detected: list[DetectedBox], matched: Mapping[str, DetectedBox], boxes: Mapping[str, Box], clock: float
    ) -> list[DetectedBox]:
        """The detections that fit no target, less those that are known to be a second box on one object."""
        taken = [(one.box, SAME) for one in matched.values()]
        for name, box in boxes.items():
            is_tracked = self._tracks[name].state is State.TRACKING
            taken.append((box, SAME if is_tracked and clock > self._record(name).duplicated + _RETRY else NEAR))
        others = []
        for one in detected:
            if all(box_overlap(one.box, box) < least for box, least in taken):
                taken.append((one.box, SAME))
                others.append(one)
        return others

    def _candidates(self, detected: DetectedBox, missed: list[str], frame: Stamped) -> list[str]:
        """The targets that a detection may be: the nearest missing ones, and all that are saved and not yet found."""
        distances, saved = {}, []
        for name in missed:
            track = self._tracks[name]
            is_astray = track.from_detector and not track.is_recognised
            if (track.state is State.TRACKING and not is_astray) or differ(track.category, detected.category):
                continue
            mark = track.trail.nearest(frame.clock)
            around = mark.box.grown(max(mark.box.width, mark.box.height) // 2)
            is_elsewhere = mark.expected is not None and not mark.box.clipped(frame.image.shape[:2]).area
            if not track.motion.is_known:
                saved.append(name)
            elif not is_elsewhere or around.intersection(detected.box).area:  # else the detection is of a twin
                distances[name] = math.dist(mark.box[:2], detected.box[:2])
        return sorted(distances, key=distances.__getitem__)[:_MOST_CANDIDATES] + saved

    def _conclude(self, comparison: _Comparison) -> None:
        frame, boxes, pairs, likenesses, missed = comparison
        if error := likenesses.exception():
            self._refuse(cause_of(error))
        scores = {} if error else dict(zip(pairs, likenesses.result(), strict=True))
        missed = [name for name in missed if name in self._tracks]
        self._settle(frame, boxes, assign(boxes, missed, lambda one, name: max(scores.get((one, name), 0), 0)), missed)

    def _settle(
        self, frame: Stamped, boxes: list[DetectedBox], returned: Mapping[str, DetectedBox], missed: list[str]
    ) -> None:
        """Brings back the targets that have returned, counts a miss for the rest, and starts the new ones."""
        for name in missed:
            if name in returned:
                self._confirm(name, returned[name], frame.clock)
                self._prompt(returned[name], frame, name, "brought back")
            else:
                self._miss(name)
        for one in boxes:
            if one not in returned.values():
                is_free = self._targets.is_free(one.id) and all(one.id != other.name for other in self._requests)
                self._prompt(one, frame, one.id if is_free else "", "started")
        self._send()

    # The evidence about one target

    def _confirm(self, name: str, detected: DetectedBox, clock: float) -> None:
        track, record = self._tracks[name], self._record(name)
        track.category, track.is_unsupported = detected.category or track.category, False
        record.box, record.detected, record.misses = detected.box, clock, 0
        record.was_hidden = track.trail.nearest(clock).state is not State.TRACKING

    def _weigh(self, name: str, detected: DetectedBox, box: Box | None, frame: Stamped) -> None:
        """A box that agrees with the mask spares a pass. Another prompts the next pass, and in the end corrects it.

        `box` is the mask's, or None if the target is LOST. A user's target is not steered, since the user may have
        meant a part of the object.
        """
        track, record = self._tracks[name], self._record(name)
        agreement = box_overlap(detected.box, box) if box else 0.0
        is_tracked = track.trail.nearest(frame.clock).state is State.TRACKING
        if is_tracked and agreement >= (_TIGHT if track.from_detector else AGREEING):
            track.vouch()
        elif is_tracked and track.from_detector:
            self._suggest(track, detected.box, frame.clock)
        if is_tracked and agreement >= AGREEING:
            record.disagreements = 0
        elif track.from_detector and (is_tracked or track.state is not State.TRACKING):
            record.disagreements += 1
            track.pipeline.propagator.hasten()
            may_be_loose = is_tracked and box and fit(detected, box, track.category)
            if box is None or _is_due(record.disagreements, _LASTING if may_be_loose else 1):
                self._prompt(detected, frame, name, "corrected")

    def _suggest(self, track: Track, box: Box, clock: float) -> None:
        """Not if the box shows more of other targets, as one round a bag that is seen on both sides of its wearer."""
        segmenter, own = track.pipeline.method.segmenter, track.trail.nearest(clock)
        others = (other.trail.nearest(clock) for other in self._tracks.values() if other is not track)
        is_mostly_own = own.area_in(box) > sum(mark.area_in(box) for mark in others)
        if isinstance(segmenter, Sam2Segmenter) and is_mostly_own and (region := own.estimate._region):
            segmenter.suggest(box, region.centre)

    def _miss(self, name: str) -> None:
        track, record, limit = self._tracks[name], self._record(name), self._parameters.detection_misses
        record.misses += 1
        if track.from_detector and not record.confirmed and 0 < limit <= record.misses:
            self._targets.remove(name)
            self._tell(f"removed {name}, which was detected once and then missed by {record.misses} lists")
            return
        track.is_unsupported = track.from_detector and record.misses >= _UNSUPPORTED
        if (track.from_detector or record.confirmed) and _is_due(record.misses, 1):
            track.doubt()

    def _expire(self, clock: float) -> None:
        timeout = self._parameters.detection_timeout
        compared = {name for _, name in self._comparison.pairs} if self._comparison else set()
        for name, track in list(self._tracks.items()):
            may_return = name in compared or self._targets.is_prompted(name)
            if track.from_detector and 0 < timeout < clock - track.trail.seen and not may_return:
                self._targets.remove(name)
                self._tell(f"removed {name}, which has been lost for {timeout:g} s")

    # Prompts

    def _prompt(self, detected: DetectedBox, frame: Stamped, name: str, verb: str) -> None:
        source = f"a detection of {detected.category}" if detected.category else "a detection"

        def wanted(new: Track) -> bool:
            """Not if it has turned out to be another target, or the missing one has been found meanwhile."""
            old, claim = self._tracks.get(name), new.claim
            if old and old.claim and (not claim or (verb == "brought back" and old.is_recognised)):
                return False
            if not claim:
                return True
            others = self._regions_beside(claim, old)
            for other, region in others.items():
                if is_same_object(claim.region, region, (detected.category, self._tracks[other].category)):
                    if (record := self._record(other)).duplicated == -math.inf:
                        self._tell(f"ignored {source} whose box overlaps {other}, since it shows the same object")
                    record.duplicated = frame.clock
                    return False
            return verb != "corrected" or sum(share_on(claim.region, region) for region in others.values()) < _TAKEN

        def done(outcome: "Future[str]") -> None:
            if outcome.cancelled():
                return
            if error := outcome.exception():
                self._refuse(str(error))
                return
            track = self._tracks[outcome.result()]
            track.category = detected.category or track.category
            self._tell(f"{verb} {outcome.result()} from {source}")

        if not (name and self._targets.is_prompted(name)):  # a user's prompt goes first
            corrects = verb != "started"
            request = Request(detected.box, name, corrects=corrects, from_detector=True, wanted=wanted, frame=frame)
            request.outcome.add_done_callback(done)
            self._requests.append(request)

    def _send(self) -> None:
        requests, self._requests = self._requests, []
        if requests:
            self._targets.request(*requests)

    def _regions_beside(self, new: Claim, but: Track | None) -> dict[str, Region]:
        """Those of the other targets that are TRACKING, by id, on the image of a new track."""
        claims = {name: track.claim for name, track in self._tracks.items() if track is not but}
        return {name: rescale_region(c.region, c.shape, new.shape) for name, c in claims.items() if c}

    def _record(self, name: str) -> _Record:
        return self._records.setdefault(self._tracks[name], _Record())

    def _refuse(self, cause: str) -> None:
        self._warn(f"Ignored detections: {cause}", "detections")


def _is_due(count: int, first: int) -> bool:
    """Whether to act on the latest of `count` events in a row: at the count `first`, and then ever more rarely."""
    rounds, rest = divmod(count, first)
    return not rest and rounds.bit_count() == 1
