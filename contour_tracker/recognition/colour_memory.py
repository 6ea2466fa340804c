"""What the footage alone teaches of a target: its colours and textures, and the pattern of its edges."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import mutual_share
from contour_tracker.measurement.frame import Frame
from contour_tracker.recognition.blobs import blobs
from contour_tracker.recognition.cell_classifier import CellClassifier
from contour_tracker.recognition.close_up import CloseUp
from contour_tracker.recognition.exemplar import Exemplar
from contour_tracker.recognition.scores import Scores, identity
from contour_tracker.recognition.signature import blend

_KEYFRAMES = 24
_LIGHTS = 1.0, 0.78, 1.25  # the gains at which the prompt is remembered
_NEW_VIEW = 1.7  # likeness plus pattern: a view that scores less against every keyframe becomes one
_RATE = 0.15  # the share of the recent signature that each lesson replaces
_CANDIDATES, _MOST_CANDIDATES = 3, 12  # that one search judges: less those that could be the target, and in all
_ALIKE = -1.0  # log-odds from which a candidate could be the target
_NO_MATCH = 0.6  # stands in for a template's match, and says nothing either way
_ROUGHLY = 0.35  # of the exemplar must be explained for a place to be judged
_SURELY = 0.7  # the probability from which a cell is inside a closer outline
_BARE, _BLENDS = 0.6, 0.75  # likenesses of an empty place to its surroundings: as they were, and as they are
_UNDISTURBED = 8  # grey levels


@dataclass(frozen=True, eq=False)
class Detection:
    """A region of one frame, and how it scores against a target."""

    region: Region
    scores: Scores
    close_up: CloseUp = field(repr=False)
    probability: Field = field(repr=False)  # of each of the close-up's cells being on the target
    description: tuple[Array, Array, Array] = field(repr=False)

    @property
    def identity(self) -> float:
        return identity(self.scores)

    @property
    def identity_by_colour(self) -> float:
        return identity({name: score for name, score in self.scores.items() if name != "same"})

    def outdoes(self, other: "Detection", margin: float) -> bool:
        """Whether it is the likelier to be the target, by the evidence that both have."""
        if "same" in self.scores and "same" in other.scores:
            return self.identity > other.identity + margin
        return self.identity_by_colour > other.identity_by_colour + margin

    def recognised_part(self) -> Region:
        """The region, less what lacks the target's colours."""
        return self.region.within(self.region.window.take(self.probability, self.close_up.window) > 0.5)


class ColourMemory:
    """A classifier of cells, and keyframes of which the prompt's stay for ever."""

    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._classifier = CellClassifier(frame, region, rng)
        views = [CloseUp(frame, region, gain=gain).description() for gain in _LIGHTS]
        self._recent, self._keyframes = views[0][0], [np.array(part) for part in zip(*views, strict=True)]
        self._exemplars = [Exemplar(self._classifier.overview(frame).view, region)]
        self._usual = 1.0
        self.search(frame, besides=region)
        self._classifier.revise(frame, region, self._mistakes)
        self._usual = max(self.judge(frame, region).scores["share"], 0.3)

    def judge(self, frame: Frame, region: Region, match: float | None = None) -> Detection:
        """Scores a region. `match` is that of the method's template, if it has one."""
        close_up = CloseUp(frame, region)
        probability = self._classifier.probability(close_up)
        contents, _, surroundings = description = close_up.description()
        likeness, pattern, context = (known @ part for known, part in zip(self._keyframes, description, strict=True))
        on, off = float(probability[close_up.mask].sum()), float(probability[~close_up.mask].sum())
        area = np.count_nonzero(close_up.mask)
        scores = {
            "likeness": float(max(likeness.max(), contents @ self._recent)),
            "match": _NO_MATCH if match is None else min(match, 1.0),
            "first": float(likeness[: len(_LIGHTS)].max()),
            "pattern": float(pattern.max()),
            "context": float(max(context.max(), (likeness.max() + pattern.max()) / 2)),
            "blending": float(contents @ surroundings),
            "share": on / area,
            "purity": min(on / area / self._usual, 1.0),
            "missed": off / (off + area),
        }
        return Detection(region, scores, close_up, probability, description)

    def search(self, frame: Frame, besides: Region | None = None) -> list[Detection]:
        """Judges the likeliest places in the whole image, or in all but a region of it."""
        overview = self._classifier.overview(frame)
        probability = self._classifier.probability(overview)
        if besides is not None:
            probability *= ~besides.on(overview.window).mask
        found: list[Detection] = []
        for region in islice(blobs(probability, overview.window, self._exemplars[-1].region), _MOST_CANDIDATES):
            found.append(self._outlined(frame, region))
            if sum(detection.identity < _ALIKE for detection in found) == _CANDIDATES:
                break
        for exemplar in self._exemplars:
            match, region = exemplar.find(overview.view, besides)
            if match > _ROUGHLY:
                found.append(self.judge(frame, region))
        found = list(_distinct(found))
        # A look-alike is no mistake: to unlearn it would be to unlearn the target.
        spared = [overview.cells_of(detection.region) for detection in found if detection.identity > _ALIKE]
        self._mistakes = np.where(np.any(spared, axis=0), np.nan, probability)
        return found

    def remember(self, detection: Detection, rate: float = _RATE) -> None:
        """Takes in a view of the tracked target."""
        self._recent = blend(self._recent, detection.description[0], rate)
        self._usual += rate / 4 * (max(detection.scores["share"], 0.3) - self._usual)

    def study(self, frame: Frame, detection: Detection) -> None:
        """Learns a view against the whole frame, which has just been searched besides it."""
        self._classifier.learn(frame, detection.close_up, self._mistakes)
        self._exemplars[1:] = [Exemplar(self._classifier.overview(frame).view, detection.region)]

    def keep(self, detection: Detection) -> None:
        """Makes a keyframe of a sure view of the target, if it is unlike all that there are."""
        signatures, patterns, _ = self._keyframes
        if (signatures @ detection.description[0] + patterns @ detection.description[1]).max() < _NEW_VIEW:
            self._keyframes = [np.vstack(pair) for pair in zip(self._keyframes, detection.description, strict=True)]
        if len(self._keyframes[0]) > _KEYFRAMES:
            signatures, patterns, _ = self._keyframes
            spare = most_redundant(signatures @ signatures.T + patterns @ patterns.T, len(_LIGHTS))
            self._keyframes = [np.delete(part, spare, axis=0) for part in self._keyframes]

    def _outlined(self, frame: Frame, rough: Region) -> Detection:
        """Judges a rough outline, and the one that a closer look gives. The better one stands."""
        first = self.judge(frame, rough)
        closer = Region(first.close_up.window, 8 * (first.probability - _SURELY))
        closer = closer.within(connected_to(closer.mask, first.close_up.mask, 0.3))
        return first if closer.empty else max(first, self.judge(frame, closer), key=lambda d: d.identity)


def is_bare(frame: Frame, last: Detection) -> bool:
    """Whether the place of an earlier detection now shows background, and not something that has come in front."""
    then, now = last.close_up, CloseUp(frame, last.close_up.region)
    inside = now.contents()
    change = np.abs(now.view.grey.astype(int) - then.view.grey)[~then.mask]
    undisturbed = 2 * np.count_nonzero(change < _UNDISTURBED) > change.size
    return bool(inside @ then.surroundings() > _BARE or (undisturbed and inside @ now.surroundings() > _BLENDS))


def most_redundant(likeness: Array, first: int = 1) -> int:
    """Of keyframes with these mutual likenesses, the one most like another. The `first` few and the last stay."""
    return first + int(np.where(np.eye(len(likeness), dtype=bool), -np.inf, likeness)[first:-1].max(axis=1).argmax())


def _distinct(found: list[Detection]) -> Iterator[Detection]:
    """The best first, less those that outline the same thing as a better one."""
    found = sorted(found, key=lambda detection: -detection.identity)
    for i, one in enumerate(found):
        if all(mutual_share(one.region, o.region) < 0.5 for o in found[:i]):
            yield one
