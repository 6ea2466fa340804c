"""What happens on every frame: the same in the node, in `track`, in the library, and for tracks that catch up."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

from contour_tracker.arrays import Vector
from contour_tracker.measurement.segmenters.sam2_focus import FINE, HURRIED
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.frames import Tick
from contour_tracker.tracking.groups import Group, choose_groups, uses_sam2
from contour_tracker.tracking.neighbours import Claim
from contour_tracker.tracking.track import Track

T = TypeVar("T")
R = TypeVar("R")


def step(
    tracks: Sequence[Track],
    tick: Tick,
    places: Mapping[Track, Vector],
    scheduler: Scheduler | None = None,
    pool: Executor | None = None,
) -> dict[Track, Exception]:
    """Follows tracks into a frame, and returns the errors of those that failed on it.

    Args:
        tracks: The oldest first.
        tick: The frame.
        places: The pixels at which still objects' places in the world appear.
        scheduler: Shares out the time. Without one, there is time for all.
        pool: Threads that share the work. The results do not depend on them.
    """
    stages, claims = _Stages(pool), _claims(tracks)
    tracked = [track for track in tracks if track.state is State.TRACKING]
    missing = [track for track in tracks if track not in tracked]

    stages.in_turn(tracks, lambda track: track.predict(tick, claims, places.get(track)))
    foreseen = stages.at_once([track for track in tracks if uses_sam2(track)], Track.foresee)
    groups = choose_groups(foreseen, FINE)
    if scheduler:
        groups = groups if scheduler.has_time_for(groups) else choose_groups(foreseen, HURRIED)
        scheduler.admit([track for track in tracks if not track.is_stopped], groups)
    stages.measure(tracks, groups)
    stages.at_once(tracked, lambda track: track.decide(claims))
    stages.in_turn(missing, lambda track: track.decide(_claims(tracks)))  # so that no two find the same object
    for track in tracks:
        track.trail.note(tick.clock, track.estimate, places.get(track))
    return stages.errors


class _Stages:
    """Takes tracks through the stages of a step. A track that fails is stopped, and the others go on."""

    def __init__(self, pool: Executor | None) -> None:
        self._pool = pool
        self.errors: dict[Track, Exception] = {}

    def in_turn(self, tracks: Sequence[Track], stage: Callable[[Track], object]) -> None:
        for track in tracks:
            self._contained(stage, track)

    def at_once(self, tracks: Sequence[Track], stage: Callable[[Track], R | None]) -> dict[Track, R]:
        """The results that are not None."""
        results = self._map(partial(self._contained, stage), tracks)
        return {track: result for track, result in zip(tracks, results, strict=True) if result is not None}

    def measure(self, tracks: Sequence[Track], groups: Sequence[Group]) -> None:
        def together(group: Group) -> None:
            with group.segmented():
                self.in_turn(group.tracks, Track.measure)

        self._map(together, groups)
        self.at_once([track for track in tracks if not any(track in group.tracks for group in groups)], Track.measure)

    def _map(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return list((self._pool.map if self._pool and len(items) > 1 else map)(job, items))

    def _contained(self, stage: Callable[[Track], R], track: Track) -> R | None:
        try:
            return None if track.is_stopped else stage(track)
        except Exception as error:
            self.errors[track] = error
            track.stop()
            return None


def _claims(tracks: Sequence[Track]) -> list[Claim]:
    return [claim for track in tracks if (claim := track.claim)]
