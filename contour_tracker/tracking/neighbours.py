"""Keeps two tracks from following the same object."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from contour_tracker.arrays import Shape
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share, overlap, share_on
from contour_tracker.tracking.rescaling import rescale_region

_SAME_OBJECT = 0.7  # the overlap from which two tracks lie on one object
_HIDING = 0.2  # the share of a region that must lie on a rival's


class Claim(NamedTuple):
    """The region that a track, its `owner`, is following on an image of some `shape`."""

    owner: object
    region: Region
    shape: Shape
    confidence: float


class _Rival(NamedTuple):
    region: Region
    has_priority: bool  # it is the surer of the two, or else the older


class Neighbours:
    """The other tracks, as one track sees them. It keeps none of them alive, so a removed track is freed at once.

    A user may start two tracks on one object, such as a person and their coat. So a track that overlaps this one when
    they first meet is a companion, and is ignored from then on. Every other track is a rival.
    """

    def __init__(self) -> None:
        self._is_companion: WeakKeyDictionary[object, bool] = WeakKeyDictionary()
        self._rivals: list[_Rival] = []
        self._own: Region | None = None

    @property
    def regions(self) -> list[Region]:
        """Those of the rivals."""
        return [rival.region for rival in self._rivals]

    def is_rival(self, owner: object) -> bool:
        return not self._is_companion.get(owner)

    def meet(self, owner: object, shape: Shape, claims: Sequence[Claim]) -> None:
        """Takes in the claims of all the tracks that are TRACKING, the oldest first. One may be the owner's."""
        regions = {claim.owner: rescale_region(claim.region, claim.shape, shape) for claim in claims}
        ranking = [claim.owner for claim in sorted(claims, key=lambda claim: -claim.confidence)]
        self._own = own = regions.pop(owner, None)
        ahead = set(ranking[: ranking.index(owner)] if own else ranking)
        for other, region in regions.items():
            if own and other not in self._is_companion:
                self._is_companion[other] = mutual_share(own, region) > 0.5
        self._rivals = [_Rival(region, other in ahead) for other, region in regions.items() if self.is_rival(other)]

    def could_hide(self, region: Region) -> bool:
        """Whether an object that is expected in a region may be behind a rival's."""
        return any(share_on(region, rival) > _HIDING for rival in self.regions)

    def have_taken(self, region: Region) -> bool:
        """Whether a region, at the time of those claims, is a rival's object rather than this track's.

        Of two tracks that have come to lie on one object, the surer keeps it, or else the older. Otherwise, the region
        is a rival's if it overlaps that rival's claim by over a half, and more than it does this track's own.
        """
        own = self._own
        if not self._rivals:
            return False
        least = max(overlap(region, own), 0.5) if own else 0.5
        return any(
            has_priority if own and overlap(own, theirs) > _SAME_OBJECT else overlap(region, theirs) > least
            for theirs, has_priority in self._rivals
        )
