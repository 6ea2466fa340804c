"""The prompts of one run of `track`: checks them before the run, and gives each to the targets on its frame."""

import logging
from collections import deque
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Shape
from contour_tracker.cli.prompt_files import Item
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.recordings import Recording, Shot, Video
from contour_tracker.tracking.prompts import Clicks, Point, Polygon, Prompt
from contour_tracker.tracking.snapshot import Snapshot
from contour_tracker.tracking.track_set import MAX_TARGETS, TrackSet

logger = logging.getLogger(__name__)


class Schedule:
    """Items in the order of their frames.

    Attributes:
        classes: The class of each object by its id. It is empty for an object that was given none.
    """

    def __init__(self, items: Iterable[Item], first: int, last: int | None) -> None:
        """Refuses items that contradict each other, or that cannot be used in a run from frame `first` to `last`."""
        ordered = sorted(items, key=lambda item: item.frame)
        self.classes: dict[str, str] = {}
        for item in ordered:
            if item.frame < first:
                raise item.refusal(f"frame {item.frame} is before --start-frame {first}: start there, or remove it")
            self._note_object(item)
        self._waiting = deque(item for item in ordered if last is None or item.frame <= last)
        if late := ordered[len(self._waiting) :]:
            if not self._waiting:
                raise late[0].refusal(f"even this first prompt is after --end-frame {last}: end later")
            more = f", nor are {len(late) - 1} more" * (len(late) > 1)
            logger.warning("%s is after --end-frame %d, so it is not used%s", late[0].place, last, more)

    def check(self, recording: Recording, first: Shot) -> None:
        """Refuses an item whose frame the recording does not have, or which does not fit on that frame."""
        # A video's length is an estimate, so only reading it can tell whether a frame is past its end.
        length, is_estimate = recording.length or 0, recording.length is None or isinstance(recording, Video)
        for item in self._waiting:
            try:
                if item.frame >= length and not is_estimate:
                    raise InputError(f"{recording.name} has frames 0 to {length - 1} only: give one of those")
                prompts = item.prompts()
                cause = _why_not_on(first.image.shape[:2], prompts)
                may_be_past_end = item is self._waiting[-1] and item.frame >= length
                if item.frame > first.number and (cause or may_be_past_end):
                    cause = _why_not_on(_shape_of(recording, item.frame), prompts)  # the size may have changed
                if cause:
                    raise InputError(cause)
            except InputError as error:
                raise item.refusal(error) from None

    def step(self, targets: TrackSet, shot: Shot) -> Snapshot:
        """Follows the targets into a frame, and then gives them that frame's prompts.

        A prompt that fails is an error on the run's first frame. Later it is only listed among the snapshot's problems,
        so that the work done so far is kept.
        """
        is_first = targets.newest is None
        snapshot = targets.update(shot.image, shot.stamp_ns)
        if not (self._waiting and self._waiting[0].frame <= shot.number):
            return snapshot
        problems = list(snapshot.problems)
        while self._waiting and self._waiting[0].frame <= shot.number:
            item = self._waiting.popleft()
            if item.place and item.frame < shot.number:
                problems.append(f"{item.place} is used here, since frame {item.frame} could not be read")
            try:
                for prompt in item.prompts():
                    if item.id in targets.states():
                        targets.correct(item.id, prompt)
                    else:
                        targets.add(prompt, item.id, label=item.label)
            except InputError as error:
                if is_first:
                    raise item.refusal(error) from None
                problems.append(f"cannot use {item.refusal(error)}")
        return replace(targets.snapshot(), problems=problems)

    def warn_of_rest(self) -> None:
        """Names the items that are left when the recording has ended."""
        for item in self._waiting:
            logger.warning("%s was not used: the recording ended before frame %d", item.place, item.frame)

    def _note_object(self, item: Item) -> None:
        if item.id not in self.classes:
            if item.shape is None and not item.include:
                raise item.refusal(f"{item.id!r} starts here, so `exclude` is not enough: add a box or `include`")
            if len(self.classes) >= MAX_TARGETS:
                raise item.refusal(f"there are more objects than the limit of {MAX_TARGETS}: track them in two runs")
        known = self.classes.get(item.id, "")
        if known and item.category not in ("", known):
            raise item.refusal(f"{item.id!r} already has the class {known!r}: give it one class, or use another id")
        self.classes[item.id] = known or item.category


def _shape_of(recording: Recording, number: int) -> Shape:
    with closing(recording.shots(number)) as shots:
        return next(shots).image.shape[:2]


def _why_not_on(shape: Shape, prompts: Iterable[Prompt]) -> str:
    """Why one of the prompts does not fit on an image of this shape. It is empty if they all do."""
    height, width = shape
    size = f"{width} x {height}"
    for prompt in prompts:
        for part in [prompt.box, *prompt.include, *prompt.exclude] if isinstance(prompt, Clicks) else [prompt]:
            if isinstance(part, Box) and not part.clipped(shape).area:
                return f"the box {part} lies outside the {size} image: give one inside it"
            if isinstance(part, Point) and not (-0.5 <= part.x <= width and -0.5 <= part.y <= height):
                return f"the point {part} lies outside the {size} image: give X,Y inside it"
            if isinstance(part, Polygon):
                low, high = np.maximum(part.points.min(axis=0), 0), np.minimum(part.points.max(axis=0), shape[::-1])
                if (low >= high).any():
                    return f"the polygon covers no pixel of the {size} image: draw it around the object"
            if isinstance(part, np.ndarray) and part.shape != shape:
                return f"the mask is {part.shape[1]} x {part.shape[0]} but the image is {size}: give one of that size"
    return ""
