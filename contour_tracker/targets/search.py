"""Looks for a target that is in doubt, hidden or lost, and picks the one find that may be taken for it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import share_on
from contour_tracker.measurement.frame import Frame
from contour_tracker.recognition.colour_memory import Detection
from contour_tracker.recognition.recogniser import Recogniser
from contour_tracker.recognition.token_memory import Opinion
from contour_tracker.targets.distractors import Distractors
from contour_tracker.targets.motion import Motion

# Log-odds of identity.
_TAKE, _TAKE_BY_COLOUR = 1.8, 3.0  # that a find needs, with the model's opinion and without
_WORTH_A_LOOK, _PLAIN = -3.0, 2.0  # margins between which a find of colour's is shown to the model first
_EXPECTED = 3.5  # in favour of a find just where the target is expected

_NEAR, _FADING = 2.0, 2.0  # target sizes and seconds over which that fades
_SMALLEST = 0.13  # of the usual area
_VACATED = 1.0  # seconds for which a target's place in the world must be in view before it is sought elsewhere
_SHARED = 5  # frames on which two targets must coincide to be one object
_NEARBY = 1.0  # seconds unseen for which the model mostly searches around the target's course


class Find(NamedTuple):
    """A detection, the frame that it was made on, and the model's opinion if it was the model's."""

    frame: Frame
    detection: Detection
    opinion: Opinion | None = None


class Search:
    """Knows where the target is expected, and what is not the target."""

    def __init__(self, recogniser: Recogniser, motion: Motion) -> None:
        self._recogniser, self._motion = recogniser, motion
        self.distractors = Distractors()
        self._place: Vector | None = None
        self._others: Sequence[Region] = ()
        self._lead: Box | None = None
        self._frames = self._shared_frames = self._questions = 0
        self._place_in_view, self._unseen, self._same_scene = 0.0, 0.0, True

    def advance(
        self, frame: Frame, dt: float, others: Sequence[Region], place: Vector | None, unseen: float, same_scene: bool
    ) -> None:
        """Takes in what is known before the frame is looked at.

        Args:
            frame: The next frame.
            dt: The time since the last one.
            others: Where other targets are being tracked.
            place: Where the target's last place in the world lies in the image, or beyond it, if that is known.
            unseen: For how many seconds nothing of the target has been seen.
            same_scene: False after a cut. A scene that is off screen is taken to stand still.
        """
        self._frames += 1
        self._others, self._place, self._unseen, self._same_scene = others, place, unseen, same_scene
        in_view = place is not None and 0 <= place[0] < frame.shape[1] and 0 <= place[1] < frame.shape[0]
        self._place_in_view = self._place_in_view + dt * in_view if unseen else 0.0
        if same_scene:
            self.distractors.advance(dt)

    def survey(self, frame: Frame, target: Region) -> None:
        """Notes what else could pass for a target that is surely held."""
        self.distractors.note(self._recogniser.colours.search(frame, target), target, self._motion.course)
        if self._recogniser.has_model and not self._lead:
            self._lead = self.distractors.unrated()

    def hold(self, region: Region) -> None:
        """Notes where the target surely is. Another target that keeps lying there is on the very same object."""
        change = 1 if any(share_on(region, other) > 0.5 for other in self._others) else -1
        self._shared_frames = min(max(self._shared_frames + change, 0), 4 * _SHARED)

    def scan(self, frame: Frame) -> list[Find]:
        """What colour finds in the whole image. The distractors among it are followed meanwhile."""
        found = self._recogniser.colours.search(frame)
        self.distractors.follow([detection for detection in found if not self._is_in_place(detection.region)])
        return [Find(frame, detection) for detection in found]

    def choose(self, finds: Sequence[Find], at_once: bool) -> Find | None:
        """The best find that may be taken. A doubtful one of colour's waits for the model, unless `at_once`."""
        ranked = sorted(((self.margin(find.detection), find) for find in finds), key=lambda pair: -pair[0])
        for margin, find in ranked:
            if find.opinion or at_once or margin > _PLAIN or not self._recogniser.has_model:
                if margin > 0:
                    return find
            elif margin > _WORTH_A_LOOK and not self._lead:
                self._lead = find.detection.region.box
        return None

    def margin(self, detection: Detection) -> float:
        """The log-odds by which a detection with no track behind it outdoes what is asked of the target."""
        region, course = detection.region, self._motion.course
        if region.ellipse.area < _SMALLEST * self._motion.extent.area or self._is_taken(region):
            return -math.inf
        margin = detection.identity - (_TAKE if "same" in detection.scores else _TAKE_BY_COLOUR)
        if self._is_in_place(region):
            return margin + _EXPECTED
        if self._place is not None and self._unseen and self._place_in_view < _VACATED and not course.is_near(region):
            return -math.inf
        distance = math.dist(region.centre, self._motion.filter.position) / (_NEAR * self._motion.extent.size)
        margin += _EXPECTED * self._same_scene / (1 + distance**2) * math.exp(-self._unseen / _FADING)
        return min(margin, detection.identity - self.distractors.bar(detection))

    @property
    def has_lead(self) -> bool:
        return self._lead is not None

    def ask(self, frame: Frame, is_lost: bool) -> float:
        """Has the model look at colour's best find, around where the target is expected, or everywhere, by turns."""
        self._questions += 1
        lead, self._lead = self._lead, None
        if lead and (self._questions % 3 or not self._unseen):
            return self._recogniser.ask_where(frame, place=lead)
        course = self._motion.course.region
        centre = self._motion.filter.position if self._place is None else self._place
        around = course.shifted(centre - course.centre).box
        nearby = self._place is not None or (self._unseen < _NEARBY and not is_lost)
        nearby = nearby and bool(self._questions % 3 and around.clipped(frame.shape).area)
        return self._recogniser.ask_where(frame, around=around if nearby else None)

    def _is_in_place(self, region: Region) -> bool:
        return self._place is not None and math.dist(region.centre, self._place) < max(region.size, 1)

    def _is_taken(self, region: Region) -> bool:
        is_shared = self._shared_frames >= min(_SHARED, self._frames)
        return not is_shared and any(share_on(region, other) > 0.5 for other in self._others)
