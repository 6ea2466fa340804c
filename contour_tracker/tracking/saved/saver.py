"""Keeps a folder and a live set of targets in step, without the frames ever waiting for the disk."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from contour_tracker.errors import InputError
from contour_tracker.spatial.body import Body
from contour_tracker.tracking.requests import cause_of
from contour_tracker.tracking.saved.folder import Contents, TargetFolder
from contour_tracker.tracking.saved.keeper import Keeper
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.views import ObjectView

T = TypeVar("T")

PERIOD = 10.0  # seconds between saves of what a track has gathered by itself, and between attempts after a failure


class Outcome(NamedTuple):
    """What a load or a save has done, in words, and each thing that it could not do."""

    done: str = ""
    problems: Sequence[str] = ()


Then = Callable[[Outcome], None]


class _Version(NamedTuple):
    """Stands for a track's state, as far as that is saved.

    Attributes:
        essence: What is saved as soon as it changes: the prompts, and whether there is a class and a rigid frame.
        progress: What can wait: the views and keyframes that it has gathered, and a detector's changes of mind.
    """

    body: Body
    essence: tuple[object, ...]
    progress: tuple[object, ...]

    @classmethod
    def of(cls, body: Body, views: Sequence[ObjectView], category: str, initial: Sequence[str]) -> "_Version":
        revision, prompted = body.rigid.revision if body.rigid else 0, [view for view in views if view.is_prompted]
        return cls(body, (body, *prompted, *initial, bool(category), revision > 0), (*views, revision, category))


class Saver:
    """One thread reads and writes, job by job. All methods are for the set's own thread, on which `then` is called too.

    Attributes:
        autosave: Whether `advance` and removals change the folder.
        failures: The ids of the targets whose last save or removal could not be written.
    """

    def __init__(self, keeper: Keeper, folder: TargetFolder, wake: Callable[[], None], tell: Then) -> None:
        """`wake` is called on another thread when it is time for `collect`. `tell` gets the outcomes of autosaves."""
        self.folder, self.autosave = folder, False
        self.failures: set[str] = set()
        self._targets, self._keeper, self._wake, self._tell = keeper.targets, keeper, wake, tell
        self._thread = ThreadPoolExecutor(1, "saving")
        self._jobs: deque[tuple[Future[Any], Callable[[Any], None]]] = deque()
        self._versions: dict[str, _Version] = {}  # as they are in the folder
        self._attempts: dict[str, tuple[float, _Version]] = {}  # the last of each target, and when it was
        self._marks: dict[str, tuple[SavedTarget, bool]] = {}  # whether each is removed, until the folder says so too
        self._marked_at = -math.inf
        self._ids: set[str] = set()  # that the folder is known to have
        self._replaceable: set[str] = set()  # of those, the ones that a new target can have only by a user's choice
        self._targets.is_reserved, self._targets.on_removal = self._is_reserved, self._note_removal

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def load(self, on_request: bool, then: Then) -> None:
        """Starts the folder's targets, but for those whose ids are running."""

        def read() -> Contents:
            try:
                return self.folder.load(on_request)
            except InputError as error:
                is_to_come = self.autosave and not (on_request or self.folder.exists)
                return Contents(problems=[] if is_to_come else [str(error)])

        self._submit(read, lambda contents: then(self._restore(contents, on_request)))

    def save(self, then: Then) -> None:
        """Saves every target, a detector's too, and notes those that were removed."""
        self._write(list(self._targets.tracks), then, on_request=True)

    def advance(self) -> None:
        """With `autosave`, saves those of the users' targets that are due. Call it a few times a second."""
        if self.autosave and not self._jobs:
            due = [name for name in self._changed() if self._is_due(name)]
            if due or (self._marks and time.monotonic() - self._marked_at >= PERIOD):
                self._write(due, self._tell)

    def collect(self) -> None:
        """Acts on the jobs that are done."""
        while self._jobs and self._jobs[0][0].done():
            job, then = self._jobs.popleft()
            then(job.result())

    def finish(self) -> None:
        """Waits for every job."""
        while self._jobs:
            wait([self._jobs[0][0]])
            self.collect()

    def close(self) -> None:
        """Begins a last autosave, and does not wait for it. Targets that go after this do not count as removed."""
        if self.autosave and ((changed := self._changed()) or self._marks):
            self._write(changed, self._tell)
        self.autosave = False
        self._thread.shutdown(wait=False)
        self._targets.is_reserved, self._targets.on_removal = (lambda _: False), (lambda _: None)

    def _is_reserved(self, name: str) -> bool:
        return name in self._ids or self.folder.seems_to_have(name)

    def _note_removal(self, name: str) -> None:
        self._versions.pop(name, None)
        self._attempts.pop(name, None)
        self.failures.discard(name)
        track = self._targets.tracks.get(name)
        if (saved := self._keeper.forget(name)) and not (track and track.from_detector):  # those come and go
            self._marks[name] = saved, True
            if self.autosave:
                self._write([], self._tell)

    def _restore(self, contents: Contents, on_request: bool) -> Outcome:
        running = [saved.id for saved, _ in contents.targets if self._is_running(saved.id)]
        new = [loaded for loaded in contents.targets if loaded.saved.id not in running]
        self._ids |= contents.ids
        self._replaceable |= {name for name in contents.ids if not self._is_running(name)}
        problems = [*contents.problems, *self._keeper.restore(new)]
        started = [loaded for loaded in new if self._is_running(loaded.saved.id)]
        for saved in contents.removed:
            self._keeper.initial_prompts.setdefault(saved.id, saved.initial_prompts)
        for saved, prompt in started:
            self._versions[saved.id] = _Version.of(prompt.body, saved.views, saved.category, saved.initial_prompts)
            if on_request:
                self._marks[saved.id], self._marked_at = (saved, False), -math.inf
        parts = [f"loaded {', '.join(saved.id for saved, _ in started) or 'no target'} from {self.folder.path}"]
        parts += [f"left as they are, since they are running: {', '.join(running)}"] * bool(running)
        parts += [f"left out {len(contents.removed)} that had been removed"] * bool(contents.removed)
        return Outcome("; ".join(parts), problems)

    def _is_running(self, name: str) -> bool:
        return name in self._targets.labels or self._targets.is_prompted(name)

    def _version(self, name: str) -> _Version:
        track, initial = self._targets.tracks[name], self._keeper.initial_prompts.get(name, ())
        return _Version.of(track.body, track.appearance.views, track.category, initial)

    def _changed(self) -> list[str]:
        users = (name for name, track in self._targets.tracks.items() if not track.from_detector)
        return [name for name in users if self._version(name) != self._versions.get(name)]

    def _is_due(self, name: str) -> bool:
        if name not in self._attempts:
            return True
        when, tried = self._attempts[name]
        return time.monotonic() - when >= PERIOD or self._version(name).essence != tried.essence

    def _write(self, names: Sequence[str], then: Then, on_request: bool = False) -> None:
        """By itself, it replaces another object only when a user has just given a new target that object's id."""
        versions, now, targets = {name: self._version(name) for name in names}, time.monotonic(), []
        for name, version in versions.items():
            is_new = name not in self._versions or self._versions[name].body is not version.body
            saved = replace(self._keeper.saved(name), is_autosaved=not on_request)
            targets.append((saved, on_request or (is_new and name in self._replaceable)))
            self._attempts[name] = now, version
        marks, self._marks, self._marked_at = self._marks, {}, now

        def write() -> tuple[Mapping[str, str], Mapping[str, str]]:
            unmarked = _failures(self.folder.set_removed, list(marks.values()))
            return unmarked, _failures(self.folder.save, targets)

        def conclude(failures: tuple[Mapping[str, str], Mapping[str, str]]) -> None:
            unmarked, unsaved = failures
            self._marks = {
                name: marks[name] for name in unmarked if marks[name][1] != self._is_running(name)
            } | self._marks
            saved = [name for name in names if name not in unsaved]
            self._versions |= {name: versions[name] for name in saved if name in self._attempts}
            self.failures = self.failures - {*names, *marks} | {*unmarked, *unsaved}
            self._ids.update(saved)
            self._replaceable.update(saved)
            done = f"saved {', '.join(saved) or 'no target'} in {self.folder.path}"
            waiting = [name for name in self._targets.labels if name not in self._targets.tracks and on_request]
            late = [
                f"{name} has not seen an image yet: save it once it has" for name in waiting if name not in self._ids
            ]
            then(Outcome(done, [*unmarked.values(), *unsaved.values(), *late]))

        self._submit(write, conclude)

    def _submit(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        self._jobs.append((future := self._thread.submit(job), then))
        future.add_done_callback(lambda _: self._wake())


def _failures(
    change: Callable[[SavedTarget, bool], object], calls: Sequence[tuple[SavedTarget, bool]]
) -> dict[str, str]:
    """Makes each call, and gives the cause for each id with which that failed."""
    failures = {}
    for target, option in calls:
        try:
            change(target, option)
        except Exception as error:
            failures[target.id] = cause_of(error)
    return failures
