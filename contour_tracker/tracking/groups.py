"""Which tracks are segmented together. Those that touch share one crop of SAM 2, and compete for its pixels."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.measurement.segmenters.sam2_focus import HURRIED, Detail, Focus, shared_focus, shared_square
from contour_tracker.measurement.segmenters.sam2_together import Member, segment_together
from contour_tracker.measurement.shared_crops import touching_sets
from contour_tracker.tracking.requests import cause_of
from contour_tracker.tracking.track import Track

_NEARLY_DUE = 0.5  # the urgency from which a track is segmented early, along with a neighbour that is due

logger = logging.getLogger(__name__)

Foreseen = tuple[Frame, Region]


class Group:
    """One track or more that are due for one pass of SAM 2."""

    def __init__(self, frame: Frame, members: Mapping[Track, Member], detail: Detail) -> None:
        self.tracks, self._members, self._frame = list(members), list(members.values()), frame
        self._first, self._detail = self._members[0].segmenter, detail

    @property
    def seconds(self) -> float:
        """How long the pass is expected to take."""
        return self._focus.cost * self._first.network.passes.seconds

    @contextmanager
    def segmented(self) -> Iterator[None]:
        """Makes the shared pass, if the budget has room for it. The tracks are to be measured within."""
        if not all(track.may_segment for track in self.tracks):
            yield
            return
        with self._first.network.passes.timed(self._focus.cost):
            if len(self.tracks) > 1:
                self._share()
            yield

    @cached_property
    def _focus(self) -> Focus:
        if len(self._members) > 1:
            targets = [member.expected for member in self._members]
            return shared_focus(targets, self._frame.shape, self._first.size, self._detail)
        _, expected, neighbours = self._members[0]
        return self._first.focus(expected, self._frame.shape, neighbours, is_trusted=True)

    def _share(self) -> None:
        """After a fault, each track looks for itself, so that only the one which has caused it fails."""

        def are_rivals(i: int, j: int) -> bool:
            return self.tracks[i].neighbours.is_rival(self.tracks[j])

        try:
            for track in self.tracks:
                track.pipeline.propagator.hasten()
            segment_together(self._frame, self._members, self._focus, are_rivals, self._detail is HURRIED)
        except Exception as error:
            logger.warning("Segmented some neighbours one by one, since %s", cause_of(error))


def uses_sam2(track: Track) -> bool:
    return isinstance(track.pipeline.method.segmenter, Sam2Segmenter)


def choose_groups(foreseen: Mapping[Track, Foreseen], detail: Detail) -> list[Group]:
    """The passes that are due among some tracks that use SAM 2, each given with its frame and its expected region."""
    tracks = [track for track in foreseen if track.pipeline.urgency >= _NEARLY_DUE]
    members, frames = [_member(track, foreseen[track][1]) for track in tracks], [foreseen[track][0] for track in tracks]

    def may_share(some: Sequence[int]) -> bool:
        first, frame = members[some[0]].segmenter, frames[some[0]]
        if not all(frames[i].image is frame.image and members[i].segmenter.may_share_with(first) for i in some):
            return False
        square = shared_square([members[i].expected for i in some], frame.shape, first.size, detail)
        return square.size <= detail.most * first.size

    return [
        Group(frames[some[0]], {tracks[i]: members[i] for i in some}, detail)
        for some in touching_sets([member.expected.region.box for member in members], may_share)
        if any(tracks[i].pipeline.urgency >= 1 for i in some)
    ]


def _member(track: Track, foreseen: Region) -> Member:
    segmenter = track.pipeline.method.segmenter
    assert isinstance(segmenter, Sam2Segmenter)
    return Member(segmenter, segmenter.expected(foreseen), track.neighbours.regions)
