"""The prompts of one run of `track`: checks them before the run, and gives each to the targets on its frame."""

import itertools
import logging
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Shape, Vector
from contour_tracker.cli.prompt_files import Item
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.io.recordings import Recording, Shot, Video
from contour_tracker.tracking.prompts import Clicks, Point, Polygon, Prompt
from contour_tracker.tracking.roster import MAX_TARGETS
from contour_tracker.tracking.snapshot import Snapshot
from contour_tracker.tracking.track_set import TrackSet

logger = logging.getLogger(__name__)


class Step(NamedTuple):
    """One frame of a run.

    Attributes:
        dt: The seconds since the frame before.
        prompted: For each object with a prompt here, the overlap of the masks before and after that prompt.
        absent: The objects of which the user has said that they are not visible.
        agreement: For each object that was tracked here from both sides, the overlap of the two masks.
    """

    shot: Shot
    snapshot: Snapshot
    dt: float
    prompted: Mapping[str, float] = {}
    absent: Collection[str] = ()
    agreement: Mapping[str, float] = {}


class Schedule:
    """Items in the order of their frames.

    Attributes:
        classes: The class of each object, by its id. It is empty for one that was given none.
        first, last: The frames to track. They reach beyond those that are wanted, if prompts out there bear on them.
        last_prompt: The frame of the last item that shows an object.
    """

    def __init__(
        self, items: Iterable[Item], first: int, last: int | None, both_ways: bool = False, loaded: Collection[str] = ()
    ) -> None:
        """Refuses items that contradict each other, or that cannot be used for the frames from `first` to `last`.

        `loaded` has the ids of the saved targets, which need no item to show them.
        """
        ordered = sorted(items, key=lambda item: item.frame)
        by_id: dict[str, list[Item]] = {}
        for item in ordered:
            _check_after(by_id.setdefault(item.id, []), item, len(by_id))
            by_id[item.id].append(item)
        for own in by_id.values():
            if all(item.is_absent for item in own) and own[0].id not in loaded:
                raise own[0].refusal(f"no item shows {own[0].id!r}, so it cannot be absent: check the id")
        if both_ways and last is not None:
            nexts = [next((item for item in own if item.frame > last), None) for own in by_id.values()]
            last = max((item.frame for item in nexts if item and not item.is_absent), default=last)
        if late := [item for item in ordered if last is not None and item.frame > last]:
            if len(late) == len(ordered) and not loaded:
                raise late[0].refusal(f"even this first prompt is after --end-frame {last}: end later")
            more = f", nor are {len(late) - 1} more" * (len(late) > 1)
            if not both_ways:
                logger.warning("%s is after --end-frame %d, so it is not used%s", late[0].place, last, more)
        needed = {item for own in by_id.values() for item in _since_last_start(own, first)} - set(late)
        self._waiting = deque(item for item in ordered if item in needed)
        self._labels, self._wanted_from, self._absent = _labels(ordered), first, frozenset[str]()
        self.classes = {name: max(item.category for item in own) for name, own in by_id.items()}
        shown = [item.frame for item in self._waiting if not item.is_absent]
        self.first, self.last, self.last_prompt = min([first, *shown]), last, max([first, *shown])

    def check(self, recording: Recording, first: Shot) -> None:
        """Refuses an item whose frame the recording does not have, or which does not fit on that frame."""
        # A video's length is an estimate, so only reading it can tell whether a frame is past its end.
        length, is_estimate = recording.length or 0, recording.length is None or isinstance(recording, Video)
        if self._wanted_from >= length and not is_estimate:
            raise InputError(f"{recording.name} has no frame {self._wanted_from}: start from 0 to {length - 1}")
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

    def step(self, targets: TrackSet, shot: Shot, places: Mapping[str, Vector] | None = None) -> Step:
        """Follows the targets into a frame, and then gives them that frame's prompts.

        A prompt that fails is an error up to the first frame that is wanted. Later it is only listed among the
        snapshot's problems, so that the work done so far is kept.
        """
        may_refuse = targets.newest is None or shot.number <= self._wanted_from
        snapshot = targets.update(shot.image, shot.stamp_ns, places=places)
        if not (self._waiting and self._waiting[0].frame <= shot.number):
            return Step(shot, snapshot, targets.history.dt, absent=self._absent)
        problems, shown = list(snapshot.problems), set()
        while self._waiting and self._waiting[0].frame <= shot.number:
            item = self._waiting.popleft()
            if item.is_absent:
                self._absent |= {item.id}
                if item.id in targets.states():
                    targets.suspend(item.id)
                continue
            if item.place and item.frame < shot.number:
                problems.append(f"{item.place} is used here, since frame {item.frame} could not be read")
            try:
                for prompt in item.prompts():
                    give(targets, item.id, self._labels[item.id], prompt)
                    self._absent -= {item.id}
                    shown.add(item.id)
            except InputError as error:
                if may_refuse:
                    raise item.refusal(error) from None
                problems.append(f"cannot use {item.refusal(error)}")
        before, snapshot = snapshot.estimates(), replace(targets.snapshot(), problems=problems)
        prompted = {
            name: mask_overlap(before[name].mask, estimate.mask) if name in before else 0.0
            for name, estimate in snapshot.estimates().items()
            if name in shown - self._absent
        }
        return Step(shot, snapshot, targets.history.dt, prompted, self._absent)

    def warn_of_rest(self) -> None:
        """Names the items that are left when the recording has ended."""
        for item in self._waiting:
            logger.warning("%s was not used: the recording ended before frame %d", item.place, item.frame)


def give(targets: TrackSet, name: str, label: int, prompt: Prompt) -> None:
    """Starts the object with a prompt on the newest frame, or corrects it if it has started."""
    if name in targets.states():
        targets.correct(name, prompt)
    else:
        targets.add(prompt, name, label=label)


def _check_after(earlier: Sequence[Item], item: Item, objects: int) -> None:
    """Refuses an item that does not go with the earlier ones of its object."""
    if objects > MAX_TARGETS:
        raise item.refusal(f"there are more objects than the limit of {MAX_TARGETS}: track them in two runs")
    if earlier and earlier[-1].frame == item.frame and earlier[-1].is_absent != item.is_absent:
        raise item.refusal(f"{item.id!r} is both absent and shown on frame {item.frame}: remove one of the two items")
    if (not earlier or earlier[-1].is_absent) and item.shape is None and not (item.include or item.is_absent):
        raise item.refusal(f"{item.id!r} starts here, so `exclude` is not enough: add a box or `include`")
    known = item.category and next((other.category for other in reversed(earlier) if other.category), "")
    if known and item.category != known:
        raise item.refusal(f"{item.id!r} already has the class {known!r}: give it one class, or use another id")


def _since_last_start(own: Sequence[Item], frame: int) -> Sequence[Item]:
    """Those of an object's items that decide its masks from a frame on. Clicks alone need the mask that they refine."""
    starts = [i for i, item in enumerate(own) if item.frame <= frame and (item.is_absent or item.shape is not None)]
    return own[max(starts, default=0) :]


def _labels(items: Sequence[Item]) -> dict[str, int]:
    """Each object's label. They go by the order of all items, so that a part of a run has those of the whole."""
    labels = {item.id: item.label for item in items if item.label and item.label < 256}
    after = max(labels.values(), default=0)
    free = (label for label in itertools.chain(range(after + 1, 256), range(1, 256)) if label not in labels.values())
    for item in items:
        if item.id not in labels and not item.is_absent:
            labels[item.id] = next(free)
    return labels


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
