"""The other targets, as one target sees them."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share, overlap
from contour_tracker.trackers.estimate import Identity

_SAME_OBJECT = 0.7  # the overlap from which two targets lie on one object


class Claim(NamedTuple):
    """Where a target is being tracked."""

    identity: Identity
    region: Region
    confidence: float


class Neighbours:
    """Two targets that lie on one object when they first meet were started so, and may stay so. No others may."""

    def __init__(self) -> None:
        self._is_companion: WeakKeyDictionary[Identity, bool] = WeakKeyDictionary()
        self._own: Claim | None = None
        self._rivals: list[Claim] = []

    @property
    def regions(self) -> list[Region]:
        return [rival.region for rival in self._rivals]

    def meet(self, own: Claim | None, others: Sequence[Claim]) -> None:
        """Takes in the latest claims. `own` is None unless this target is being tracked."""
        for other in others:
            if own and other.identity not in self._is_companion:
                self._is_companion[other.identity] = mutual_share(own.region, other.region) > 0.5
        self._own, self._rivals = own, [other for other in others if not self._is_companion.get(other.identity)]

    def have_taken(self, region: Region) -> bool:
        """Whether a region, at the time of those claims, is another target's object rather than this one's.

        A small target may well lie inside the mask of a large one, as a bag does on its wearer.
        """
        own = self._own
        least = max(overlap(region, own.region), 0.5) if own and self._rivals else 0.5
        return any(
            (rival.confidence, rival.identity.rank) > (own.confidence, own.identity.rank)
            if own and overlap(own.region, rival.region) > _SAME_OBJECT
            else overlap(region, rival.region) > least
            for rival in self._rivals
        )
