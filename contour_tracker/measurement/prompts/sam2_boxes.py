"""First masks for a whole list of boxes, in about the time that one box takes alone."""

import math
from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.crops import crop_around, cut, from_crop, refined
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.shared_crops import encoded_for, hull, touching_sets
from contour_tracker.models.sam2.layout import TILE
from contour_tracker.models.sam2.network import Encoding, Label, Sam2

_TILES = 200  # for all the crops together
_SIDES = 7, 14  # the fewest and the most tiles along a crop's side
_ENLARGED = 2  # a crop is enlarged at most so many times, unless it needs more for the fewest tiles
_MARGIN = 0.4  # sizes added to a crop's sides
_COARSEST = 16  # a shared crop has at most so many times the area of a box's own
_CELLS = 20_000


def segment_boxes(network: Sam2, frame: Frame, boxes: Sequence[Box]) -> list[Region]:
    """The object in each box, which may be empty. Boxes that touch share an encoded crop."""

    def crop_of(members: Sequence[int]) -> Box:
        return crop_around(hull([boxes[i] for i in members]), _MARGIN, frame.shape)

    sets = touching_sets(boxes, lambda some: all(crop_of(some).area <= _COARSEST * crop_of([i]).area for i in some))
    regions = {}
    for members in sets:
        crop = crop_of(members)
        tiles = min(_TILES / len(sets), _ENLARGED**2 * crop.area / TILE**2)
        image = network.encode(cut(frame, crop, TILE * int(np.clip(math.sqrt(tiles), *_SIDES))))
        masks = [_in_box(network, image, crop, boxes[i]) for i in members]
        for i, log_odds in zip(members, _less_parts(masks), strict=True):
            window = Window.around(boxes[i], 0.1 * math.sqrt(boxes[i].area) + 2, _CELLS)
            regions[i] = refined(from_crop(log_odds, crop, window), frame.view(window))
            frame.shared(encoded_for)[regions[i]] = crop, image
    return [regions[i] for i in range(len(boxes))]


def _in_box(network: Sam2, image: Encoding, crop: Box, box: Box) -> Field:
    """The candidate that the network likes, that fills the box, and that is firm."""
    sides = np.array(box.relative_to(crop)) / np.tile(crop[2:], 2) * image.layout.size
    corners = np.array([sides[:2], sides[:2] + sides[2:]]) - 0.5
    found = network.prompt(image, corners, [Label.TOP_LEFT, Label.BOTTOM_RIGHT])
    fits = [box_overlap(Box.bounding(m > 0), sides / 4) + mask_overlap(m > 1, m > -1) for m in found.log_odds]
    return found.log_odds[np.argmax(found.overlaps + fits)]


def _less_parts(masks: list[Field]) -> list[Field]:
    """Each mask less the clearly smaller ones. A box round a horse takes in its rider, who has a box of her own."""
    areas = [np.count_nonzero(mask > 0) for mask in masks]
    return [
        np.min([own, *(-other for other, area in zip(masks, areas, strict=True) if area < 0.7 * whole)], axis=0)
        for own, whole in zip(masks, areas, strict=True)
    ]
