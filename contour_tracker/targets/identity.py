"""What the supervisor remembers of a target, by which it judges regions and searches frames."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import shape_overlap, share_on
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.portrait import Portrait
from contour_tracker.measurement.recognition import CloseUp, Recogniser
from contour_tracker.measurement.search import blobs
from contour_tracker.measurement.signature import blend
from contour_tracker.targets.sighting import Bulk, Sighting

_RATE = 0.1  # the share of the memory that a clean sighting replaces
_SHRINK_RATE = 0.3  # at which the usual size follows a target that gets smaller in every direction
_FORGET, _FORGET_HIDDEN = 3.0, 10.0  # seconds in which a missing part is forgotten, while tracked and while occluded
_CANDIDATES, _MOST_CANDIDATES = 3, 12  # that one search inspects: less those that are alike, and in all

_FIRST_LIKENESS, _MOST_LIKENESS = 0.88, 0.92  # to expect of the target itself: at first, and however still it stands
_GREY = 1.5  # without colour all things are more alike, so a shortfall counts for this much more
_OTHER_SCENE, _SAME_SCENE = 0.87, 0.92  # likenesses of two whole images
_STRICT, _WARY, _LENIENT = 0.04, 0.05, 0.17  # shortfalls allowed: in a new scene, and with much or little clutter
_CLUTTER_MARGIN, _CLUTTER_FADE = 0.04, 0.0015  # the second is per search
_ROUGHLY, _SAME_PICTURE = 0.35, 0.6  # shares of the portrait explained: in the overview, and in a close-up
_OTHER_COLOUR = 0.35  # the shortfall from which the same pattern of brightness is no copy
_SAME_SURFACE, _SAME_OUTLINE, _SMALLEST = 0.15, 0.8, 0.15  # the shortfall, overlap and visible share of a plain copy
_LEAST_SHADE, _MOST_SHADE, _SHADE_DOUBT = 0.05, 0.6, 0.04  # logarithms of a gain, and the likeness that it costs
_HALO = 0.9  # the probability up to which a cell at a candidate's edge may only be near the target
_SLACK = 4  # cells of a close-up by which the overview may be off
_BARE, _BLENDS = 0.6, 0.75  # likenesses of an empty place to its surroundings: as they were, and as they are
_UNDISTURBED = 8  # grey levels


class Identity:
    """A target's look, size and surroundings. It is kept apart from the method's model, so that it can check that.

    Attributes:
        first: The sighting on the first frame.
        first_candidates: What else looked like the target there.
    """

    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._recogniser = Recogniser(frame, region, rng)
        close_up = CloseUp(frame, region)
        self._first_signature = self._signature = close_up.contents()
        self._likeness, self._clutter = _FIRST_LIKENESS, 1.0
        self._scale = 1.0 if frame.is_colour else _GREY
        self._usual = Bulk.of(close_up, self._recogniser.probability(close_up))
        self._note_scene(frame, close_up)
        self.first_candidates = self.candidates(frame, besides=region)
        self._recogniser.revise(frame, region, self._mistakes)
        self._usual = Bulk.of(close_up, self._recogniser.probability(close_up))
        self.first = self.inspect(frame, region)

    @property
    def size(self) -> float:
        """The root of the target's usual area."""
        return math.sqrt(self._usual.area / self._usual.share)

    def inspect(self, frame: Frame, region: Region) -> Sighting:
        close_up = CloseUp(frame, region)
        probability, signature = self._recogniser.probability(close_up), close_up.contents()
        bulk, first_likeness = Bulk.of(close_up, probability), float(signature @ self._first_signature)
        likeness = self._likeness_of(signature)
        return Sighting(
            region,
            close_up,
            probability,
            signature,
            bulk,
            likeness,
            first_likeness,
            blending=float(signature @ close_up.surroundings()),
            shortfall=self._shortfall(likeness),
            purity=bulk.share / self._usual.share,
            visible=bulk.area / self._usual.area,
        )

    def candidates(self, frame: Frame, besides: Region | None = None) -> list[Sighting]:
        """Searches the whole image, or all but a region of it."""
        overview = self._recogniser.overview(frame)
        probability = self._recogniser.probability(overview)
        if besides is not None:
            probability *= ~besides.on(overview.window).mask
        sightings: list[Sighting] = []
        for region in blobs(probability, overview.window, self._portraits[0].region):
            sightings.append(self._look_closer(frame, region))
            if sum(not s.alike for s in sightings) == _CANDIDATES or len(sightings) == _MOST_CANDIDATES:
                break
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
        inside = now.contents()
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
            self._usual = Bulk(share + _RATE / 2 * (sighting.bulk.share - share), area * scale**2, breadths * scale)
        grown = sighting.bulk.area > self._usual.area
        self._resize(sighting, _RATE * min(sighting.purity, 1) ** 2 if grown else dt / _FORGET)

    def get_used_to(self, sighting: Sighting, dt: float) -> None:
        """Lets a part that is all there has been for long become the whole, or an end-on view would stay OCCLUDED."""
        self._resize(sighting, dt / _FORGET_HIDDEN)

    def take_size_of(self, sighting: Sighting) -> None:
        """Takes a sighting to be the whole target, which has come back nearer or further away."""
        self._resize(sighting, 1.0)

    def study(self, frame: Frame, sighting: Sighting) -> None:
        """Learns a clean sighting against the whole frame, which has just been searched besides it."""
        self._recogniser.learn(frame, sighting.close_up, self._mistakes)
        self._note_scene(frame, sighting.close_up)

    def note_clutter(self, sightings: Sequence[Sighting]) -> None:
        """Takes in things that are not the target. A lost target must outdo them, short of copies, to be recognised."""
        self._clutter = min([self._clutter + _CLUTTER_FADE, *(s.shortfall for s in sightings if not s.portrayed)])

    def _look_closer(self, frame: Frame, region: Region) -> Sighting:
        """Judges what a search has outlined roughly. One that is not much like the target may do better trimmed."""
        sighting = self._in_its_own_light(self.inspect(frame, region))
        if not sighting.plausible and sighting.visible > 1 and not (part := sighting.recognised_part(_HALO)).empty:
            trimmed = self._in_its_own_light(self.inspect(frame, part))
            sighting = trimmed if trimmed.plausible else sighting
        return self._by_outline(sighting)

    def _in_its_own_light(self, sighting: Sighting) -> Sighting:
        """Judges a sighting again as if it were as bright as the target: elsewhere, the light is another."""
        gain = self._brightness / max(sighting.close_up.brightness(), 1)
        if not (sighting.pure and _LEAST_SHADE < abs(math.log(gain)) < _MOST_SHADE):
            return sighting
        likeness = self._likeness_of(sighting.close_up.contents_lit_by(gain)) - _SHADE_DOUBT
        return replace(sighting, shortfall=min(sighting.shortfall, self._shortfall(likeness)))

    def _likeness_of(self, signature: Array) -> float:
        return float(max(signature @ self._signature, signature @ self._first_signature))

    def _shortfall(self, likeness: float) -> float:
        return self._scale * (min(self._likeness, _MOST_LIKENESS) - likeness)

    def _by_outline(self, sighting: Sighting) -> Sighting:
        """A plain object has no pattern to be known by. Its surface and its outline together serve for one."""
        same = sighting.shortfall < _SAME_SURFACE and sighting.pure and sighting.visible > _SMALLEST
        same = same and shape_overlap(sighting.region, self._portraits[1].region) > _SAME_OUTLINE
        return replace(sighting, portrayed=True) if same else sighting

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
        self._usual = Bulk(share, area + rate * (new_area - area), breadths + rate * (new_breadths - breadths))

    def _note_scene(self, frame: Frame, close_up: CloseUp) -> None:
        overview = self._recogniser.overview(frame)
        self._scene = overview.signature(overview.view.valid)
        self._brightness = max(close_up.brightness(), 1)
        self._portraits = [Portrait(scan.view, close_up.region) for scan in (overview, close_up)]
