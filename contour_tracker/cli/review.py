"""Tells the user which frames of a run have no labels, and which labels are most likely to be wrong."""

import heapq
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from contour_tracker.cli.schedule import Step
from contour_tracker.trackers.estimate import Estimate, State

MOST_STRETCHES = 5

_SURE, _AGREED = 0.7, 0.5  # the least confidence, and the least overlap of two passes, that raise no doubt
_JUMP = 2  # the factor by which a mask's area may change from one frame to the next
_UNSEEN = 0.5  # the doubt about a frame without a mask, since the object may really be out of view
_GAP = 5  # good frames end a stretch


class _Frames:
    """Some frames' numbers, which come in order. It keeps only the first few runs of them."""

    def __init__(self) -> None:
        self.count, self._runs, self._unlisted = 0, list[list[int]](), 0

    def add(self, first: int, last: int) -> None:
        self.count += last - first + 1
        if self._runs and self._runs[-1][1] == first - 1:
            self._runs[-1][1] = last
        elif len(self._runs) < MOST_STRETCHES:
            self._runs.append([first, last])
        else:
            self._unlisted += last - first + 1

    def __str__(self) -> str:
        runs = ", ".join(f"{first} to {last}" if last > first else str(first) for first, last in self._runs)
        return f"frame{'s' * (self.count > 1)} {runs}" + f" and {self._unlisted} more" * bool(self._unlisted)


@dataclass
class _Stretch:
    """Frames on which one object's mask is in doubt. `doubts` has the sum for each cause."""

    name: str
    first: int
    last: int
    doubts: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        (frames := _Frames()).add(self.first, self.last)
        return f"{frames}, {self.name}: {'; '.join(heapq.nlargest(2, self.doubts, key=self.doubts.__getitem__))}"


class Review:
    """Takes each frame of a run in turn, and keeps no more than it will report. `count` is how many it has taken."""

    def __init__(self, names: Collection[str], first: int, has_exports: bool, both_ways: bool) -> None:
        """`names` has the ids of the objects in the prompts, and `first` is the first frame that is wanted."""
        self.count, self._has_exports, self._both_ways = 0, has_exports, both_ways
        self._next, self._unlabelled = first, _Frames()
        self._untracked = {name: _Frames() for name in names}  # on frames that are labelled for others
        self._starts_late = False
        self._areas: dict[str, float] = {}
        self._open: dict[str, _Stretch] = {}
        self._worst: list[_Stretch] = []

    def is_labelled(self, step: Step) -> bool:
        """Whether an object has started by this frame, or all are known to be absent."""
        return bool(step.snapshot.targets) or all(name in step.absent for name in self._untracked)

    def add(self, step: Step) -> None:
        number, estimates, is_labelled = step.shot.number, step.snapshot.estimates(), self.is_labelled(step)
        if (last := number - is_labelled) >= self._next:  # also those that could not be read
            self._unlabelled.add(self._next, last)
        self.count, self._next = self.count + 1, number + 1
        for name, frames in self._untracked.items():
            if name not in estimates and name not in step.absent:
                self._starts_late = True
                if is_labelled:
                    frames.add(number, number)
        for name, estimate in estimates.items():
            if name not in step.absent and (doubts := dict(self._doubts(name, estimate, step))):
                if name in self._open and number > self._open[name].last + _GAP:
                    self._worst = _worst_of([*self._worst, self._open.pop(name)])
                stretch = self._open.setdefault(name, _Stretch(name, number, number))
                stretch.last = number
                stretch.doubts |= {cause: stretch.doubts.get(cause, 0) + doubt for cause, doubt in doubts.items()}
        self._areas = {name: e.pose.area for name, e in estimates.items() if e.state is State.TRACKING}

    def report(self) -> list[str]:
        """The lines to print."""
        lines, has_exports = [], self._has_exports
        if self._unlabelled.count:
            lines.append(f"Not labelled{', and so left out of the exports' * has_exports}: {self._unlabelled}.")
        partly = {name: frames for name, frames in self._untracked.items() if frames.count}
        for name, frames in partly.items():
            lines.append(f"{name} is not labelled on {frames}{', which the exports list without it' * has_exports}.")
        if self._starts_late and not self._both_ways:
            lines.append("To label the frames before an object's first prompt, add --both-ways.")
        if worst := _worst_of([*self._worst, *self._open.values()]):
            lines += ["These most need a look, the worst first:", *(f"  {stretch}" for stretch in worst)]
        return lines

    def _doubts(self, name: str, estimate: Estimate, step: Step) -> Iterator[tuple[str, float]]:
        """Each cause for doubt, and about how much of the mask it may make wrong."""
        if not estimate.roi.area:
            yield "it has no mask", _UNSEEN
        elif estimate.state is not State.TRACKING:
            yield "it seems mostly hidden", 1 - estimate.confidence
        elif estimate.confidence < _SURE:
            yield "the confidence is low", 1 - estimate.confidence
        if step.agreement.get(name, 1) < _AGREED:
            yield "the two passes disagree", 1 - step.agreement[name]
        if name in self._areas and name not in step.prompted and estimate.state is State.TRACKING:
            smaller, larger = sorted([self._areas[name], estimate.pose.area])
            if larger > _JUMP * smaller:
                yield "the mask's size jumps", 1 - smaller / larger


def _worst_of(stretches: list[_Stretch]) -> list[_Stretch]:
    return heapq.nlargest(MOST_STRETCHES, stretches, key=lambda stretch: sum(stretch.doubts.values()))
