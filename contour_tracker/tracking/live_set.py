"""Targets in a stream that does not wait. Prompts are segmented, and catch up, on threads of their own."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from contour_tracker.arrays import Array, Shape, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.threads import giving_way
from contour_tracker.trackers.base import TrackerParameters
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.entry import Entry, Setup, Start
from contour_tracker.tracking.frames import Moment
from contour_tracker.tracking.prompts import Polygon, Prompt, as_clicks, first_region
from contour_tracker.tracking.snapshot import Snapshot
from contour_tracker.tracking.track_set import FULL, MAX_TARGETS, TrackSet, cause_of, is_valid_id

T = TypeVar("T")

_PATIENCE = 0.2  # seconds in all that a start waits for the running targets to finish their frames
_PACE = 4  # seconds of video that a target catches up for each second of CPU time, at least


class _Running(NamedTuple):
    start: Start
    setup: Setup
    result: "Future[Entry]"


class LiveTrackSet(TrackSet):
    """All its methods are for one thread. The workers call `wake` when that thread should call `collect`.

    Users and detectors have a worker each, so that a user's prompt never waits for a detector's.
    """

    def __init__(self, tracker: str, parameters: TrackerParameters, wake: Callable[[], None]) -> None:
        super().__init__(tracker, parameters)
        self._wake = wake
        self._workers = {False: ThreadPoolExecutor(1, "prompts"), True: ThreadPoolExecutor(1, "detections")}
        self._running: dict[bool, _Running] = {}  # by whether it is a detector's, as the workers are
        self._awaited: set[Start] = set()
        self._between_frames = threading.Event()
        self._between_frames.set()

    @property
    def entries(self) -> Mapping[str, Entry]:
        return self._entries

    @property
    def starting(self) -> bool:
        """Whether any prompt is being segmented, or is next in line for that."""
        return any(start.moment for start in self._starts)

    @property
    def incomplete(self) -> bool:
        """Whether the answer to a frame should wait. A first target then appears in the answer to its own frame."""
        return any(start in self._awaited for start in self._starts)

    def is_prompted(self, name: str) -> bool:
        """Whether a prompt for this id is on its way."""
        return any(start.name == name for start in self._starts)

    def is_free(self, name: str) -> bool:
        """Whether a new target can have this id."""
        return is_valid_id(name) and name not in self._entries and not self.is_prompted(name)

    def check(self, prompts: Sequence[Prompt], replacing: Iterable[str]) -> None:
        """Raises what `substitute` would raise for these prompts, before any of them has changed anything."""
        if len(prompts) > self.room + sum(name in self._entries for name in replacing):
            raise InputError(f"that would make over {MAX_TARGETS} targets, which is the limit: remove some first")
        for prompt in prompts:
            _refuse_misfit(prompt, self.newest)

    def request(self, start: Start) -> "Future[str]":
        """Like `add` or `correct`, but returns `start.outcome` at once, whose callbacks run on the caller's thread.

        The outcome is known when the target has caught up. If the prompt's frame is still to come, it is known now.
        """
        try:
            self._checked(start)
        except InputError as error:
            self._fail(start, str(error))
            return start.outcome
        if start.moment is None:
            self._hold(start)
        else:
            self._supersede(start)
            self._starts.append(start)
            self._dispatch()
        return start.outcome

    def likenesses(self, pairs: Sequence[tuple[str, Box]], moment: Moment) -> "Future[list[float]]":
        """For each id and box, how like that target the object in the box is. The detector's worker works it out."""
        frame, targets = self._frame_of(moment), [(self._entries[name].target, box) for name, box in pairs]
        return self._submit(True, lambda: [target.likeness(frame, box) if target else 0.0 for target, box in targets])

    def collect(self) -> None:
        """Takes in the targets that have caught up, and gives the workers their next prompts."""
        for worker, (start, setup, result) in list(self._running.items()):
            if result.done():
                del self._running[worker]
                if start in self._starts:
                    self._starts.remove(start)
                    self._finish(start, setup, result)
        self._awaited.intersection_update(self._starts)
        self._dispatch()

    def update(
        self, pixels: Array, stamp_ns: int, time_ns: int | None = None, places: Mapping[str, Vector] | None = None
    ) -> Snapshot:
        self.collect()
        self._between_frames.clear()
        try:
            return super().update(pixels, stamp_ns, time_ns, places)
        finally:
            self._between_frames.set()

    def close(self) -> None:
        self.remove()
        for worker in self._workers.values():
            worker.shutdown(cancel_futures=True)

    def _checked(self, start: Start) -> Start:
        super()._checked(start)
        known = self.history.newest if start.name in self._entries else self.newest
        _refuse_misfit(start.prompt, start.moment or known)
        count = len({*self._entries, *(other.name or other for other in self._starts)})
        if start.from_detector and not start.corrects and count >= MAX_TARGETS:
            raise InputError(FULL)
        return start

    def _take(self, start: Start) -> str:
        self._hold(start)
        if start.moment:
            self._frame_has_come(start)
        return start.name

    def _frame_has_come(self, start: Start) -> None:
        if not any(entry.target for entry in self._entries.values()):
            self._awaited.add(start)
        self._dispatch()

    def _dispatch(self) -> None:
        """A worker gets one prompt at a time, so that each correction builds on the one before."""
        ready = [start for start in self._starts if start.moment]
        start = min(ready, key=lambda start: start.from_detector, default=None)
        if start and start.from_detector not in self._running:
            segment = self._prepare(start)
            result = self._submit(start.from_detector, lambda: self._catch_up(start, segment()))
            self._running[start.from_detector] = _Running(start, self._setup, result)

    def _submit(self, for_detector: bool, job: Callable[[], T]) -> "Future[T]":
        def politely() -> T:
            with giving_way(self._between_frames, _PATIENCE):
                return job()

        result = self._workers[for_detector].submit(politely)
        result.add_done_callback(lambda _: self._wake())
        return result

    def _catch_up(self, start: Start, entry: Entry) -> Entry:
        """On a worker: follows the target to the newest frame, and skips as many frames as it must to get there soon.

        The frames are the history's, so a start that takes long holds no more of them than `history_megabytes` allows.
        """
        assert entry.trail
        began, steps, stride = time.thread_time(), 0, 0.0
        while start in self._starts and (moment := self.history.after(entry.trail.newest.clock, stride)):
            goal = self._clock
            entry.catch_up(moment)
            if moment.clock >= goal:
                break
            steps += 1
            # The second term gains on the camera even where the worker gets little of the CPU.
            stride = max(_PACE * (time.thread_time() - began) / steps, 2 * (self._clock - goal))
        return entry

    @property
    def _clock(self) -> float:
        return self.history.newest.clock if self.history.newest else 0.0

    def _finish(self, start: Start, setup: Setup, result: "Future[Entry]") -> None:
        if error := result.exception():
            self._fail(start, cause_of(error))
            return
        entry = result.result()
        is_crowded_out = start.from_detector and not start.corrects and len(self._entries) >= MAX_TARGETS
        if is_crowded_out or not start.wanted(entry):
            start.outcome.cancel()
            return
        name = self._adopt(start, entry)
        self._hand_over(name, setup)  # the settings may have changed meanwhile
        if not start.outcome.done():
            start.outcome.set_result(name)

    def _abandon(self, which: Callable[[Start], bool], why: str) -> None:
        super()._abandon(which, why)
        self._wake()  # another prompt, or the answer to a frame, may have been waiting for one of them

    def _enter(self, name: str, entry: Entry, label: int | None) -> str:
        """At the limit, the youngest of a detector's targets makes way. One that is lost goes first."""
        if len(self._entries) >= MAX_TARGETS:
            states, spare = self.states(), [key for key, other in self._entries.items() if other.from_detector]
            gone = min(reversed(spare), key=lambda key: states[key] is not State.LOST)
            self.remove(gone)
            self._problems.append(f"removed the detector's {gone}, since {MAX_TARGETS} targets are the limit")
        return super()._enter(name, entry, label)


def _refuse_misfit(prompt: Prompt, moment: Moment | None) -> None:
    """Raises for a prompt that lies off the image. The segmenter words the error, and does no work for such a one."""
    if moment and not _fits(prompt, moment.image.shape[:2]):
        first_region(prompt, Frame(moment.image), Model())


def _fits(prompt: Prompt, shape: Shape) -> bool:
    if clicks := as_clicks(prompt):
        on_image = all(-0.5 <= x <= shape[1] and -0.5 <= y <= shape[0] for x, y in (*clicks.include, *clicks.exclude))
        return on_image and (clicks.box is None or clicks.box.clipped(shape).area > 0)
    if isinstance(prompt, Polygon):
        return bool((prompt.points.max(axis=0) >= 0).all() and (prompt.points.min(axis=0) < shape[::-1]).all())
    return not isinstance(prompt, np.ndarray) or prompt.shape == shape
