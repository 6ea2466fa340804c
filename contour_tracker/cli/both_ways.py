"""Adds a backward pass to a run of `track`, and keeps the surer of the two passes on each frame.

The forward pass goes first, since a correction by clicks needs the mask that it refines. Its frames wait on the disk up
to the last prompt. The backward pass takes them off again, and starts from the masks that the prompts gave.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from contour_tracker.cli.progress import Progress
from contour_tracker.cli.schedule import Schedule, Step, give
from contour_tracker.errors import InputError
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.io.spool import Spool, restored, shrunk
from contour_tracker.io.stamps import SECOND
from contour_tracker.spatial.body import Body
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.tracking.ownership import share_out
from contour_tracker.tracking.snapshot import Snapshot, Tracked
from contour_tracker.tracking.track_set import TrackSet

EXACT_BYTES = 2 << 30  # once the waiting frames take up so much of the disk, further ones are kept as JPEG


class _Span(NamedTuple):
    """The frames between two prompts of an object, and how well each pass's mask overlapped the prompt that it met."""

    start: int
    end: int
    forward_overlap: float
    backward_overlap: float

    def prefers_backward(self, frame: int, forward: Estimate, backward: Estimate) -> bool:
        """A pass that arrived wrong may have gone wrong on any frame, so its confidence counts for less on the way."""
        share = (frame - self.start) / (self.end - self.start)
        ahead = _sureness(forward) * (1 - share * (1 - self.forward_overlap))
        behind = _sureness(backward) * (1 - (1 - share) * (1 - self.backward_overlap))
        return behind > ahead or (behind == ahead and share > 0.5)


class _Record(NamedTuple):
    """A frame as it waits on the disk.

    Attributes:
        step: The forward pass's. Its image may be shrunk, and its targets lack their bodies.
        backward: By id, the estimates of the objects that have a prompt ahead of them.
        spans: By id, those that start on this frame.
    """

    step: Step
    backward: Mapping[str, Estimate] = {}
    spans: Mapping[str, _Span] = {}


def both_ways(
    forward: Iterator[Step], schedule: Schedule, new_set: Callable[[], TrackSet], near: Path, progress: Progress
) -> Iterator[Step]:
    """The steps of a forward pass, with each object also tracked backwards from its prompts.

    Args:
        forward: The forward pass. Its steps have no 3D poses yet.
        schedule: Its prompts.
        new_set: Makes an empty set for that pass.
        near: A folder on whose disk the frames may wait.
        progress: Shows the two passes, which are over before the first step is given.
    """
    known: dict[str, tuple[int, Body]] = {}
    with closing(Spool[_Record](near)) as ahead, closing(Spool[_Record](near)) as behind:
        for step in progress.watch(forward, "Forwards to the last prompt", schedule.last_prompt - schedule.first + 1):
            known |= {target.id: (target.label, target.body) for target in step.snapshot.targets}
            ahead.push(_Record(_packed(step, is_exact=ahead.bytes < EXACT_BYTES)))
            if step.shot.number >= schedule.last_prompt:
                break
        steps = (record.step for record in ahead.drain())
        for record in _backwards(progress.watch(steps, "Backwards", ahead.count), new_set()):
            behind.push(record)
        angles: dict[str, float] = {}
        for part in (_merged(behind.drain(), known), forward):
            for step in part:
                yield _with_continuous_angles(step, angles)


def _packed(step: Step, is_exact: bool) -> Step:
    """Copies of the estimates leave behind the full-size masks that they may have cached."""
    image = step.shot.image if is_exact else shrunk(step.shot.image)
    targets = [Tracked(name, label, replace(estimate)) for name, label, estimate in step.snapshot.targets]
    return step._replace(
        shot=step.shot._replace(image=image), snapshot=Snapshot(image, targets, step.snapshot.problems)
    )


def _backwards(steps: Iterable[Step], targets: TrackSet) -> Iterator[_Record]:
    """Follows the objects through the forward pass's steps, which come last first.

    An object with no prompt ahead of it is followed too, only so that no other is mistaken for it.
    """
    clock_ns = SECOND
    coming_from: dict[str, tuple[int, float]] = {}  # by id, the frame of the prompt and the forward pass's overlap
    for step in steps:
        for name in step.absent:
            coming_from.pop(name, None)
            if name in targets.states():
                targets.remove(name)
        snapshot = targets.update(restored(step.shot.image), clock_ns)
        seen, spans, problems = snapshot.estimates(), {}, [f"backwards, {problem}" for problem in snapshot.problems]
        for name, label, estimate in step.snapshot.targets:
            is_prompted = name in step.prompted
            if is_prompted and name in coming_from:
                overlap = mask_overlap(seen[name].mask, replace(estimate).mask)
                spans[name] = _Span(step.shot.number, *coming_from.pop(name), overlap)
            if is_prompted or (estimate.state is State.TRACKING and name not in seen):
                try:
                    give(targets, name, label, replace(estimate).mask)
                except InputError as error:
                    problems += [f"cannot track {name} backwards: {error}"] * is_prompted
                else:
                    coming_from |= {name: (step.shot.number, step.prompted[name])} if is_prompted else {}
        step.snapshot.problems.extend(problems)
        yield _Record(step, {name: _reversed(seen[name]) for name in coming_from if name not in step.prompted}, spans)
        clock_ns += round(step.dt * SECOND)


def _reversed(estimate: Estimate) -> Estimate:
    """The estimate of a backward pass, with its rates in real time. Subtracting from 0 never gives -0."""
    pose = estimate.pose
    return replace(estimate, pose=replace(pose, vx=0 - pose.vx, vy=0 - pose.vy, omega=0 - pose.omega))


def _merged(records: Iterable[_Record], known: Mapping[str, tuple[int, Body]]) -> Iterator[Step]:
    """`known` has each object's label and body."""
    spans: dict[str, _Span] = {}
    for step, backward, starting in records:
        spans |= starting
        chosen, agreement, is_mixed = step.snapshot.estimates(), {}, False
        for name, estimate in backward.items():
            span = spans.get(name)
            if span and step.shot.number < span.end:
                agreement[name] = _agreement(chosen[name], estimate)
                if not span.prefers_backward(step.shot.number, chosen[name], estimate):
                    continue
            elif name in chosen and _sureness(chosen[name]) > _sureness(estimate):  # a saved target needs no prompt
                continue
            chosen[name], is_mixed = estimate, True
        names = [name for name in known if name in chosen]
        estimates = (share_out if is_mixed else list)([chosen[name] for name in names])
        targets = [Tracked(n, known[n][0], e, body=known[n][1]) for n, e in zip(names, estimates, strict=True)]
        image = restored(step.shot.image)
        snapshot = replace(step.snapshot, image=image, targets=targets)
        yield step._replace(shot=step.shot._replace(image=image), snapshot=snapshot, agreement=agreement)


def _sureness(estimate: Estimate) -> float:
    return estimate.confidence if estimate.roi.area else 0.0


def _agreement(first: Estimate, second: Estimate) -> float:
    return mask_overlap(first.mask, second.mask) if first.roi.area or second.roi.area else 1.0


def _with_continuous_angles(step: Step, angles: dict[str, float]) -> Step:
    """An axis is the same after half a turn, so two passes may differ by some. `angles` has those of the last frame."""
    targets = []
    for target in step.snapshot.targets:
        estimate, pose = target.estimate, target.estimate.pose
        if half_turns := round((angles.get(target.id, pose.theta) - pose.theta) / math.pi):
            estimate = replace(estimate, pose=replace(pose, theta=pose.theta + half_turns * math.pi))
        angles[target.id] = estimate.pose.theta
        targets.append(replace(target, estimate=estimate))
    return step._replace(snapshot=replace(step.snapshot, targets=targets))
