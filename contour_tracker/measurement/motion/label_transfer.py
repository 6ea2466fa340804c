"""Corrects a propagated mask's boundary by colour.

Optical flow blends the two motions that meet at a boundary, and on a plain object it sees little but the background's.
So each cell near the boundary takes its label from the keyframe's cells that look like it, near where the flow says
that it came from.
"""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.frame import View

_BAND = 4  # cells on either side of the boundary that are labelled again
_VOTERS, _RADIUS = 20, 6.0  # keyframe cells that vote on each label, and the cells within which they lie
_ALIKE = 6.0  # the difference in grey levels at which a vote counts a quarter
_ABSTAINING = 0.006  # added to both sides' votes, so that a cell that looks like no voter keeps the flow's label
_PRIOR = 0.1  # the weight of the flow's own log-odds
_BLUR = 0.6  # cells
_REMAP_LIMIT = 32_000  # cv2.remap takes maps of under 32,767 columns

# The voters lie on a sunflower spiral, which is densest at its centre. Offsets are complex numbers, x + iy.
_TURNS = np.arange(_VOTERS)
_OFFSETS = (_RADIUS * (_TURNS / _TURNS[-1]) ** 0.75 * np.exp(1j * np.pi * (3 - 5**0.5) * _TURNS)).astype(np.complex64)
_VOTES = ((1 + (np.arange(256) / _ALIKE) ** 2) ** -2).astype(np.float32)


def transfer_labels(before: View, known: Region, view: View, log_odds: Field, source: Field) -> Field:
    """The log-odds over `view`, with those near the boundary voted on.

    Args:
        before: The keyframe.
        known: The target over it.
        view: A later frame.
        log_odds: The target's over that view, as the flow has moved them.
        source: H x W x 2: the place in `before` that each cell has come from.
    """
    log_odds = log_odds.clip(-CERTAIN, CERTAIN)
    edge = cv2.morphologyEx((log_odds > 0).view(np.uint8), cv2.MORPH_GRADIENT, None, iterations=_BAND)
    labelled, colours = np.dstack([before.bgr, known.mask.view(np.uint8)]), cv2.cvtColor(view.bgr, cv2.COLOR_BGR2BGRA)
    if not len(band := np.flatnonzero(edge)):
        return log_odds
    places = np.add.outer(_OFFSETS, source.view(np.complex64).take(band)).view(np.float32).reshape(_VOTERS, -1, 2)
    voters = np.hstack(
        [
            cv2.remap(labelled, part, None, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
            for part in np.array_split(places, len(band) // _REMAP_LIMIT + 1, axis=1)
        ]
    )
    own = cv2.repeat(colours.reshape(1, -1, 4).take(band, axis=1), _VOTERS, 1)
    votes = cv2.LUT(cv2.cvtColor(cv2.absdiff(voters, own), cv2.COLOR_BGRA2GRAY), _VOTES)
    on = (votes * voters[..., 3]).sum(axis=0)
    ratio = (on + _ABSTAINING) / (votes.sum(axis=0) - on + _ABSTAINING)
    log_odds.put(band, _PRIOR * cv2.blur(log_odds, (5, 5)).take(band) + np.log(ratio))
    return cv2.GaussianBlur(log_odds, (0, 0), _BLUR)
