"""What the supervisor remembers of a target, and how well a region of a frame agrees with that."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.portrait import Portrait
from contour_tracker.measurement.recognition import CloseUp, Recogniser
from contour_tracker.measurement.search import blobs
from contour_tracker.measurement.signature import blend

_RATE = 0.1
_FORGET = 3.0
_CANDIDATES = 4
_ACROSS = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]]).T


@dataclass(frozen=True, eq=False)
class Sighting:
    """A region of one frame, as judged against the target."""

    close_up: CloseUp
    probability: Field
    signature: Array
    support: float
    purity: float
    likeness: float
    visible: float
    amount: float
    breadths: Array
    scale: float

    @property
    def region(self) -> Region:
        return self.close_up.region

    def recognised_part(self) -> Region:
        known = self.region.window.take(self.probability, self.close_up.window) > 0.5
        return self.region.within(known)


class Identity:
    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._recogniser = Recogniser(frame, region, rng)
        close_up = CloseUp(frame, region)
        self._first = self._signature = close_up.signature(close_up.mask)
        self._support = self._amount = 1.0
        self._breadths = np.ones(4)
        self._likeness = 0.9
        first = self.inspect(frame, region)
        self._support, self._amount, self._breadths = first.support, first.amount, first.breadths
        self.first = self.inspect(frame, region)
        self._note_surroundings(frame, region)

    def inspect(self, frame: Frame, region: Region) -> Sighting:
        close_up = CloseUp(frame, region)
        probability, signature = self._recogniser.probability(close_up), close_up.signature(close_up.mask)
        support = float(probability[close_up.mask].mean()) + 0.01
        amount = support * region.ellipse.area
        rows, columns = np.nonzero(close_up.mask)
        weights = probability[close_up.mask] + 0.01
        across = np.column_stack([columns, rows]) @ _ACROSS
        across -= weights @ across / weights.sum()
        breadths = close_up.window.step * np.sqrt(weights @ across**2 / weights.sum() + 1 / 12)
        likeness = float(max(signature @ self._signature, signature @ self._first))
        scale = min(float((breadths / self._breadths).max()), 1.0)
        return Sighting(
            close_up,
            probability,
            signature,
            support,
            support / self._support,
            likeness,
            amount / self._amount,
            amount,
            breadths,
            scale,
        )

    def remember(self, sighting: Sighting, dt: float) -> None:
        if sighting.visible > 0.7:
            self._signature = blend(self._signature, sighting.signature, _RATE)
            self._likeness += _RATE * (sighting.likeness - self._likeness)
        shrink = 1 + 0.3 * (sighting.scale - 1)
        self._amount *= shrink**2
        self._breadths = self._breadths * shrink
        rate = _RATE if sighting.amount > self._amount else 1 - math.exp(-dt / _FORGET)
        self._amount += rate * (sighting.amount - self._amount)
        self._breadths = self._breadths + rate * (sighting.breadths - self._breadths)
        self._support += 0.05 * (sighting.support - self._support)

    def fade(self, sighting: Sighting, dt: float) -> None:
        rate = 1 - math.exp(-dt / (3 * _FORGET))
        self._amount += rate * (sighting.amount - self._amount)
        self._breadths = self._breadths + rate * (sighting.breadths - self._breadths)

    def study(self, frame: Frame, sighting: Sighting) -> None:
        self._recogniser.learn(frame, sighting.close_up)
        self._note_surroundings(frame, sighting.region)

    def candidates(self, frame: Frame, besides: Region | None) -> list[Sighting]:
        overview = self._recogniser.overview(frame)
        probability = self._recogniser.probability(overview)
        if besides is not None:
            probability = probability * ~besides.on(overview.window).mask
        found = blobs(probability, overview.window, self._portrait.region)
        return [self.inspect(frame, region) for region in itertools.islice(found, _CANDIDATES)]

    def familiarity(self, frame: Frame) -> float:
        overview = self._recogniser.overview(frame)
        return float(np.clip((overview.signature(overview.view.valid) @ self._scene - 0.84) / 0.06, 0, 1))

    def recognises(self, frame: Frame, sighting: Sighting, familiarity: float) -> bool:
        needed = min(self._likeness, 0.92) - 0.04 - 0.14 * familiarity
        if sighting.likeness > needed:
            return True
        return sighting.likeness > needed - 0.15 and self._portrait.match(frame, sighting.region.centre)[0] > 0.62

    def _note_surroundings(self, frame: Frame, region: Region) -> None:
        overview = self._recogniser.overview(frame)
        self._scene = overview.signature(overview.view.valid)
        self._portrait = Portrait(frame, region)
