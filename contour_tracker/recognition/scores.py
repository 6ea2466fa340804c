"""The named scores of a region, and the fitted sums of them on which every decision rests.

Scores run from 0 to about 1. From colour and texture:
    likeness    Its surface against the likest of the target's keyframes.
    first       Its surface against the prompt's.
    pattern     Its edges against the likest keyframe's.
    context     Its surroundings against the likest keyframe's, or its own looks if they are liker.
    blending    Its surface against its own surroundings.
    share       How much of it the classifier takes for the target.
    purity      That, over what is usual for the target.
    missed      How much of what the classifier takes for the target lies just outside it.
    match       The response of the method's template there.

From the model's tokens, if it has looked:
    part        Each token against its nearest remembered one: low where the mask has slid off.
    same        Both ways against one keyframe: low also where only a part is seen.
    where       The mean over it of the map of where the target is.
    agreement   Its overlap with that map.

`python -m tools.experiments.fit` gives the weights. Each sum has a set without the model, and one with it.
"""

import math
from collections.abc import Mapping

Scores = Mapping[str, float]

HOLD = (
    {"constant": -12.7, "likeness": 16.6, "blending": -7.6, "first": 6.7},
    {"constant": -14.9, "likeness": 13.1, "blending": -6.1, "part": 0.5, "same": 10.7},
)
IDENTITY = (
    {"constant": -16.8, "likeness": 4.9, "first": 3.2, "pattern": 4.4, "context": 11.0, "share": 3.7, "missed": -2.9},
    {"constant": -12.5, "likeness": 3.5, "same": 14.0, "agreement": 2.4},
)
OVERLAP = (
    {"constant": -1.6, "share": 3.4, "missed": -2.1},
    {"constant": -2.9, "share": 2.7, "purity": -1.1, "agreement": 3.5},
)

_MATCHES, _WELL_ON = (0.6, 0.9), 0.7  # from a template's match on anything to one on its own pattern; of `where`


def hold(scores: Scores) -> float:
    """The log-odds that a region which has been followed from the target is still on it."""
    return _sum(HOLD, scores)


def identity(scores: Scores) -> float:
    """The log-odds that a region which a search has found is the target, by its looks alone."""
    return _sum(IDENTITY, scores)


def expected_overlap(scores: Scores) -> float:
    """The intersection over union to expect between a followed region and the target."""
    return 1 / (1 + math.exp(-_sum(OVERLAP, scores)))


def own_share(scores: Scores) -> float:
    """How much of a region is the target and not its cover: the most that any witness recognises."""
    by_template = (scores["match"] - _MATCHES[0]) / (_MATCHES[1] - _MATCHES[0])
    return min(max(scores["purity"], by_template, scores.get("where", 0) / _WELL_ON), 1.0)


def _sum(weights: tuple[Scores, Scores], scores: Scores) -> float:
    terms = weights["same" in scores].items()
    return sum(weight if name == "constant" else weight * scores[name] for name, weight in terms)
