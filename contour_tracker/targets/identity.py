"""What the supervisor remembers of a target, and how well a region of a frame agrees with that."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import share_on
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.portrait import Portrait
from contour_tracker.measurement.recognition import CloseUp, Recogniser
from contour_tracker.measurement.search import blobs
from contour_tracker.measurement.signature import blend

_RATE = 0.1  # the share of the memory that a clean sighting replaces
_SHRINK_RATE = 0.3  # at which the usual size follows a target that gets smaller in every direction
_FORGET, _FORGET_HIDDEN = 3.0, 10.0  # seconds in which a missing part is forgotten, while tracked and while occluded
_CANDIDATES = 3  # the most that one search inspects
_ACROSS = np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(4) * math.pi / 4]).T

_FIRST_LIKENESS, _MOST_LIKENESS = 0.88, 0.92  # to expect of the target itself: at first, and however still it stands
_OTHER_SCENE, _SAME_SCENE = 0.87, 0.92  # likenesses of two whole images
_STRICT, _WARY, _LENIENT = 0.04, 0.05, 0.17  # shortfalls allowed: in a new scene, and with much or little clutter
_CLUTTER_MARGIN, _CLUTTER_FADE = 0.04, 0.0015  # the second is per search
_PLAUSIBLE = 0.25  # the shortfall up to which a sighting is worth a closer look
_ROUGHLY, _SAME_PICTURE = 0.35, 0.6  # shares of the portrait explained: in the overview, and in a close-up
_OTHER_COLOUR = 0.35  # the shortfall from which the same pattern of brightness is no copy
_SLACK = 4  # cells of a close-up by which the overview may be off
_BARE, _BLENDS = 0.6, 0.75  # likenesses of an empty place to its surroundings: as they were, and as they are
_UNDISTURBED = 8  # grey levels
_ALIKE, _ALIKE_SHARE = 0.06, 0.35  # the most shortfall and the least visible share of a look-alike


class _Bulk(NamedTuple):
    """The part of a region that the recogniser takes for the target: its share, area, and spread in four directions."""

    share: float
    area: float
    breadths: Array


@dataclass(frozen=True, eq=False)
class Sighting:
    """A region of one frame, judged against the target.

    Attributes:
        close_up: The picture that it was judged on.
        probability: Of each of the close-up's cells being on the target.
        likeness: Of the region's signature to the target's.
        first_likeness: Of that to the signature on the first frame.
        blending: The likeness of the region to what lies around it.
        shortfall: The likeness that the target usually reaches, less this one.
        purity: The share of the region that looks like the target, over the usual share.
        visible: The area that looks like the target, over the usual area.
        portrayed: Whether a search found the target's very pattern there.
    """

    region: Region
    close_up: CloseUp
    probability: Field
    signature: Array
    bulk: _Bulk
    likeness: float
    first_likeness: float
    blending: float
    shortfall: float
    purity: float
    visible: float
    portrayed: bool = False

    @property
    def extent(self) -> float:
        """The region's area over the usual area."""
        return self.visible / self.purity

    @property
    def clean(self) -> bool:
        """Whether it is fit to learn from: it holds most of the target and little else."""
        return min(self.visible, self.purity) > 0.65 and self.extent < 1.5

    @property
    def sure(self) -> bool:
        """Whether it is the target beyond doubt, so that what else is in view is not."""
        return self.visible > 0.5 and self.purity > 0.6 and self.shortfall < 0.13

    @property
    def overreaches(self) -> bool:
        """Whether, though little of the target shows, a shape prior has carried the outline on over the cover."""
        return self.extent > 0.5 and self.shortfall > 0.1

    @property
    def plausible(self) -> bool:
        return self.portrayed or self.shortfall < _PLAUSIBLE

    @property
    def alike(self) -> bool:
        """Whether, if it is not the target, it could pass for it."""
        return self.portrayed or (self.visible > _ALIKE_SHARE and self.shortfall < _ALIKE)

    def excused(self) -> "Sighting":
        """The same on a frame that may have changed the target's look: what is whole and stands out is taken for it."""
        if self.clean or not 0.7 < self.extent < 2.5 or self.shortfall > 0.3 or self.blending > 0.7:
            return self
        return replace(self, purity=max(self.purity, 0.7), visible=max(self.purity, 0.7) * min(self.extent, 1.4))

    def recognised_part(self) -> Region:
        return self.region.within(self.region.window.take(self.probability, self.close_up.window) > 0.5)


class Identity:
    """A target's look, size and surroundings. It is kept apart from the method's model, so that it can check that.

    Attributes:
        first: The sighting on the first frame.
        first_candidates: What else looked like the target there.
    """

    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._recogniser = Recogniser(frame, region, rng)
        close_up = CloseUp(frame, region)
        self._first_signature = self._signature = close_up.signature(close_up.mask)
        self._likeness, self._clutter = _FIRST_LIKENESS, 1.0
        self._usual = _bulk(close_up, self._recogniser.probability(close_up))
        self._note_scene(frame, close_up)
        self.first_candidates = self.candidates(frame, besides=region)
        self._recogniser.revise(frame, region, self._mistakes)
        self._usual = _bulk(close_up, self._recogniser.probability(close_up))
        self.first = self.inspect(frame, region)

    @property
    def size(self) -> float:
        """The root of the target's usual area."""
        return math.sqrt(self._usual.area / self._usual.share)

    def inspect(self, frame: Frame, region: Region) -> Sighting:
        close_up = CloseUp(frame, region)
        probability, signature = self._recogniser.probability(close_up), close_up.signature(close_up.mask)
        bulk, first_likeness = _bulk(close_up, probability), float(signature @ self._first_signature)
        likeness = max(float(signature @ self._signature), first_likeness)
        return Sighting(
            region,
            close_up,
            probability,
            signature,
            bulk,
            likeness,
            first_likeness,
            blending=float(signature @ close_up.surroundings()),
            shortfall=min(self._likeness, _MOST_LIKENESS) - likeness,
            purity=bulk.share / self._usual.share,
            visible=bulk.area / self._usual.area,
        )

    def candidates(self, frame: Frame, besides: Region | None = None) -> list[Sighting]:
        """Searches the whole image, or all but a region of it."""
        overview = self._recogniser.overview(frame)
        probability = self._recogniser.probability(overview)
        if besides is not None:
            probability *= ~besides.on(overview.window).mask
        found = blobs(probability, overview.window, self._portraits[0].region)
        sightings = [self.inspect(frame, region) for region in itertools.islice(found, _CANDIDATES)]
        match, place = self._portraits[0].find(overview.view, besides)
        if match > _ROUGHLY and (copy := self._copy_near(frame, place)):
            sightings = [copy, *(s for s in sightings if share_on(s.region, copy.region) < 0.5)]
        # A look-alike is no mistake: to unlearn it would be to unlearn the target.
        spared = [overview.cells_of(s.region) for s in sightings if s.alike]
        self._mistakes = np.where(np.any(spared, axis=0), np.nan, probability)
        return sightings

    def recognises(self, sighting: Sighting, familiarity: float) -> bool:
        """Whether a sighting with no track behind it is good enough to be the target. A new scene raises the bar."""
        allowed = min(max(self._clutter - _CLUTTER_MARGIN, _WARY), _LENIENT)
        return sighting.portrayed or sighting.shortfall < _STRICT + familiarity * (allowed - _STRICT)

    def familiarity(self, frame: Frame) -> float:
        """From 1 for the scene in which the target was last studied, to 0 for another."""
        overview = self._recogniser.overview(frame)
        likeness = overview.signature(overview.view.valid) @ self._scene
        return float(np.interp(likeness, (_OTHER_SCENE, _SAME_SCENE), (0, 1)))

    def is_bare(self, frame: Frame, last: Sighting) -> bool:
        """Whether the place of an earlier sighting now shows background, and not something that has come in front."""
        then, now = last.close_up, CloseUp(frame, last.close_up.region)
        inside = now.signature(now.mask)
        change = np.abs(now.view.grey.astype(int) - then.view.grey)[~then.mask]
        undisturbed = 2 * np.count_nonzero(change < _UNDISTURBED) > change.size
        return bool(inside @ then.surroundings() > _BARE or (undisturbed and inside @ now.surroundings() > _BLENDS))

    def remember(self, sighting: Sighting, dt: float) -> None:
        """Takes in a sighting of the tracked target. Cover shrinks it one way, and distance in all."""
        share, area, breadths = self._usual
        if sighting.clean:
            self._signature = blend(self._signature, sighting.signature, _RATE)
            self._likeness += _RATE * (sighting.likeness - self._likeness)
            scale = 1 + _SHRINK_RATE * min(float((sighting.bulk.breadths / breadths).max()) - 1, 0)
            self._usual = _Bulk(share + _RATE / 2 * (sighting.bulk.share - share), area * scale**2, breadths * scale)
        grown = sighting.bulk.area > self._usual.area
        self._resize(sighting, _RATE * min(sighting.purity, 1) ** 2 if grown else dt / _FORGET)

    def get_used_to(self, sighting: Sighting, dt: float) -> None:
        """Lets a part that is all there has been for long become the whole, or an end-on view would stay OCCLUDED."""
        self._resize(sighting, dt / _FORGET_HIDDEN)

    def study(self, frame: Frame, sighting: Sighting) -> None:
        """Learns a clean sighting against the whole frame, which has just been searched besides it."""
        self._recogniser.learn(frame, sighting.close_up, self._mistakes)
        self._note_scene(frame, sighting.close_up)

    def note_clutter(self, sightings: Sequence[Sighting]) -> None:
        """Takes in things that are not the target. A lost target must outdo them to be recognised."""
        self._clutter = min([self._clutter + _CLUTTER_FADE, *(sighting.shortfall for sighting in sightings)])

    def _copy_near(self, frame: Frame, place: Region) -> Sighting | None:
        """The sighting of what has the target's very pattern, if a closer look finds that near a place."""
        portrait = self._portraits[1]
        own = portrait.window.shifted(place.centre - portrait.region.centre)
        x, y = own.origin - _SLACK * own.step
        match, region = portrait.find(
            frame.view(Window(x, y, own.step, own.width + 2 * _SLACK, own.height + 2 * _SLACK))
        )
        if match < _SAME_PICTURE:
            return None
        sighting = self.inspect(frame, region)
        return replace(sighting, portrayed=True) if sighting.shortfall < _OTHER_COLOUR else None

    def _resize(self, sighting: Sighting, rate: float) -> None:
        share, area, breadths = self._usual
        _, new_area, new_breadths = sighting.bulk
        self._usual = _Bulk(share, area + rate * (new_area - area), breadths + rate * (new_breadths - breadths))

    def _note_scene(self, frame: Frame, close_up: CloseUp) -> None:
        overview = self._recogniser.overview(frame)
        self._scene = overview.signature(overview.view.valid)
        self._portraits = [Portrait(scan.view, close_up.region) for scan in (overview, close_up)]


def _bulk(close_up: CloseUp, probability: Field) -> _Bulk:
    weights = probability[close_up.mask] + 0.01  # never all zero
    total, across = float(weights.sum()), np.argwhere(close_up.mask) @ _ACROSS
    variances = weights @ (across - weights @ across / total) ** 2 / total + 1 / 12  # with a cell's own
    share = total / len(weights)
    return _Bulk(share, share * close_up.region.ellipse.area, close_up.window.step * np.sqrt(variances))
