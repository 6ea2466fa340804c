"""What happens on every frame: the same in the node, in `track`, in the library, and for tracks that catch up."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor

from contour_tracker.arrays import Vector
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.frames import Tick
from contour_tracker.tracking.neighbours import Claim
from contour_tracker.tracking.track import Track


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
    errors: dict[Track, Exception] = {}

    def for_each(some: Sequence[Track], stage: Callable[[Track], None], pool: Executor | None = None) -> None:
        def contained(track: Track) -> None:
            try:
                stage(track)
            except Exception as error:
                errors[track] = error
                track.stop()

        list((pool.map if pool and len(some) > 1 else map)(contained, [t for t in some if not t.is_stopped]))

    claims = _claims(tracks)
    tracked = [track for track in tracks if track.state is State.TRACKING]
    missing = [track for track in tracks if track not in tracked]

    for_each(tracks, lambda track: track.predict(tick, claims, places.get(track)))
    if scheduler:
        scheduler.admit([track for track in tracks if not track.is_stopped])
    for_each(tracks, Track.measure, pool)
    for_each(tracked, lambda track: track.decide(claims), pool)
    for_each(missing, lambda track: track.decide(_claims(tracks)))  # one by one, so that no two find the same object
    for track in tracks:
        track.trail.note(tick.clock, track.estimate, places.get(track))
    return errors


def _claims(tracks: Sequence[Track]) -> list[Claim]:
    return [claim for track in tracks if (claim := track.claim)]
