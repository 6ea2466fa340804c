"""Targets in a stream that does not wait: new ones start, and catch up, on a thread of their own."""

import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from contour_tracker.arrays import Array, Shape, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.models.model import Model
from contour_tracker.targets.history import Moment
from contour_tracker.targets.prompts import Point, Prompt
from contour_tracker.targets.snapshot import Snapshot
from contour_tracker.targets.target_set import Entry, TargetSet, cause_of
from contour_tracker.targets.trail import Trail
from contour_tracker.threads import giving_way
from contour_tracker.trackers.base import TrackerParameters

# A target chases the camera in rounds of at most so many steps, and so ends even where a step outlasts a frame.
_ROUNDS = (30, 15, 8, 4, 2, 1)
_LONGEST_BACKLOG = 60  # frames
_PATIENCE = 0.4  # seconds in all that learning a target waits for the running ones to finish their frames
_COURTESY = 0.05  # seconds that a step waits for the running targets to finish their frame


@dataclass(eq=False)
class _Start:
    """A target on its way. Until `finished`, `entry` is the worker's."""

    entry: Entry
    name: str
    replaces: Entry | None
    wanted: Callable[[Trail], bool]
    setup: tuple[str, TrackerParameters, Model]
    outcome: "Future[str]" = field(default_factory=Future)
    backlog: list[Moment] = field(default_factory=list)
    error: Exception | None = None
    finished: bool = False


class LiveTargetSet(TargetSet):
    """All its methods are for one thread. The worker calls `wake` when that thread should call `collect`."""

    def __init__(self, tracker: str, parameters: TrackerParameters, wake: Callable[[], None]) -> None:
        super().__init__(tracker, parameters)
        self._wake = wake
        self._starts: list[_Start] = []
        self._worker, self._backlogs = ThreadPoolExecutor(1, "start"), threading.Lock()
        self._between_frames, self._none_ran = threading.Event(), True
        self._between_frames.set()

    @property
    def starting(self) -> bool:
        return bool(self._starts)

    @property
    def room(self) -> int:
        return super().room - sum(start.name not in self._entries for start in self._starts)

    def trails(self) -> dict[str, Trail]:
        return {name: entry.trail for name, entry in self._entries.items() if entry.trail}

    def add(self, prompt: Prompt, name: str = "", stamp_ns: int | None = 0, label: int | None = None) -> str:
        """While others run, a prompt for the newest frame starts on the worker, unless it may have to be refused."""
        if stamp_ns == 0 and self._any_runs and (newest := self.newest) and _fits(prompt, newest.image.shape[:2]):
            stamp_ns = None
        return super().add(prompt, name, stamp_ns, label)

    def substitute(self, old: Iterable[str], prompts: Iterable[tuple[Prompt, int | None]]) -> list[str]:
        """A target whose id is taken over runs on until the new one has caught up."""
        before = dict(self._entries)
        names = super().substitute(old, prompts)
        for name in names:
            if self.newest and (prompt := self._entries[name].prompt) is not None and name in before:
                self._entries[name] = replace(before[name], prompt=prompt, label=self._entries[name].label)
        return names

    def request(
        self, prompt: Prompt, name: str = "", stamp_ns: int = 0, wanted: Callable[[Trail], bool] = lambda _: True
    ) -> "Future[str]":
        """Like `add`, but returns at once. A target of that id runs on until the new one has caught up.

        The future gets the id or the `InputError` on the caller's thread. It is cancelled if `wanted` turns down the
        target as it then is.
        """
        outcome: Future[str] = Future()
        try:
            entry = self._new_entry(prompt, name, stamp_ns)
            moments = self._frames_for(stamp_ns)
        except InputError as error:
            outcome.set_exception(error)
            return outcome
        self._abandon(lambda start: bool(name) and start.name == name, "was started afresh")
        if moments:
            return self._submit(entry, name, moments, wanted)
        outcome.set_result(self._enter(entry, name))
        return outcome

    def collect(self) -> None:
        """Takes in the targets that have caught up."""
        for start in [start for start in self._starts if start.finished]:
            self._starts.remove(start)
            try:
                name = self._adopt(start)
            except InputError as error:
                start.outcome.set_exception(error)
            else:
                if name:
                    start.outcome.set_result(name)
                else:
                    start.outcome.cancel()

    def remove(self, name: str = "") -> int:
        count = super().remove(name)
        self._abandon(lambda start: name in ("", start.name), "was removed")
        return count

    def update(
        self, pixels: Array, stamp_ns: int, time_ns: int | None = None, places: Mapping[str, Vector] | None = None
    ) -> Snapshot:
        self.collect()
        self._none_ran = not self._any_runs
        for name, entry in self._entries.items():
            if entry.target and entry.prompt is not None and self.history.newest:
                self._start_aside(name, entry, [self.history.newest])
        earlier = list(self._starts)
        self._between_frames.clear()
        try:
            snapshot = super().update(pixels, stamp_ns, time_ns, places)
        finally:
            self._between_frames.set()
        newest = self.history.newest
        assert newest is not None
        with self._backlogs:
            for start in earlier:
                start.backlog = _spaced([*start.backlog, newest], _LONGEST_BACKLOG)
        for name, entry in self._entries.items():
            if entry.trail and entry.estimate and entry.trail.newest.clock < newest.clock:
                entry.trail.note(newest, entry.estimate, (places or {}).get(name))
        return snapshot

    def close(self) -> None:
        self._abandon(lambda _: True, "was removed")
        self._worker.shutdown(cancel_futures=True)

    @property
    def _any_runs(self) -> bool:
        return any(entry.target for entry in self._entries.values())

    def _start_waiting(self, name: str, entry: Entry, moments: list[Moment]) -> None:
        """With no target to hold up, it starts at once, and so appears in the answer to its own frame."""
        if self._none_ran:
            super()._start_waiting(name, entry, moments)
        else:
            self._start_aside(name, entry, moments)

    def _start_aside(self, name: str, entry: Entry, moments: list[Moment]) -> None:
        """Hands an entry's prompt to the worker. The entry holds the id and the label meanwhile."""

        def report(outcome: "Future[str]") -> None:
            if self._entries.get(name) is entry:
                if not entry.estimate:
                    del self._entries[name]
                self._problems.append(f"cannot start {name}: {outcome.exception()}")

        prompt, entry.prompt = entry.prompt, None
        self._submit(Entry(prompt), name, moments, lambda _: True).add_done_callback(report)

    def _submit(self, entry: Entry, name: str, moments: list[Moment], wanted: Callable[[Trail], bool]) -> "Future[str]":
        start = _Start(entry, name, self._entries.get(name), wanted, self._setup)
        self._starts.append(start)
        self._worker.submit(self._chase, start, moments)
        return start.outcome

    def _chase(self, start: _Start, moments: list[Moment]) -> None:
        """On the worker: starts on the first moment, and follows the rest, and then the frames that came meanwhile."""
        try:
            if not start.outcome.done():
                with giving_way(self._between_frames, _PATIENCE):
                    start.entry.start(*start.setup, moments[0])
                self._follow(start, moments[1:])
            for steps in _ROUNDS:
                with self._backlogs:
                    moments, start.backlog = start.backlog, []
                self._follow(start, _spaced(moments, steps))
        except Exception as error:
            start.error = error
        start.finished = True
        self._wake()

    def _follow(self, start: _Start, moments: list[Moment]) -> None:
        for moment in moments:
            if not start.outcome.done():
                self._between_frames.wait(_COURTESY)
                start.entry.catch_up(moment)

    def _adopt(self, start: _Start) -> str:
        """The id, or nothing if the target is not wanted."""
        entry, newest = start.entry, self.history.newest
        if start.error:
            raise InputError(cause_of(start.error))
        if self._entries.get(start.name) is not start.replaces:
            raise InputError(f"{start.name} was replaced before it had started")
        assert entry.target and entry.trail and newest
        if not start.wanted(entry.trail):
            return ""
        entry.estimate, entry.lag = entry.target.estimate, newest.clock - entry.trail.newest.clock
        name = self._enter(entry, start.name)
        with self._contained(name):  # the settings may have changed meanwhile
            if start.setup[:2] != self._choice:
                entry.target.switch(*self._choice)
            if start.setup[2] is not self.scheduler.model:
                entry.target.use(self.scheduler.model)
        return name

    def _abandon(self, which: Callable[[_Start], bool], why: str) -> None:
        for start in [start for start in self._starts if which(start)]:
            self._starts.remove(start)
            start.outcome.set_exception(InputError(f"{start.name or 'the target'} {why} before it had started"))


def _fits(prompt: Prompt, shape: Shape) -> bool:
    """Whether it surely marks a part of such an image."""
    if isinstance(prompt, Point):
        return 0 <= prompt.x < shape[1] and 0 <= prompt.y < shape[0]
    if isinstance(prompt, Box):
        return bool(prompt.clipped(shape).area)
    return isinstance(prompt, np.ndarray) and prompt.shape == shape


def _spaced(moments: list[Moment], most: int) -> list[Moment]:
    """Every n-th, ending with the newest."""
    return moments[:: -max(-(-len(moments) // most), 1)][::-1]
