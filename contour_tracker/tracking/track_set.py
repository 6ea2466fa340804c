"""Several tracks in one stream of images, and how they come and go."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.models.weights import SAM2
from contour_tracker.trackers.base import TrackerParameters, check_segmentation
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.appearance import Setup
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.frames import History, Stamped, Tick
from contour_tracker.tracking.ownership import share_out
from contour_tracker.tracking.pending import Pending
from contour_tracker.tracking.prompts import Prompt
from contour_tracker.tracking.requests import Remembered, Request, cause_of, refuse_misfit
from contour_tracker.tracking.rescaling import rescale_estimate
from contour_tracker.tracking.roster import MAX_TARGETS, Roster, is_valid_id
from contour_tracker.tracking.snapshot import Snapshot, Tracked
from contour_tracker.tracking.starting import Starter
from contour_tracker.tracking.step import step
from contour_tracker.tracking.track import Track
from contour_tracker.tracking.workers import Workers


class TrackSet:
    """A call that raises `InputError` changes nothing, and a fault in one track costs that track alone.

    All its methods are for one thread. With live workers, that thread calls `collect` when they wake it.

    Attributes:
        tracks: By id, the oldest first.
        labels: By id, each target's value in the label image, also before it has started.
        is_reserved: Says which ids a new target does not get unless a user asks for them: those of saved targets.
        on_removal: Is told of each target that `remove` is about to remove.
        on_cleared: Are called when all targets have been removed.
        threads: How many tracks SAM 2 follows at once. The results do not depend on it.
    """

    def __init__(
        self, tracker: str, parameters: TrackerParameters, model: Model | None = None, workers: Workers | None = None
    ) -> None:
        self.setup = Setup(tracker, parameters, model or Model())
        check_segmentation(parameters, self.setup.model)
        self.history, self.scheduler, self.threads = History(), Scheduler(), 1
        self.is_reserved: Callable[[str], bool] = lambda _: False
        self.on_removal: Callable[[str], None] = lambda _: None
        self.on_cleared: list[Callable[[], None]] = []
        self._roster = Roster(lambda name: self.is_reserved(name))
        self._workers, self._scale = workers or Workers(), IntensityScale()
        self._starter = Starter(self.history, self._workers)
        self._pending = Pending(self._roster, self.history, self._starter)
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by the number of threads
        self.tracks: Mapping[str, Track] = self._roster.tracks
        self.labels: Mapping[str, int] = self._roster.labels

    @property
    def newest(self) -> Stamped | None:
        """The present frame, if there is one."""
        return self.history.present

    @property
    def segmenter(self) -> str:
        return self.setup.segmenter

    @property
    def waiting(self) -> int:
        """How many prompts are being segmented, or are in line for that."""
        return sum(request.frame is not None for request in self._pending)

    @property
    def incomplete(self) -> bool:
        """Whether the answer to a frame should wait. A first target then appears in the answer to its own frame."""
        return any(request.is_awaited for request in self._pending)

    def states(self) -> dict[str, State | None]:
        """Each target's state by id; None for one that has not started yet."""
        return {name: self.tracks[name].state if name in self.tracks else None for name in self._roster.labels}

    def is_prompted(self, name: str) -> bool:
        """Whether a prompt for this id is on its way."""
        return self._pending.names(name)

    def is_free(self, name: str) -> bool:
        """Whether a new target can have this id."""
        return is_valid_id(name) and not (name in self.labels or self.is_prompted(name) or self.is_reserved(name))

    # Frames

    def update(
        self,
        pixels: Array,
        stamp_ns: int,
        time_ns: int | None = None,
        places: Mapping[str, Vector] | None = None,
        dt: float | None = None,
    ) -> Snapshot:
        """Follows every target into the next image.

        Args:
            pixels: The caller must not change them afterwards.
            stamp_ns: Names the frame, for prompts.
            time_ns: Its time, where the stamp is no good for that.
            places: By id, the pixels at which still objects' places in the world appear.
            dt: The seconds since the last image, where the caller knows better than the stamps.
        """
        frame, before = Frame(self._scale(pixels)), self.history.newest
        self.collect()
        newest = self.history.append(frame.image, stamp_ns, time_ns, dt)
        tracks, began = list(self.tracks.values()), time.monotonic()
        expected = {self.tracks[name]: place for name, place in (places or {}).items() if name in self.tracks}
        with self._workers.paused():
            errors = step(tracks, Tick(frame, newest.clock, self.history.jumped), expected, self.scheduler, self._pool)
        self.scheduler.settle(tracks, self.history.dt, time.monotonic() - began)
        for name, track in self.tracks.items():
            track.trail.forget_before(self.history.oldest.clock)
            if track in errors:
                self._report_fault(name, errors[track])
        self._pending.give_frames(time_advanced=before is not None and stamp_ns > before.stamp_ns)
        if not self._workers.is_live:
            self.collect()
        elif self.waiting:  # not now, since a track that was finished during the step has not seen this frame
            self._workers.wake()
        return self.snapshot()

    def snapshot(self) -> Snapshot:
        """The targets on the newest frame, each pixel with one owner, and the problems since the last snapshot."""
        assert self.history.newest is not None
        shape = self.history.newest.image.shape[:2]  # a track that is stopped may have last seen another
        estimates = share_out([rescale_estimate(track.estimate, shape) for track in self.tracks.values()])
        targets = [
            Tracked(name, self._roster.labels[name], estimate, body=track.body)
            for (name, track), estimate in zip(self.tracks.items(), estimates, strict=True)
        ]
        problems, self._roster.problems = self._roster.problems, []
        return Snapshot(self.history.newest.image, targets, problems)

    def pause(self) -> None:
        """Says that no frames will come for a while, so that a prompt for the newest waits for the next."""
        self.history.present = None

    def close(self) -> None:
        self.remove()
        self._workers.close()

    # Prompts

    def add(
        self, prompt: Prompt | Remembered, name: str = "", stamp_ns: int | None = 0, label: int | None = None
    ) -> str:
        """Starts a target and returns its id. A target that has this id runs on until the new one has started."""
        return self.promise(Request(prompt, name, stamp_ns, label))

    def correct(self, name: str, prompt: Prompt, stamp_ns: int | None = 0) -> None:
        """Corrects a target, or finds a lost one again. It keeps its id, its label and what it has learned."""
        self.promise(Request(prompt, name, stamp_ns, corrects=True))

    def request(self, *requests: Request) -> None:
        """Takes some requests. The callbacks of their outcomes run on this thread.

        An outcome is known when the track has caught up. If the prompt's frame is still to come, it is known now,
        and a snapshot will tell of a failure.
        """
        for request in requests:
            self._pending.take(request)
        self.collect()

    def promise(self, request: Request) -> str:
        """Like `request`, but returns the id at once, or raises what is known to be wrong by now."""
        self.request(request)
        if not request.outcome.done():
            self._pending.reserve(request)
        return request.outcome.result()

    def check(self, prompts: Sequence[Prompt], replacing: Iterable[str]) -> None:
        """Raises what `substitute` would raise for these prompts, before any of them has changed anything."""
        if len(prompts) > self._pending.room + sum(name in self._roster.labels for name in replacing):
            raise InputError(f"that would make over {MAX_TARGETS} targets, which is the limit: remove some first")
        for prompt in prompts:
            refuse_misfit(prompt, self.newest)

    def substitute(self, old: Iterable[str], prompts: Sequence[tuple[Prompt, int | None]]) -> list[str]:
        """Replaces some targets by new ones, each with a label or None, and returns the new ids."""
        spare, names = [name for name in old if name in self._roster.labels], []
        for _, label in prompts:
            name = f"target_{label}" if label else next(iter(spare), "")
            names.append(name if name in spare or self.is_free(name) else "")
            spare = [other for other in spare if other != name]
        for name in spare:
            self.remove(name)
        return [
            self.add(prompt, name or self._pending.new_id(names), label=label)
            for name, (prompt, label) in zip(names, prompts, strict=True)
        ]

    def remove(self, name: str = "") -> int:
        """Removes a target and its waiting prompts, or all of them if the id is empty. It returns how many went."""
        names = [self._roster.known(name)] if name else list(self._roster.labels)
        for gone in names:
            self.on_removal(gone)
            self._roster.remove(gone)
        self._pending.abandon(lambda request: name in ("", request.name), "was removed")
        for callback in [] if name else self.on_cleared:
            callback()
        return len(names)

    def suspend(self, name: str) -> None:
        """Makes a target LOST, and stops looking for it, until it is corrected."""
        self.tracks[self._roster.known(name)].stop()

    def configure(self, tracker: str, parameters: TrackerParameters, model: Model | None = None) -> None:
        """Gives every track another tracker, other parameters or another model."""
        setup = Setup(tracker, parameters, model or self.setup.model)
        check_segmentation(parameters, setup.model)
        if setup.model is not self.setup.model:
            self._starter.forget_encodings()  # they would keep the old networks in memory
        self.setup = setup
        self.collect()

    def likenesses(self, pairs: Sequence[tuple[str, Box]], frame: Stamped) -> "Future[list[float]]":
        """For each id and box, how like that target the object in the box is. The detector's worker works it out."""
        return self._starter.likenesses([(self.tracks[name], box) for name, box in pairs], frame)

    def collect(self) -> None:
        """Takes in the workers' answers, and brings every track to the present settings."""
        self._pending.advance(self.setup)
        for name, track in self.tracks.items():
            if not track.is_stopped and track.appearance.setup != self.setup:
                try:
                    track.switch(self.setup)
                except Exception as error:
                    track.stop()
                    self._report_fault(name, error)

    @property
    def _pool(self) -> ThreadPoolExecutor | None:
        if self.threads <= 1 or self.segmenter != SAM2.name:  # only SAM 2 lets go of Python's lock
            return None
        if self.threads not in self._pools:
            self._pools = {self.threads: ThreadPoolExecutor(self.threads, "tracks")}
        return self._pools[self.threads]

    def _report_fault(self, name: str, error: Exception) -> None:
        self._roster.problems.append(f"{name} is lost until it is added again: {cause_of(error)}")
