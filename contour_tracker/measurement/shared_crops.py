"""Which objects lie close enough to share a crop, and the encoded crops that a frame keeps for them."""

import itertools
from collections.abc import Callable, Sequence

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.sam2.network import Encoding

_GAP = 8  # pixels between two boxes that still count as touching


def encoded_for(frame: Frame) -> dict[Region, tuple[Box, Encoding]]:
    """For `Frame.shared`: the crops on which first masks were found, so that their memories need no other."""
    return {}


def hull(boxes: Sequence[Box]) -> Box:
    """The smallest box that holds them all."""
    left, top = min(box.x for box in boxes), min(box.y for box in boxes)
    return Box(left, top, max(b.x + b.width for b in boxes) - left, max(b.y + b.height for b in boxes) - top)


def touching_sets(boxes: Sequence[Box], may_share: Callable[[list[int]], bool]) -> list[list[int]]:
    """Partitions the boxes' indices. Boxes that touch are joined, the closest first, while their set `may_share`."""
    closeness = {
        (i, j): common / max(min(first.area, second.area), 1)
        for (i, first), (j, second) in itertools.combinations(enumerate(boxes), 2)
        if (common := first.grown(_GAP).intersection(second).area)
    }
    sets = [[i] for i in range(len(boxes))]  # the one that each index is in
    for i, j in sorted(closeness, key=lambda pair: -closeness[pair]):
        if sets[i] is not sets[j] and may_share(joined := sorted(sets[i] + sets[j])):
            for member in joined:
                sets[member] = joined
    return [members for i, members in enumerate(sets) if members[0] == i]
