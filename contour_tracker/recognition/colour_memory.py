"""The recogniser that needs no model: a target's colours and textures, and the pattern of its edges."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share
from contour_tracker.measurement.frame import Frame
from contour_tracker.recognition.base import Match, Recogniser
from contour_tracker.recognition.blobs import blobs
from contour_tracker.recognition.cell_classifier import CellClassifier
from contour_tracker.recognition.close_up import CloseUp
from contour_tracker.recognition.exemplar import Exemplar
from contour_tracker.recognition.signature import blend

# Logistic fits to real footage, over the features of `Appraisal`. `python -m tools.experiments.fit` makes them.
PRESENCE = {"constant": -9.7, "likeness": 16.6, "blending": -7.6, "first": 6.7}
IDENTITY = {
    "constant": -19.8,
    "likeness": 4.9,
    "first": 3.2,
    "pattern": 4.4,
    "context": 11,
    "share": 3.7,
    "missed": -2.9,
}
OVERLAP = {"constant": -1.6, "share": 3.4, "missed": -2.1}

_KEYFRAMES = 24
_LIGHTS = 1.0, 0.78, 1.25  # the gains at which the prompt is remembered
_NEW_VIEW = 1.7  # likeness plus pattern: a view that scores less against every keyframe becomes one
_RATE = 0.15  # the share of the recent signature that each sure view replaces
_CANDIDATES, _MOST_CANDIDATES = 3, 12  # that one search scores: less those that could be the target, and in all
_ALIKE = -4.0  # the identity from which a candidate could be the target
_ROUGHLY = 0.35  # of the exemplar must be explained for a place to be scored
_SURELY = 0.7  # the probability from which a cell is inside a closer outline


class Appraisal(NamedTuple):
    """What colour makes of a region.

    Attributes:
        features: Each from 0 to about 1. `likeness` and `first` compare its surface with the likest keyframe's and
            with the prompt's, `pattern` its edges, and `context` its surroundings. `blending` compares its surface
            with its own surroundings. `share` is how much of it the classifier takes for the target, and `missed` how
            much of what the classifier takes lies just outside it.
        probability: Of each of the close-up's cells being on the target.
        signatures: Of its surface, its edges and its surroundings.
    """

    features: Mapping[str, float]
    close_up: CloseUp
    probability: Field
    signatures: tuple[Array, Array, Array]

    def log_odds(self, weights: Mapping[str, float]) -> float:
        return sum(weight * self.features[name] for name, weight in weights.items())


class ColourMemory(Recogniser):
    """A classifier of cells, and keyframes of which the prompt's stay for ever.

    Attributes:
        usual_share: The `share` that the target usually has.
    """

    search_cost, scan_period, slack = 0.0, 0.4, 0.0

    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._classifier = CellClassifier(frame, region, rng)
        views = [CloseUp(frame, region, gain=gain).description() for gain in _LIGHTS]
        self._recent, self._keyframes = views[0][0], [np.array(part) for part in zip(*views, strict=True)]
        self._exemplars = [Exemplar(self._classifier.overview(frame).view, region)]
        self._classifier.revise(frame, region, self._search(frame, region)[1])
        self.usual_share = max(self.verify(frame, region).description.features["share"], 0.3)

    def verify(self, frame: Frame, region: Region) -> Match:
        close_up = CloseUp(frame, region)
        probability = self._classifier.probability(close_up)
        contents, _, surroundings = signatures = close_up.description()
        likeness, pattern, context = (known @ part for known, part in zip(self._keyframes, signatures, strict=True))
        on, off = float(probability[close_up.mask].sum()), float(probability[~close_up.mask].sum())
        area = np.count_nonzero(close_up.mask)
        features = {
            "constant": 1.0,
            "likeness": float(max(likeness.max(), contents @ self._recent)),
            "first": float(likeness[: len(_LIGHTS)].max()),
            "pattern": float(pattern.max()),
            "context": float(max(context.max(), (likeness.max() + pattern.max()) / 2)),
            "blending": float(contents @ surroundings),
            "share": on / area,
            "missed": off / (off + area),
        }
        appraisal = Appraisal(features, close_up, probability, signatures)
        return Match(region, appraisal.log_odds(IDENTITY), math.inf, appraisal)

    def search(self, frame: Frame, target: Region | None = None, is_thorough: bool = True) -> list[Match]:
        """With the `target` known, it also learns the frame, and most of all what it mistook for the target there."""
        found, mistakes = self._search(frame, target)
        if target:
            self._classifier.learn(frame, CloseUp(frame, target), mistakes)
            self._exemplars[1:] = [Exemplar(self._classifier.overview(frame).view, target)]
        return found

    def remember(self, match: Match, rate: float = _RATE) -> None:
        """Follows the target's recent looks, and makes a keyframe of a view that is unlike all that there are."""
        features, _, _, signatures = match.description
        self._recent = blend(self._recent, signatures[0], rate)
        self.usual_share += rate / 4 * (max(features["share"], 0.3) - self.usual_share)
        if self.is_new_view(match):
            self._keep(signatures)

    def is_new_view(self, match: Match) -> bool:
        surface, pattern, _ = match.description.signatures
        return bool((self._keyframes[0] @ surface + self._keyframes[1] @ pattern).max() < _NEW_VIEW)

    def add_view(self, frame: Frame, region: Region) -> None:
        close_up = CloseUp(frame, region)
        self._classifier.learn(frame, close_up, self._classifier.probability(self._classifier.overview(frame)))
        self._keep(close_up.description())

    def inherit(self, earlier: Recogniser) -> None:
        if isinstance(earlier, ColourMemory):
            for signatures in zip(*earlier._keyframes, strict=True):
                self._keep(signatures)

    def _keep(self, signatures: tuple[Array, ...]) -> None:
        surfaces, patterns, _ = keyframes = [np.vstack(pair) for pair in zip(self._keyframes, signatures, strict=True)]
        if len(surfaces) > _KEYFRAMES:
            spare = most_redundant(surfaces @ surfaces.T + patterns @ patterns.T, len(_LIGHTS))
            keyframes = [np.delete(part, spare, axis=0) for part in keyframes]
        self._keyframes = keyframes

    def _search(self, frame: Frame, besides: Region | None) -> tuple[list[Match], Field]:
        """The candidates, and the classifier's probability over the whole image, with NaN on look-alikes."""
        overview = self._classifier.overview(frame)
        probability = self._classifier.probability(overview)
        if besides is not None:
            probability *= ~besides.on(overview.window).mask
        found: list[Match] = []
        for region in islice(blobs(probability, overview.window, self._exemplars[-1].region), _MOST_CANDIDATES):
            found.append(self._outlined(frame, region))
            if sum(match.identity < _ALIKE for match in found) == _CANDIDATES:
                break
        for exemplar in self._exemplars:
            explained, region = exemplar.find(overview.view, besides)
            if explained > _ROUGHLY:
                found.append(self.verify(frame, region))
        found = list(_distinct(found))
        # A look-alike is no mistake: to unlearn it would be to unlearn the target.
        spared = [overview.cells_of(match.region) for match in found if match.identity > _ALIKE]
        return found, np.where(np.any(spared, axis=0), np.nan, probability)

    def _outlined(self, frame: Frame, rough: Region) -> Match:
        """Scores a rough outline, and the one that its close-up gives. The better one stands."""
        first = self.verify(frame, rough)
        _, close_up, probability, _ = first.description
        closer = Region(close_up.window, 8 * (probability - _SURELY))
        closer = closer.within(connected_to(closer.mask, close_up.mask, 0.3))
        return first if closer.empty else max(first, self.verify(frame, closer), key=lambda match: match.identity)


def most_redundant(likeness: Array, first: int = 1) -> int:
    """Of keyframes with these mutual likenesses, the one most like another. The `first` few and the last stay."""
    return first + int(np.where(np.eye(len(likeness), dtype=bool), -np.inf, likeness)[first:-1].max(axis=1).argmax())


def _distinct(found: list[Match]) -> Iterator[Match]:
    """The best first, less those that outline the same thing as a better one."""
    found = sorted(found, key=lambda match: -match.identity)
    for i, one in enumerate(found):
        if all(mutual_share(one.region, other.region) < 0.5 for other in found[:i]):
            yield one
