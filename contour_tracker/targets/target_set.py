"""Several targets in one stream of images: their ids and labels, and how they come and go."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.io.stamps import SECOND, to_text
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.supervision.estimate import Estimate, State
from contour_tracker.targets.history import History, Moment
from contour_tracker.targets.ownership import share_out
from contour_tracker.targets.prompts import Prompt, checked
from contour_tracker.targets.scheduling import Scheduler
from contour_tracker.targets.snapshot import Snapshot, Tracked
from contour_tracker.targets.target import Target
from contour_tracker.targets.trail import Trail
from contour_tracker.trackers.base import TrackerParameters

MAX_TARGETS = 64
MAX_ID_LENGTH = 100
_LONGEST_WAIT = SECOND  # for a prompt's frame that has not come yet


@dataclass(eq=False)
class Entry:
    """A target that waits for its frame (it has a `prompt`), runs (a `target`), or has failed (neither)."""

    prompt: Prompt | None
    stamp_ns: int = 0
    label: int = 0
    target: Target | None = None
    estimate: Estimate | None = None
    trail: Trail | None = None
    lag: float = 0.0  # seconds by which its last frame is older than the newest

    def start(self, tracker: str, parameters: TrackerParameters, model: Model, moment: Moment) -> None:
        assert self.prompt is not None
        self.target = Target(tracker, parameters, model, Frame(moment.image), self.prompt)
        self.prompt, self.trail = None, Trail(moment, self.target.estimate)

    def follow(self, frame: Frame, dt: float, others: list[Estimate], place: Vector | None) -> Estimate:
        """Follows it into the newest frame. It touches nothing of another entry's, so any thread may call it."""
        assert self.target
        dt, self.lag = dt + self.lag, 0.0
        self.target.expect(place)
        return self.target.update(frame, dt, others)

    def catch_up(self, moment: Moment) -> None:
        """Follows it into a frame that the others have had already."""
        assert self.target and self.trail
        self.trail.note(moment, self.target.update(Frame(moment.image), moment.clock - self.trail.newest.clock))


class TargetSet:
    """A call that raises `InputError` changes nothing, and a fault in one target's tracker costs that target alone.

    Attributes:
        threads: How many targets are followed at once. The results do not depend on it.
    """

    def __init__(self, tracker: str, parameters: TrackerParameters, model: Model | None = None) -> None:
        self.history, self.scheduler = History(), Scheduler(model or Model())
        self.threads = 1
        self._choice = (tracker, parameters)
        self._entries: dict[str, Entry] = {}
        self._scale = IntensityScale()
        self._new_ids = (f"target_{n}" for n in itertools.count(1))
        self._last_label = 0
        self._problems: list[str] = []
        self._paused = False

    @property
    def newest(self) -> Moment | None:
        """The present frame, if there is one."""
        return None if self._paused else self.history.newest

    @property
    def room(self) -> int:
        """How many more targets there may be."""
        return MAX_TARGETS - len(self._entries)

    @property
    def segmenter(self) -> str:
        """What measures the masks of the running targets, or empty if none runs."""
        return ", ".join(sorted({entry.target.segmenter for entry in self._entries.values() if entry.target}))

    def states(self) -> dict[str, State | None]:
        """Each target's state by id; None for one that waits for its first frame."""
        return {name: entry.estimate.state if entry.estimate else None for name, entry in self._entries.items()}

    def add(self, prompt: Prompt, name: str = "", stamp_ns: int | None = 0, label: int | None = None) -> str:
        """Starts a target, or starts an existing one afresh, and returns its id.

        Args:
            prompt: Where the object is.
            name: Its id; empty for a new one.
            stamp_ns: The frame that the prompt was drawn on. Zero is the newest, or else the first to come. None is
                the next to come.
            label: Its value in the label image, if that is free.
        """
        entry = self._new_entry(prompt, name, stamp_ns or 0)
        if stamp_ns is not None and (moments := self._frames_for(stamp_ns)):
            try:
                self._start(entry, moments)
            except Exception as error:
                raise InputError(cause_of(error)) from error
        return self._enter(entry, name, label)

    def correct(self, name: str, prompt: Prompt, stamp_ns: int = 0) -> None:
        """Corrects a target on the frame with this stamp, or finds a lost one again. Zero is the newest frame.

        The target keeps its id, its label and what it has learned.
        """
        entry, prompt = self._entries.get(name), checked(prompt)
        if entry is None:
            raise InputError(f"there is no target {name!r}: the ids are {', '.join(self._entries) or 'none'}")
        if not (entry.target and (moments := self._frames_for(stamp_ns))):
            raise InputError(f"{name} is not running on that frame: add it again")
        try:
            target = entry.target.corrected(Frame(moments[0].image), prompt, None if moments[1:] else entry.estimate)
            new = Entry(None, label=entry.label, target=target, trail=Trail(moments[0], target.estimate))
            for moment in moments[1:]:
                new.catch_up(moment)
        except Exception as error:
            raise InputError(cause_of(error)) from error
        new.estimate, self._entries[name] = target.estimate, new

    def substitute(self, old: Iterable[str], prompts: Iterable[tuple[Prompt, int | None]]) -> list[str]:
        """Replaces some targets by new ones, each with a label or None, and returns the new ids."""
        order = list(self._entries)
        freed = [(name, self._entries.pop(name).label) for name in old if name in self._entries]
        names = []
        for prompt, label in prompts:
            name = f"target_{label}" if label and f"target_{label}" not in self._entries else ""
            if freed and not label:
                name, label = freed.pop(0)
            names.append(self.add(prompt, name, label=label))
        # An id that comes back keeps its place: the oldest target is the one on ~/pose.
        self._entries = {name: self._entries[name] for name in [*order, *names] if name in self._entries}
        return names

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Undoes the additions and removals within, if one of them is refused."""
        before = dict(self._entries)
        try:
            yield
        except InputError:
            self._entries = before
            raise

    def remove(self, name: str = "") -> int:
        """Removes a target, or all of them if the id is empty, and returns how many went."""
        if name and name not in self._entries:
            raise InputError(f"there is no target {name!r}: the ids are {', '.join(self._entries) or 'none'}")
        names = [name] if name else list(self._entries)
        for gone in names:
            del self._entries[gone]
        return len(names)

    def configure(self, tracker: str, parameters: TrackerParameters) -> None:
        """Hands every target to another tracker or other parameters, which start from the current masks."""
        if (tracker, parameters) != self._choice:
            self._choice = (tracker, parameters)
            for name, entry in list(self._entries.items()):
                if entry.target:
                    with self._contained(name):
                        entry.target.switch(tracker, parameters)

    def use(self, model: Model) -> None:
        """Hands every target to another model, or to none."""
        self.scheduler.model = model
        for name, entry in list(self._entries.items()):
            if entry.target:
                with self._contained(name):
                    entry.target.use(model)

    def pause(self) -> None:
        """Says that no frames will come for a while, so that a prompt for the newest waits for the next."""
        self._paused = True

    def update(
        self, pixels: Array, stamp_ns: int, time_ns: int | None = None, places: Mapping[str, Vector] | None = None
    ) -> Snapshot:
        """Follows every target into the next image.

        Args:
            pixels: The caller must not change them afterwards.
            stamp_ns: Names the frame, for prompts.
            time_ns: Its time, where the stamp is no good for that.
            places: By id, the pixels at which still objects' places in the world appear.
        """
        frame, before = Frame(self._scale(pixels)), self.history.newest
        self.history.append(frame.image, stamp_ns, time_ns)
        self._paused, time_advanced = False, before is not None and stamp_ns > before.stamp_ns
        self._follow_all(frame, places or {})
        for name, entry in list(self._entries.items()):
            if not entry.target and entry.prompt is not None and not (time_advanced and stamp_ns < entry.stamp_ns):
                own_stamp_ns = entry.stamp_ns if time_advanced and entry.stamp_ns else stamp_ns
                with self._contained(name):
                    self._start_waiting(name, entry, self.history.since(own_stamp_ns))
        self.scheduler.serve([entry.target for entry in self._entries.values() if entry.target], self.history.dt)
        return self.snapshot()

    def snapshot(self) -> Snapshot:
        """The targets on the newest frame, with the problems since the last snapshot."""
        assert self.history.newest is not None
        started = [(name, entry.label, entry.estimate) for name, entry in self._entries.items() if entry.estimate]
        estimates = share_out([estimate for _, _, estimate in started])
        targets = [Tracked(name, label, shared) for (name, label, _), shared in zip(started, estimates, strict=True)]
        problems, self._problems = self._problems, []
        return Snapshot(self.history.newest.image, targets, problems)

    @property
    def _setup(self) -> tuple[str, TrackerParameters, Model]:
        return *self._choice, self.scheduler.model

    def _follow_all(self, frame: Frame, places: Mapping[str, Vector]) -> None:
        """The tracked targets go together. The rest go one by one, so that no two take the same find."""
        running = {name: entry for name, entry in self._entries.items() if entry.target}
        tracked = [name for name, state in self.states().items() if name in running and state is State.TRACKING]
        for group in [tracked, *([name] for name in running if name not in tracked)]:
            jobs: list[Callable[[], Estimate]] = [
                partial(running[name].follow, frame, self.history.dt, self._visible(running[name]), places.get(name))
                for name in group
            ]
            for name, result in zip(group, _spread(jobs, self.threads), strict=True):
                with self._contained(name):
                    running[name].estimate = result()

    def _new_entry(self, prompt: Prompt, name: str, stamp_ns: int) -> Entry:
        if len(name) > MAX_ID_LENGTH or not name.isprintable():
            raise InputError(f"an id must be at most {MAX_ID_LENGTH} printable characters: choose another")
        if name not in self._entries and self.room <= 0:
            raise InputError(f"there are already {MAX_TARGETS} targets, which is the limit: remove one first")
        return Entry(checked(prompt), stamp_ns)

    def _frames_for(self, stamp_ns: int) -> list[Moment]:
        """From a prompt's own frame to the newest; none if its frame is still to come."""
        newest = self.history.newest
        if stamp_ns and (newest is None or stamp_ns > newest.stamp_ns + _LONGEST_WAIT):
            latest = f"the newest is {to_text(newest.stamp_ns)}" if newest else "none has come yet"
            raise InputError(
                f"no image has the stamp {to_text(stamp_ns)}, and {latest}: give an image's stamp, or zero"
            )
        if newest is None or (stamp_ns > newest.stamp_ns if stamp_ns else self._paused):
            return []
        return self.history.since(stamp_ns or newest.stamp_ns)

    def _start(self, entry: Entry, moments: list[Moment]) -> None:
        """Starts on the prompt's own frame, and catches up with the newest."""
        entry.start(*self._setup, moments[0])
        for moment in moments[1:]:
            entry.catch_up(moment)
        assert entry.target
        entry.estimate = entry.target.estimate

    def _start_waiting(self, name: str, entry: Entry, moments: list[Moment]) -> None:
        """Starts a target whose frame has now come."""
        self._start(entry, moments)

    def _enter(self, entry: Entry, name: str, label: int | None = None) -> str:
        name = name or next(new for new in self._new_ids if new not in self._entries)
        entry.label = self._entries[name].label if name in self._entries else self._free_label(label)
        self._entries[name] = entry
        return name

    def _visible(self, besides: Entry) -> list[Estimate]:
        estimates = (entry.estimate for entry in self._entries.values() if entry is not besides)
        return [estimate for estimate in estimates if estimate and estimate.state == State.TRACKING]

    def _free_label(self, wanted: int | None) -> int:
        """Labels go round, so that a new target does not take over the value of one that has just gone."""
        used = {entry.label for entry in self._entries.values()}
        candidates = itertools.chain([wanted] if wanted else [], range(self._last_label + 1, 256), range(1, 256))
        self._last_label = next(label for label in candidates if label not in used)
        return self._last_label

    @contextmanager
    def _contained(self, name: str) -> Iterator[None]:
        """Drops a target that cannot start. One that fails later stays, as lost, until it is started afresh."""
        try:
            yield
        except Exception as error:
            entry, cause = self._entries[name], cause_of(error)
            if entry.estimate is None:
                del self._entries[name]
                self._problems.append(f"cannot start {name}: {cause}")
            else:
                entry.target = None
                entry.estimate = replace(entry.estimate, state=State.LOST, confidence=0.0, _belief=None)
                self._problems.append(f"{name} is lost until it is added again: {cause}")


def _spread(jobs: list[Callable[[], Estimate]], threads: int) -> list[Callable[[], Estimate]]:
    """For each job, a call that returns its result or raises its error. One thread is the caller's own."""
    if min(threads, len(jobs)) <= 1:
        return jobs
    with ThreadPoolExecutor(threads, "targets") as pool:
        return [pool.submit(job).result for job in jobs]


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"the tracker failed with {error!r}; please report this"
