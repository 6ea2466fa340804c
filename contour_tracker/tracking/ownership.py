"""Gives each pixel to at most one target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from contour_tracker.arrays import Mask
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.estimate import Estimate, State

_LOG_ODDS = np.log((np.arange(256) + 0.5) / (255.5 - np.arange(256))).astype(np.float32)  # of a probability byte


def share_out(estimates: Sequence[Estimate]) -> list[Estimate]:
    """The estimates, with each contested pixel left to the strongest claim; between equals, to the earlier target."""
    if len(estimates) < 2:
        return list(estimates)
    lost: dict[int, Mask] = {}
    for i, first in enumerate(estimates):
        for j, second in enumerate(estimates[i + 1 :], i + 1):
            if not (common := first.roi.intersection(second.roi)).area:
                continue
            parts = [common.relative_to(e.roi).slices for e in (first, second)]
            a, b = first.probability[parts[0]], second.probability[parts[1]]
            if (contested := np.minimum(a, b) >= 128).any():
                first_wins = a * _weight(first) >= b * _weight(second)
                for index, part, loses in ((i, parts[0], ~first_wins), (j, parts[1], first_wins)):
                    lost.setdefault(index, np.zeros(estimates[index].probability.shape, bool))[part] |= (
                        contested & loses
                    )
    return [_without(e, lost[i]) if i in lost and lost[i].any() else e for i, e in enumerate(estimates)]


def _weight(estimate: Estimate) -> np.float32:
    """Sure and visible targets claim more. So do small ones, or a part would vanish into the whole that it lies on."""
    visible = 1.0 if estimate.state == State.TRACKING else 0.5
    return np.float32(visible * (0.5 + estimate.confidence) / max(estimate.pose.area, 1) ** 0.25)


def _without(estimate: Estimate, taken: Mask) -> Estimate:
    region = Region(Window.of_box(estimate.roi), np.where(taken, np.float32(-CERTAIN), _LOG_ODDS[estimate.probability]))
    curves, before = region.contours(), estimate.contours
    if sigmas := [c.sigma for c in before if c.sigma is not None]:
        nearest, sigma = KDTree(np.vstack([c.points for c in before])), np.hstack(sigmas)
        curves = [replace(c, sigma=sigma[nearest.query(c.points)[1]]) for c in curves]
    state = State.OCCLUDED if taken.sum() > region.mask.sum() else estimate.state
    return replace(
        estimate,
        state=state,
        _belief=Belief(region, curves=curves, age=estimate._belief.age if estimate._belief else 0),
    )
