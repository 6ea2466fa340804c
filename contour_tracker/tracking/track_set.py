"""Several targets in one stream of images: their ids and labels, and how they come and go."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.io.stamps import SECOND, to_text
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.models.weights import SAM2
from contour_tracker.trackers.base import TrackerParameters, check_segmentation, segmenter_name
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.entry import Entry, Setup, Start
from contour_tracker.tracking.frames import History, Moment
from contour_tracker.tracking.ownership import share_out
from contour_tracker.tracking.prompts import Prompt, checked
from contour_tracker.tracking.snapshot import Snapshot, Tracked

MAX_TARGETS = 64
MAX_ID_LENGTH = 100
FULL = f"there are already {MAX_TARGETS} targets, which is the limit: remove one first"
LONGEST_WAIT = SECOND  # for a prompt's frame that has not come yet
_KEPT_FRAMES = 2  # that were prompted: one for a user's prompts, and one for a detector's


class TrackSet:
    """A call that raises `InputError` changes nothing, and a fault in one target's tracker costs that target alone.

    Attributes:
        threads: How many targets SAM 2 follows at once. The results do not depend on it.
    """

    def __init__(self, tracker: str, parameters: TrackerParameters, model: Model | None = None) -> None:
        self.history, self.scheduler = History(), Scheduler(model or Model())
        check_segmentation(parameters, self.scheduler.model)
        self.threads = 1
        self._choice = (tracker, parameters)
        self._entries: dict[str, Entry] = {}
        self._starts: list[Start] = []  # those that have not finished, in the order of their coming
        self._prompted: list[Frame] = []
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
        """How many more targets a user may add. Those of a detector make way."""
        own = {name for name, entry in self._entries.items() if not entry.from_detector}
        return MAX_TARGETS - len(own | {start.name or start for start in self._starts if not start.from_detector})

    @property
    def segmenter(self) -> str:
        """What measures the masks of the running targets, or would if there were one."""
        names = {entry.target.segmenter for entry in self._entries.values() if entry.target}
        return ", ".join(sorted(names)) or segmenter_name(*self._setup)

    def states(self) -> dict[str, State | None]:
        """Each target's state by id; None for one that waits for its first frame."""
        return {name: entry.estimate.state if entry.estimate else None for name, entry in self._entries.items()}

    def add(self, prompt: Prompt, name: str = "", stamp_ns: int | None = 0, label: int | None = None) -> str:
        """Starts a target and returns its id. A target that has this id runs on until the new one has started.

        Args:
            prompt: Where the object is.
            name: Its id; empty for a new one.
            stamp_ns: The frame that the prompt was drawn on. Zero is the newest, or else the first to come. None is
                the next to come.
            label: Its value in the label image, if that is free.
        """
        return self._take(self._checked(Start(prompt, name, stamp_ns, label)))

    def correct(self, name: str, prompt: Prompt, stamp_ns: int | None = 0) -> None:
        """Corrects a target on the frame that the stamp names, as in `add`, or finds a lost one again.

        The target keeps its id, its label and what it has learned.
        """
        self._take(self._checked(Start(prompt, name, stamp_ns, corrects=True)))

    def substitute(self, old: Iterable[str], prompts: Sequence[tuple[Prompt, int | None]]) -> list[str]:
        """Replaces some targets by new ones, each with a label or None, and returns the new ids."""
        spare, names = [name for name in old if name in self._entries], []
        for _, label in prompts:
            name = f"target_{label}" if label else next(iter(spare), "")
            names.append(name if name in spare or name not in self._entries else "")
            spare = [other for other in spare if other != name]
        for name in spare:
            self.remove(name)
        return [
            self.add(prompt, name or self._new_id(names), label=label)
            for name, (prompt, label) in zip(names, prompts, strict=True)
        ]

    def remove(self, name: str = "") -> int:
        """Removes a target, or all of them if the id is empty, and returns how many went."""
        names = [self._known(name)] if name else list(self._entries)
        for gone in names:
            del self._entries[gone]
        self._abandon(lambda start: name in ("", start.name), "was removed")
        return len(names)

    def configure(self, tracker: str, parameters: TrackerParameters, model: Model | None = None) -> None:
        """Hands every target to another tracker, other parameters or another model. Each goes on from its mask."""
        before, model = self._setup, model or self.scheduler.model
        check_segmentation(parameters, model)
        self._choice, self.scheduler.model = (tracker, parameters), model
        if model is not before.model:
            self._prompted.clear()  # their encodings would keep the old networks in memory
        for name in self._entries:
            self._hand_over(name, before)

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
        newest = self.history.append(frame.image, stamp_ns, time_ns)
        self._paused, time_advanced = False, before is not None and stamp_ns > before.stamp_ns
        began = time.monotonic()
        self._follow_all(frame, newest, places or {})
        seconds = time.monotonic() - began
        for start in [start for start in self._starts if start.moment is None]:
            own_stamp_ns = start.stamp_ns if time_advanced and start.stamp_ns else stamp_ns
            if own_stamp_ns <= stamp_ns:
                start.moment = self.history.at(max(own_stamp_ns, self.history.oldest.stamp_ns))
                self._frame_has_come(start)
        targets = [entry.target for entry in self._entries.values() if entry.target]
        self.scheduler.serve(targets, self.history.dt, seconds)
        return self.snapshot()

    def snapshot(self) -> Snapshot:
        """The targets on the newest frame, with the problems since the last snapshot."""
        assert self.history.newest is not None
        started = [(name, entry, entry.estimate) for name, entry in self._entries.items() if entry.estimate]
        estimates = share_out([estimate for _, _, estimate in started])
        targets = [
            Tracked(name, e.label, shared, body=e.body) for (name, e, _), shared in zip(started, estimates, strict=True)
        ]
        problems, self._problems = self._problems, []
        return Snapshot(self.history.newest.image, targets, problems)

    # Following

    def _follow_all(self, frame: Frame, moment: Moment, places: Mapping[str, Vector]) -> None:
        """The tracked targets go together. The rest go one by one, so that no two are found on the same object."""
        running = {name: entry for name, entry in self._entries.items() if entry.target}
        tracked = [name for name, state in self.states().items() if name in running and state is State.TRACKING]
        threads = self.threads if SAM2.name in self.segmenter else 1  # only it lets go of Python's lock
        for group in [tracked, *([name] for name in running if name not in tracked)]:
            jobs: list[Callable[[], Estimate]] = [
                partial(running[name].follow, frame, self.history, self._visible(running[name]), places.get(name))
                for name in group
            ]
            for name, result in zip(group, _spread(jobs, threads), strict=True):
                with self._contained(name):
                    running[name].estimate = result()
        for name, entry in self._entries.items():
            if entry.trail and entry.estimate:
                entry.trail.note(moment.clock, entry.estimate, places.get(name))
                entry.trail.forget_before(self.history.oldest.clock)

    def _visible(self, besides: Entry) -> list[Estimate]:
        estimates = (entry.estimate for entry in self._entries.values() if entry is not besides)
        return [estimate for estimate in estimates if estimate and estimate.state == State.TRACKING]

    def _hand_over(self, name: str, before: Setup) -> None:
        """Brings a target from an earlier setup to the present one. It is never left without weights that it needs."""
        target, model = self._entries[name].target, self.scheduler.model
        if target:
            steps = [partial(target.switch, *self._choice)] if before[:2] != self._choice else []
            if before.model is not model:
                steps.insert(0 if model.sam2 else 1, partial(target.use, model))
            with self._contained(name):
                for step in steps:
                    step()

    @contextmanager
    def _contained(self, name: str) -> Iterator[None]:
        """A target whose tracker fails stays, as lost, until it is prompted again."""
        try:
            yield
        except Exception as error:
            entry = self._entries[name]
            assert entry.estimate
            entry.target = None
            entry.estimate = replace(entry.estimate, state=State.LOST, confidence=0.0, _belief=None)
            self._problems.append(f"{name} is lost until it is added again: {cause_of(error)}")

    # Starting

    @property
    def _setup(self) -> Setup:
        return Setup(*self._choice, self.scheduler.model)

    def _checked(self, start: Start) -> Start:
        """The start with its frame, if that has come, after every check that is quick."""
        if start.corrects:
            self._known(start.name)
        if not is_valid_id(start.name):
            raise InputError(f"an id must be at most {MAX_ID_LENGTH} printable characters: choose another")
        if start.name not in self._entries and self.room <= 0:
            raise InputError(FULL)
        start.prompt, newest = checked(start.prompt), self.history.newest
        if start.moment:
            return start
        if not start.stamp_ns:
            start.moment = None if start.stamp_ns is None else self.newest
        elif newest is None or start.stamp_ns > newest.stamp_ns + LONGEST_WAIT:
            latest = f"the newest is {to_text(newest.stamp_ns)}" if newest else "none has come yet"
            stamp = to_text(start.stamp_ns)
            raise InputError(f"no image has the stamp {stamp}, and {latest}: give an image's stamp, or zero")
        elif start.stamp_ns <= newest.stamp_ns:
            start.moment = self.history.at(start.stamp_ns)
        return start

    def _take(self, start: Start) -> str:
        if start.moment is None:
            return self._hold(start)
        entry = self._run(start)
        self._supersede(start)
        return self._adopt(start, entry)

    def _hold(self, start: Start) -> str:
        """Puts a start off, and holds its id and its label meanwhile. A snapshot will tell of a failure."""
        self._supersede(start)
        if start.name not in self._entries:
            start.name = self._enter(start.name, Entry(), start.label)
        self._starts.append(start)
        start.outcome.set_result(start.name)
        return start.name

    def _frame_has_come(self, start: Start) -> None:
        self._starts.remove(start)
        try:
            self._adopt(start, self._run(start))
        except InputError as error:
            self._fail(start, str(error))

    def _run(self, start: Start) -> Entry:
        """Segments the prompt on its own frame, and follows the target through every later one."""
        try:
            entry, moment = self._prepare(start)(), start.moment
            while moment and (moment := self.history.after(moment.clock)):
                entry.catch_up(moment)
        except Exception as error:
            raise InputError(cause_of(error)) from error
        return entry

    def _prepare(self, start: Start) -> Callable[[], Entry]:
        assert start.moment
        return start.prepare(self._setup, self._frame_of(start.moment), self._entries.get(start.name))

    def _frame_of(self, moment: Moment) -> Frame:
        """Prompts on one image share one Frame, which keeps the network's encoding of it."""
        frame = next((frame for frame in self._prompted if frame.image is moment.image), None) or Frame(moment.image)
        self._prompted = [*(other for other in self._prompted if other is not frame), frame][-_KEPT_FRAMES:]
        return frame

    def _adopt(self, start: Start, entry: Entry) -> str:
        """Puts a target that has caught up in the place of the one with its id, and returns the id."""
        assert entry.trail and self.history.newest
        old, entry.lag = self._entries.get(start.name), self.history.newest.clock - entry.trail.newest.clock
        entry.from_detector = start.from_detector and (old is None or old.from_detector)
        if old is None:
            return self._enter(start.name, entry, start.label)
        if old.trail is None:  # targets are ordered by age, and this one's begins now
            del self._entries[start.name]
        elif start.corrects:
            old.trail.continue_with(entry.trail)
            entry.trail, entry.body = old.trail, old.body
        entry.label, self._entries[start.name] = old.label, entry
        return start.name

    def _fail(self, start: Start, cause: str) -> None:
        """Tells whoever asked. An id that was held only for this start is freed."""
        old = self._entries.get(start.name)
        if old and old.target:
            cause = f"{cause}; {start.name} goes on as it was"
        elif old and not old.estimate and all(other.name != start.name for other in self._starts):
            del self._entries[start.name]
        if start.outcome.done():
            self._problems.append(f"cannot {'correct' if start.corrects else 'start'} {start.name}: {cause}")
        else:
            start.outcome.set_exception(InputError(cause))

    def _supersede(self, start: Start) -> None:
        """A fresh start ends the earlier ones of its id. A user's correction ends only those of a detector."""
        if start.name:
            self._abandon(
                lambda other: other.name == start.name and (other.from_detector or not start.corrects),
                "was started afresh",
            )

    def _abandon(self, which: Callable[[Start], bool], why: str) -> None:
        for start in [start for start in self._starts if which(start)]:
            self._starts.remove(start)
            if start.from_detector:
                start.outcome.cancel()
            elif not start.outcome.done():
                start.outcome.set_exception(InputError(f"{start.name or 'the target'} {why} in the meantime"))

    # Ids and labels

    def _known(self, name: str) -> str:
        if name not in self._entries:
            raise InputError(f"there is no target {name!r}: the ids are {', '.join(self._entries) or 'none'}")
        return name

    def _new_id(self, taken: Iterable[str] = ()) -> str:
        used = {*taken, *self._entries, *(start.name for start in self._starts)}
        return next(name for name in self._new_ids if name not in used)

    def _enter(self, name: str, entry: Entry, label: int | None) -> str:
        """Labels go round, so that a new target does not take over the value of one that has just gone."""
        name, used = name or self._new_id(), {other.label for other in self._entries.values()}
        candidates = itertools.chain([label] if label else [], range(self._last_label + 1, 256), range(1, 256))
        entry.label = self._last_label = next(value for value in candidates if value not in used)
        self._entries[name] = entry
        return name


def is_valid_id(name: str) -> bool:
    return len(name) <= MAX_ID_LENGTH and name.isprintable()


def cause_of(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"the tracker failed with {error!r}; please report this"


def _spread(jobs: list[Callable[[], Estimate]], threads: int) -> list[Callable[[], Estimate]]:
    """For each job, a call that returns its result or raises its error. One thread is the caller's own."""
    if min(threads, len(jobs)) <= 1:
        return jobs
    with ThreadPoolExecutor(threads, "targets") as pool:
        return [pool.submit(job).result for job in jobs]
