"""Shares a frame's time among tracks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from contour_tracker.tracking.groups import Group, uses_sam2
from contour_tracker.tracking.track import Track

DEFAULT_BUDGET = 10.0

_PAUSE = 4  # frames from one track's turn at scanning to the next one's, while any is deferred


@dataclass
class Load:
    """Over some `frames`: the segmentations that were `due`, those of them that were `deferred`, and the time taken."""

    frames: int = 0
    due: int = 0
    deferred: int = 0
    seconds: float = 0.0


class Scheduler:
    """Says what each track may spend on a frame.

    Attributes:
        budget: The recogniser's queries for each second of video, over all tracks.
        frame_budget: The seconds for segmenting one frame, or None if there is time for all, as in a recording.
    """

    def __init__(self, budget: float = DEFAULT_BUDGET) -> None:
        self.budget = budget
        self.frame_budget: float | None = None
        self._credit, self._is_late = 0.0, False
        self._frames = self._deferred = 0
        self._waits: WeakKeyDictionary[Track, int] = WeakKeyDictionary()  # frames, for the tracks that were deferred
        self._load = Load()

    def has_time_for(self, groups: Sequence[Group]) -> bool:
        return self.frame_budget is None or sum(group.seconds for group in groups) <= self.frame_budget

    def admit(self, tracks: Sequence[Track], groups: Sequence[Group]) -> None:
        """Chooses the tracks that may be segmented on this frame. The others are propagated.

        Args:
            tracks: All that are running.
            groups: The passes of SAM 2 that are due among them.
        """
        if self.frame_budget is None or not tracks:
            return
        if uses_sam2(tracks[0]):
            due, deferred = [track for group in groups for track in group.tracks], self._beyond_budget(groups)
        else:
            due, deferred = [track for track in tracks if track.urgency >= 1], self._while_late(tracks)
        for track in tracks:
            track.may_segment = track not in deferred
        self._waits = WeakKeyDictionary({track: self._waits.get(track, 0) + 1 for track in due if track in deferred})
        self._load.due += len(due)
        self._load.deferred += len(self._waits)

    def collect_load(self) -> Load:
        """That since the last call."""
        load, self._load = self._load, Load()
        return load

    def settle(self, tracks: Sequence[Track], dt: float, seconds: float = 0.0) -> None:
        """Counts what the tracks have spent on a frame, which came `dt` after the last and took so many `seconds`."""
        queries = [track.reid.queries for track in tracks]
        self._credit = min(self._credit + dt * self.budget, self.budget) - sum(own.spent for own in queries)
        for own in queries:  # all that are due go together, so that the tokens of one whole frame serve them all
            own.allowed, own.may_borrow = self._credit > 0, self._credit > -self.budget
            own.may_scan, own.spent = True, 0.0
        self._is_late = self.frame_budget is not None and seconds > self.frame_budget
        self._load.frames += 1
        self._load.seconds += seconds

    def _beyond_budget(self, groups: Sequence[Group]) -> list[Track]:
        """The tracks whose passes do not fit. The first in line always gets its pass, so that none starves."""
        assert self.frame_budget is not None
        left, deferred = self.frame_budget, []
        for rank, group in enumerate(sorted(groups, key=lambda group: min(map(self._place_in_line, group.tracks)))):
            if rank and group.seconds > left:
                deferred += group.tracks
            else:
                left -= group.seconds
        return deferred

    def _while_late(self, tracks: Sequence[Track]) -> list[Track]:
        """The other segmenters' costs vary, so each late frame defers one more track, up to half of them."""
        self._deferred = min(max(self._deferred + (1 if self._is_late else -1), 0), len(tracks) // 2)
        self._take_turns_at_scanning(tracks)
        line = sorted(tracks, key=self._place_in_line)
        return line[len(line) - self._deferred :]

    def _place_in_line(self, track: Track) -> tuple[bool, int, float]:
        """First come the tracks that a detector doubts, then those that have waited longest, then the most urgent."""
        return math.isfinite(track.urgency), -self._waits.get(track, 0), -track.urgency

    def _take_turns_at_scanning(self, tracks: Sequence[Track]) -> None:
        """Without DINOv2, the scans for distractors run within the frame's own time."""
        self._frames, pause = self._frames + 1, _PAUSE if self._deferred else 1
        for turn, queries in enumerate(track.reid.queries for track in tracks):
            if not queries.recogniser.search_cost:
                queries.may_scan = self._frames % (pause * len(tracks)) == pause * turn
