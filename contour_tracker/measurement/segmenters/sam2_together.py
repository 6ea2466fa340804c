"""One pass of SAM 2 for several targets that touch: they share an encoded crop, and compete for its pixels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Field, Mask
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.crops import cut, is_cut_off, to_crop
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.sam2 import Pass, Sam2Segmenter
from contour_tracker.measurement.segmenters.sam2_focus import Expected, Focus, runs_beyond
from contour_tracker.models.sam2.network import Encoding

_FORESEEN = 3.0  # log-odds added to a target's claim where the flow has brought its mask
_SMALLNESS = 0.25  # the power of its size by which a claim is divided, since a part would vanish into its whole


class Member(NamedTuple):
    """A target that is about to be segmented. `neighbours` are as in `Context`."""

    segmenter: Sam2Segmenter
    expected: Expected
    neighbours: Sequence[Region]


def segment_together(
    frame: Frame, members: Sequence[Member], focus: Focus, are_rivals: Callable[[int, int], bool], is_hurried: bool
) -> None:
    """Gives each member's segmenter the pass for its next observation, which must be of this frame.

    A member that the shared crop does not show whole gets none, and then looks for itself, unless there is no time.
    """
    image = members[0].segmenter.network.encode(cut(frame, focus.crop, focus.size), focus.tiles)
    found = [_recall(member, image, focus, tiles) for member, tiles in zip(members, focus.attended, strict=True)]
    passes = {i: own for i, own in enumerate(found) if is_hurried or _is_whole(own, focus, frame)}
    claims = {i: _claim(own, members[i].expected.region) for i, own in passes.items()}
    for i, own in passes.items():
        log_odds = own.log_odds
        for j in (j for j in passes if j != i and are_rivals(i, j)):
            lead = (claims[i] - claims[j]) * members[i].expected.region.size ** _SMALLNESS
            log_odds = np.where(claims[j] > 0, np.minimum(log_odds, lead), log_odds)
        members[i].segmenter.take(replace(own, log_odds=log_odds))


def _recall(member: Member, image: Encoding, focus: Focus, tiles: Mask | None) -> Pass:
    segmenter, (foreseen, _), neighbours = member
    segmenter.memorise(neighbours)
    found = segmenter.recall(image.only(tiles), focus.crop, foreseen)
    return segmenter.recall(image, focus.crop, foreseen) if runs_beyond(found.log_odds, tiles) else found


def _is_whole(found: Pass, focus: Focus, frame: Frame) -> bool:
    is_partial = runs_beyond(found.log_odds, focus.tiles) or is_cut_off(found.log_odds, focus.crop, frame.shape)
    return found.scores.presence > 0 and not is_partial


def _claim(found: Pass, foreseen: Region) -> Field:
    """How strongly a target claims each cell of the crop: zero off its mask."""
    is_foreseen = to_crop(foreseen, found.crop, len(found.log_odds)) > 0
    strength = (found.log_odds + np.float32(_FORESEEN) * is_foreseen) / foreseen.size**_SMALLNESS
    return np.where((found.log_odds > 0) & (found.scores.presence > 0), strength, np.float32(0))
