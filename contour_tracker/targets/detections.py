"""What a detector's boxes do to the targets: confirm them, bring them back, or start new ones."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import linear_sum_assignment

from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.stamps import SECOND, to_text
from contour_tracker.supervision.estimate import State
from contour_tracker.targets.history import Moment
from contour_tracker.targets.live_set import LiveTargetSet
from contour_tracker.targets.settings import NodeParameters
from contour_tracker.targets.target_set import MAX_TARGETS
from contour_tracker.targets.trail import Mark, Trail, colours

_SAME_BOX = 0.5  # overlap from which two boxes are of one object, whatever their classes
_SAME_OBJECT = 0.3  # the same, unless their classes differ
_WITHIN, _PART = 0.7, 0.15  # the share of a box that lies in another, and their overlap, if it is a part of that
_ALIKE, _VERY_ALIKE = 0.6, 0.85  # Bhattacharyya coefficients of colours
_MOST_WAITING, _MOST_DETECTIONS = 10, 2 * MAX_TARGETS  # lists, and detections in each


class Detection(NamedTuple):
    box: Box
    category: str = ""
    score: float = 1.0


class _Known(NamedTuple):
    category: str = ""
    expires: bool = False


class DetectionIntake:
    """Compares detections with the targets as those were on the detections' own frame.

    A list waits for its frame, and for every target that is still starting, which may be of the same object.
    """

    def __init__(
        self,
        targets: LiveTargetSet,
        parameters: NodeParameters,
        tell: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self.parameters = parameters
        self._targets, self._tell, self._warn = targets, tell, warn
        self._waiting: deque[tuple[int, list[Detection]]] = deque(maxlen=_MOST_WAITING)
        self._known: WeakKeyDictionary[Trail, _Known] = WeakKeyDictionary()  # so a user's new start forgets it

    def categories(self) -> dict[str, str]:
        """Each target's class by id; empty if no detection has told it."""
        return {name: self._about(trail).category for name, trail in self._targets.trails().items()}

    def take(self, stamp_ns: int, detections: Sequence[Detection]) -> None:
        """Takes what was detected on the frame with this stamp. Zero is the newest."""
        classes = {name.strip() for name in self.parameters.detection_classes.split(",")} - {""}
        sure = [detection for detection in detections if detection.score >= self.parameters.detection_score]
        if kept := [detection for detection in sure if not classes or detection.category in classes]:
            self._waiting.append((stamp_ns, sorted(kept, key=lambda detection: -detection.score)[:_MOST_DETECTIONS]))
        self.advance()

    def clear(self) -> None:
        self._waiting.clear()

    def advance(self) -> None:
        """Call it after each frame, and after targets have been collected."""
        if (newest := self._targets.newest) is None:
            return
        self._expire(newest.clock)
        while self._waiting and not self._targets.starting:
            stamp_ns, detections = self._waiting[0]
            if newest.stamp_ns and 0 < stamp_ns - newest.stamp_ns <= SECOND:
                break
            self._waiting.popleft()
            try:
                self._apply(detections, self._frame_of(stamp_ns, newest))
            except InputError as error:
                self._warn(str(error))

    def _frame_of(self, stamp_ns: int, newest: Moment) -> Moment:
        if not (stamp_ns and newest.stamp_ns):
            return newest
        if stamp_ns > newest.stamp_ns:
            stamps = f"{to_text(stamp_ns)}, and the newest image's is {to_text(newest.stamp_ns)}"
            raise InputError(f"their stamp is {stamps}: have the detector copy the image's header")
        return self._targets.history.since(stamp_ns)[0]

    def _apply(self, detections: list[Detection], moment: Moment) -> None:
        trails = self._targets.trails()
        marks = {name: trail.at(moment.clock) for name, trail in trails.items()}
        followed = {name: mark for name, mark in marks.items() if mark.state != State.LOST}

        def fit(detection: Detection, name: str) -> float:
            return _fit(detection, followed[name].box, self._about(trails[name]).category)

        confirmed = _pair(detections, list(followed), fit)
        for name, detection in confirmed.items():
            self._learn(trails[name], self._about(trails[name]), detection)
        taken, others = [*(d.box for d in confirmed.values()), *(mark.box for mark in followed.values())], []
        for detection in detections:
            if all(_overlap(detection.box, box) < _SAME_BOX for box in taken):
                taken.append(detection.box)
                others.append(detection)

        def likeness(detection: Detection, name: str) -> float:
            return _likeness(detection, moment, marks[name], trails[name], self._about(trails[name]).category)

        missing = [name for name in marks if name not in confirmed and trails[name].newest.state != State.TRACKING]
        returned = {detection: name for name, detection in _pair(others, missing, likeness).items()}
        for detection in others:
            self._start(detection, moment, returned.get(detection, ""))

    def _start(self, detection: Detection, moment: Moment, name: str) -> None:
        known = self._about(self._targets.trails()[name]) if name else _Known(expires=True)

        def wanted(new: Trail) -> bool:
            """Not if it has turned out to be a target that is followed, or the lost one has been found meanwhile."""
            tracked = {n: t.newest.box for n, t in self._targets.trails().items() if t.newest.state == State.TRACKING}
            return name not in tracked and all(_overlap(new.newest.box, box) < _SAME_BOX for box in tracked.values())

        def done(outcome: "Future[str]") -> None:
            if outcome.cancelled():
                return
            if error := outcome.exception():
                self._warn(str(error))
                return
            self._learn(self._targets.trails()[outcome.result()], known, detection)
            source = f"a detection of {detection.category}" if detection.category else "a detection"
            self._tell(f"{'brought back' if name else 'started'} {outcome.result()} from {source}")

        self._targets.request(detection.box, name, moment.stamp_ns, wanted).add_done_callback(done)

    def _expire(self, clock: float) -> None:
        timeout = self.parameters.detection_timeout
        if timeout and not self._targets.starting:  # which may be to bring one back
            for name, trail in self._targets.trails().items():
                if self._about(trail).expires and clock - trail.seen > timeout:
                    self._targets.remove(name)
                    self._tell(f"removed {name}, which has been lost for {timeout:g} s")

    def _about(self, trail: Trail) -> _Known:
        return self._known.get(trail, _Known())

    def _learn(self, trail: Trail, known: _Known, detection: Detection) -> None:
        self._known[trail] = known._replace(category=detection.category or known.category)


def _pair(
    detections: list[Detection], names: list[str], score: Callable[[Detection, str], float]
) -> Mapping[str, Detection]:
    """At most one detection for each target, with the greatest sum of scores. A score of 0 rules a pair out."""
    scores = np.reshape([score(d, name) for d in detections for name in names], (len(detections), len(names)))
    return {names[j]: detections[i] for i, j in zip(*linear_sum_assignment(-scores), strict=True) if scores[i, j] > 0}


def _fit(detection: Detection, box: Box, category: str) -> float:
    """How well a detection fits a target that is followed, whose mask may hold only a part of its object."""
    overlap, common = _overlap(detection.box, box), detection.box.intersection(box).area
    if category and detection.category and category != detection.category:
        return overlap * (overlap >= _SAME_BOX)
    is_part = common >= _WITHIN * min(box.area, detection.box.area) and (overlap >= _PART or bool(category))
    return overlap * (overlap >= _SAME_OBJECT or is_part)


def _likeness(detection: Detection, moment: Moment, mark: Mark, trail: Trail, category: str) -> float:
    """How likely a detection is to be a missing target. It needs two of the class, the colours and the place."""
    if category and detection.category and category != detection.category:
        return 0.0
    near = bool(detection.box.intersection(mark.box.grown(max(mark.box.width, mark.box.height) // 2)).area)
    if mark.anchored and not near and not mark.box.clipped((moment.image.shape[0], moment.image.shape[1])).area:
        return 0.0  # its place is out of view, so this is a twin
    alike = float(trail.colours @ colours(moment.image, detection.box))
    signs = bool(category and detection.category) + near + (alike >= _ALIKE)
    return alike + near if signs >= 2 or alike >= _VERY_ALIKE else 0.0


def _overlap(first: Box, second: Box) -> float:
    common = first.intersection(second).area
    return common / (first.area + second.area - common)
