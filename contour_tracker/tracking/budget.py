"""Shares a frame's time among tracks."""

from collections.abc import Sequence

from contour_tracker.models.weights import SAM2
from contour_tracker.tracking.track import Track

DEFAULT_BUDGET = 10.0

_PAUSE = 4  # frames from one track's turn at scanning to the next one's, while any is deferred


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

    def admit(self, tracks: Sequence[Track]) -> None:
        """Chooses the tracks that may be segmented on this frame. The others are propagated."""
        if self.frame_budget is None or not tracks:
            return
        setup = tracks[0].appearance.setup
        if setup.model.sam2 and setup.segmenter == SAM2.name:
            count = max(int(self.frame_budget / setup.model.sam2.passes.seconds), 1)
        else:  # the other segmenters' costs vary, so each late frame defers one more track, up to half of them
            self._deferred = min(max(self._deferred + (1 if self._is_late else -1), 0), len(tracks) // 2)
            count = len(tracks) - self._deferred
            self._take_turns_at_scanning(tracks)
        for rank, track in enumerate(sorted(tracks, key=lambda track: -track.urgency)):
            track.may_segment = rank < count

    def settle(self, tracks: Sequence[Track], dt: float, seconds: float = 0.0) -> None:
        """Counts what the tracks have spent on a frame, which came `dt` after the last and took so many `seconds`."""
        queries = [track.reid.queries for track in tracks]
        self._credit = min(self._credit + dt * self.budget, self.budget) - sum(own.spent for own in queries)
        for own in queries:  # all that are due go together, so that the tokens of one whole frame serve them all
            own.allowed, own.may_scan, own.spent = self._credit > 0, True, 0.0
        self._is_late = self.frame_budget is not None and seconds > self.frame_budget

    def _take_turns_at_scanning(self, tracks: Sequence[Track]) -> None:
        """Without DINOv2, the scans for distractors run within the frame's own time."""
        self._frames, pause = self._frames + 1, _PAUSE if self._deferred else 1
        for turn, queries in enumerate(track.reid.queries for track in tracks):
            if not queries.recogniser.search_cost:
                queries.may_scan = self._frames % (pause * len(tracks)) == pause * turn
