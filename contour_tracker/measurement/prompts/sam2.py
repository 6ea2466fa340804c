"""First masks and corrections from SAM 2. A frame keeps its encoded crops, so a further click costs little."""

from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Field, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to, mask_overlap, sample
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.crops import crop_around, cut, from_crop, refined, to_crop
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.sam2.network import Candidates, Encoding, Label, Sam2

_SIZE = 448  # pixels: at 224, a box's mask has 0.08 less J
_MARGIN, _LEAST_MARGIN = 0.6, 0.1  # sizes added to the sides of a new crop, and those that a kept one must have
_COARSEST = 4  # a kept crop serves while it has at most so many times the area of a new one
_CELLS = 40_000
_LARGER = 0.5  # for a lone click, what the logarithm of a mask's area counts against its predicted overlap
_WHOLE = 1  # of the network's three readings of a click, the one that it was trained to make the whole object


class _Crop(NamedTuple):
    box: Box
    image: Encoding

    def ask(self, network: Sam2, points: Points, labels: list[Label], mask: Field | None = None) -> Candidates:
        return network.prompt(self.image, self.place(points, _SIZE), labels, mask)

    def place(self, points: Points, side: int) -> Points:
        return (points + 0.5 - self.box[:2]) * side / self.box[2:] - 0.5

    def region(self, frame: Frame, log_odds: Field, clicks: Points) -> Region:
        window = Window.around(self.box, 2, _CELLS)
        return refined(from_crop(log_odds, self.box, window), frame.view(window), clicks)


def segment_prompt(
    network: Sam2, frame: Frame, include: Points, exclude: Points, box: Box | None, before: Region | None
) -> Region:
    """The mask that N x 2 clicks and a box ask for, refining any mask `before`. It may be empty."""
    if not (box or before):
        box = _extent_of_clicked(network, frame, include[0])
        before = _best(network, frame, include[:1], exclude[:0], box, None, larger=True)
        if len(include) + len(exclude) == 1 or before.empty:
            return before
        box = None
    after = _best(network, frame, include, exclude, box, before)
    return _merged(before, after, include, exclude) if before else after


def _merged(before: Region, after: Region, include: Points, exclude: Points) -> Region:
    """Keeps only the changes that reach a click, so that mending one place does not spoil another."""
    old, changed = before.on(after.window), before.on(after.window).mask ^ after.mask
    asked = connected_to(changed, after.window.cells_at(np.vstack([include, exclude])), 1e-9)
    if not asked.any():  # the clicks confirm the old mask, and ask for the network's view of it
        return after
    near = cv2.dilate(asked.view(np.uint8), None, iterations=2) > 0
    return Region(after.window, np.where(near, after.log_odds, old.log_odds))


def _extent_of_clicked(network: Sam2, frame: Frame, point: Vector) -> Box:
    """The box of the whole object under a click, as the whole image shows it."""
    crop = _crop(network, frame, Box(0, 0, *frame.shape[::-1]))
    region = crop.region(frame, crop.ask(network, point[None], [Label.ON]).log_odds[_WHOLE], point[None])
    return _holding(point[None], None if region.empty else region.box).clipped(frame.shape)


def _best(
    network: Sam2,
    frame: Frame,
    include: Points,
    exclude: Points,
    box: Box | None,
    before: Region | None,
    larger: bool = False,
) -> Region:
    """Of the candidates that honour the most clicks, the one that the network likes and that fits the prompt."""
    crop = _crop(network, frame, _holding(include, box, before.box if before else None))
    corners = np.array([box[:2], np.add(box[:2], box[2:])]) - 0.5 if box else np.zeros((0, 2))
    labels = [Label.TOP_LEFT, Label.BOTTOM_RIGHT] * bool(box) + [Label.ON] * len(include) + [Label.OFF] * len(exclude)
    mask = to_crop(before, crop.box, _SIZE // 4) if before else None
    found = crop.ask(network, np.vstack([corners, include, exclude]), labels, mask)

    def merit(i: int) -> tuple[int, float]:
        log_odds, side = found.log_odds[i], _SIZE // 4
        on, off = (sample(log_odds, crop.place(points, side)) > 0 for points in (include, exclude))
        fit = 0.0
        if mask is not None:
            fit = mask_overlap(log_odds > 0, mask > 0)
        elif larger:
            fit = _LARGER * np.log(np.mean(log_odds > 0) + 1e-6)
        elif box:
            (left, top), (right, bottom) = crop.place(corners, side).round().astype(int)
            own, given = Box.bounding(log_odds > 0), Box(left, top, right - left + 1, bottom - top + 1)
            fit = own.intersection(given).area / (own.area + given.area - own.intersection(given).area)
        return int(on.sum() - off.sum()), found.overlaps[i] + fit

    return crop.region(frame, found.log_odds[max(range(len(found.overlaps)), key=merit)], include)


def _crop(network: Sam2, frame: Frame, needed: Box) -> _Crop:
    kept, wanted = frame.shared(_crops).setdefault(network, []), crop_around(needed, _MARGIN, frame.shape)
    least = needed.grown(round(_LEAST_MARGIN / 2 * needed.area**0.5)).clipped(frame.shape)
    fitting = [c for c in kept if c.box.intersection(least) == least and c.box.area <= _COARSEST * wanted.area]
    if not fitting:
        fitting = [_Crop(wanted, network.encode(cut(frame, wanted, _SIZE)))]
        kept[:] = [*fitting, *kept[:2]]
    return min(fitting, key=lambda crop: crop.box.area)


def _holding(points: Points, *boxes: Box | None) -> Box:
    """The smallest box that holds some points and boxes."""
    corners = np.vstack([points, *([box[:2], np.add(box[:2], box[2:]) - 1] for box in boxes if box)]).round()
    return Box(*map(int, (*corners.min(axis=0), *np.ptp(corners, axis=0) + 1)))


def _crops(frame: Frame) -> dict[Sam2, list[_Crop]]:
    return {}
