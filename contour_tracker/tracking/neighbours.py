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


class Neighbours:
    """The other tracks, as one track sees them.

    A user may start two tracks on one object, such as a person and their coat. So a track that overlaps this one when
    they first meet is a companion, and is ignored from then on. Every other track is a rival.
    """

    def __init__(self) -> None:
        self._is_companion: WeakKeyDictionary[object, bool] = WeakKeyDictionary()
        self._claims: list[Claim] = []  # its own and its rivals', the oldest track's first
        self._own: Claim | None = None

    @property
    def regions(self) -> list[Region]:
        """Those of the rivals."""
        return [claim.region for claim in self._claims if claim is not self._own]

    def is_rival(self, owner: object) -> bool:
        return not self._is_companion.get(owner)

    def meet(self, owner: object, shape: Shape, claims: Sequence[Claim]) -> None:
        """Takes in the claims of all the tracks that are TRACKING, the oldest first. One may be the owner's."""
        claims = [claim._replace(region=rescale_region(claim.region, claim.shape, shape)) for claim in claims]
        self._own = own = next((claim for claim in claims if claim.owner is owner), None)
        for other in claims:
            if own and other is not own and other.owner not in self._is_companion:
                self._is_companion[other.owner] = mutual_share(own.region, other.region) > 0.5
        self._claims = [claim for claim in claims if self.is_rival(claim.owner)]

    def could_hide(self, region: Region) -> bool:
        """Whether an object that is expected in a region may be behind a rival's."""
        return any(share_on(region, rival) > _HIDING for rival in self.regions)

    def have_taken(self, region: Region) -> bool:
        """Whether a region, at the time of those claims, is a rival's object rather than this track's.

        Of two tracks that have come to lie on one object, the surer keeps it, or else the older. Otherwise, the region
        is a rival's if it overlaps that rival's claim by over a half, and more than it does this track's own.
        """
        own = self._own
        if not self.regions:
            return False
        if own is None:
            return any(overlap(region, rival) > 0.5 for rival in self.regions)
        least = max(overlap(region, own.region), 0.5)
        ranked = sorted(self._claims, key=lambda claim: -claim.confidence)
        return any(
            ranked.index(rival) < ranked.index(own)
            if overlap(own.region, rival.region) > _SAME_OBJECT
            else overlap(region, rival.region) > least
            for rival in ranked
            if rival is not own
        )
