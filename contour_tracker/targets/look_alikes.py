"""Things that look like a target but were seen beside it, and so are not it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.targets.identity import Sighting

_KEPT = 8
_PATIENCE = 0.5


@dataclass(eq=False)
class _LookAlike:
    position: Vector
    size: float
    signature: Array
    likeness: float
    velocity: Vector = field(default_factory=lambda: np.zeros(2))
    unseen: float = 0.0

    def distance(self, sighting: Sighting) -> float:
        return math.dist(self.position + self.unseen * self.velocity, sighting.region.centre) / self.size

    def see(self, sighting: Sighting) -> None:
        if self.unseen:
            self.velocity += 0.6 * ((sighting.region.centre - self.position) / self.unseen - self.velocity)
        self.position, self.unseen = sighting.region.centre, 0.0
        if sighting.likeness > self.likeness:
            self.size, self.signature, self.likeness = sighting.region.size, sighting.signature, sighting.likeness

    def differs_from(self, sighting: Sighting) -> bool:
        return sighting.likeness > min(self.likeness + 0.06, float(sighting.signature @ self.signature) + 0.12)


class LookAlikes:
    def __init__(self) -> None:
        self._known: list[_LookAlike] = []

    def advance(self, dt: float) -> None:
        for known in self._known:
            known.unseen += dt

    def follow(self, sightings: Sequence[Sighting]) -> list[Sighting]:
        """Finds the look-alikes among a frame's sightings, and returns the rest."""
        rest, waiting = list(sightings), [k for k in self._known if k.unseen < _PATIENCE]
        pairs = [(k.distance(s), k, s) for k in waiting for s in rest if s.signature @ k.signature > 0.65]
        for distance, known, sighting in sorted(pairs, key=lambda pair: pair[0]):
            if distance < 1.2 and known in waiting and sighting in rest:
                known.see(sighting)
                waiting.remove(known)
                rest.remove(sighting)
        return rest

    def add(self, sighting: Sighting) -> None:
        missing = [k for k in self._known if k.unseen and sighting.signature @ k.signature > 0.8]
        if missing:
            self._known.remove(missing[0])
        region = sighting.region
        self._known.append(_LookAlike(region.centre, region.size, sighting.signature, sighting.likeness))
        self._known = sorted(self._known, key=lambda known: -known.likeness)[:_KEPT]

    def could_be(self, sighting: Sighting) -> bool:
        return any(known.unseen and not known.differs_from(sighting) for known in self._known)
