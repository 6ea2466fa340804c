"""First masks and corrections from SAM 2. A frame keeps its encoded crops, so a further click costs little."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Field, Points, Vector
from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.geometry.fields import connected_to, mask_overlap, sample
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.crops import crop_around, cut, from_crop, refined, to_crop
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.sam2.network import Candidates, Encoding, Label, Sam2

_SIZE = 448  # pixels: at 224, a box's mask has 0.08 less J
_SIDE = _SIZE // 4  # of the masks that the network gives and takes
_MARGIN, _LEAST_MARGIN = 0.6, 0.1  # sizes added to the sides of a new crop, and those that a kept one must have
_COARSEST = 4  # a kept crop serves while it has at most so many times the area of a new one
_CELLS = 40_000
_GAP = 0.03  # of the mask's size: half of the widest gap between the pieces of one object
_WHOLE = 1  # of the network's three readings of a click, the one that it was trained to make the whole object
_WHOLE_MERIT = 1.5  # in place of its predicted overlap, so it wins unless it is a faint cloud about a simple thing


class _Prompt(NamedTuple):
    include: Points
    exclude: Points
    box: Box | None = None
    before: Region | None = None

    @property
    def corners(self) -> Points:
        return np.array([self.box[:2], np.add(self.box[:2], self.box[2:])]) - 0.5 if self.box else np.zeros((0, 2))


class _Crop(NamedTuple):
    box: Box
    image: Encoding

    def ask(self, network: Sam2, prompt: _Prompt) -> Candidates:
        points = np.vstack([prompt.corners, prompt.include, prompt.exclude])
        labels = [Label.TOP_LEFT, Label.BOTTOM_RIGHT] * bool(prompt.box)
        labels += [Label.ON] * len(prompt.include) + [Label.OFF] * len(prompt.exclude)
        mask = to_crop(prompt.before, self.box, _SIDE) if prompt.before else None
        return network.prompt(self.image, self.place(points, _SIZE), labels, mask)

    def place(self, points: Points, side: int) -> Points:
        return (points + 0.5 - self.box[:2]) * side / self.box[2:] - 0.5

    def region(self, frame: Frame, log_odds: Field, clicks: Points) -> Region:
        window = Window.around(self.box, 2, _CELLS)
        return refined(from_crop(log_odds, self.box, window), frame.view(window), clicks)


def segment_prompt(
    network: Sam2, frame: Frame, include: Points, exclude: Points, box: Box | None, before: Region | None
) -> Region:
    """The mask that N x 2 clicks and a box ask for, or else clicks on the mask `before`. It may be empty."""
    if box:
        return _best(network, frame, _Prompt(include, exclude, box), _fills_its_box)
    if not before:
        first = _Prompt(include[:1], exclude[:0], _extent_of_clicked(network, frame, include[0]))
        before = _under(_best(network, frame, first, _is_large), include[:1])
        if len(include) + len(exclude) == 1 or before.empty:
            return before
    after = _best(network, frame, _Prompt(include, exclude, before=before), _goes_on)
    return _merged(before, after, np.vstack([include, exclude]))


def _extent_of_clicked(network: Sam2, frame: Frame, point: Vector) -> Box:
    """The box of the whole object under a click, as the whole image shows it."""
    crop, clicks = _crop(network, frame, Box(0, 0, *frame.shape[::-1])), point[None]
    found = crop.ask(network, _Prompt(clicks, clicks[:0]))
    merits = [_firmness(m) * (_WHOLE_MERIT if i == _WHOLE else found.overlaps[i]) for i, m in enumerate(found.log_odds)]
    region = _under(crop.region(frame, found.log_odds[np.argmax(merits)], clicks), clicks)
    return _holding(clicks, None if region.empty else region.box).clipped(frame.shape)


def _under(region: Region, clicks: Points) -> Region:
    """The pieces that are clicked on, or all but touch one. The network may also offer a whole group of things."""
    reach = max(round(_GAP * region.size / region.window.step), 1) if not region.empty else 0
    joined = cv2.dilate(region.mask.view(np.uint8), None, iterations=reach) > 0
    return region.within(connected_to(joined, region.window.cells_at(clicks), 1e-9))


def _best(network: Sam2, frame: Frame, prompt: _Prompt, fit: Callable[[Field, _Crop, _Prompt], float]) -> Region:
    """Of the candidates that honour the most clicks, the one with the most predicted overlap and `fit` together."""
    crop = _crop(network, frame, _holding(prompt.include, prompt.box, prompt.before.box if prompt.before else None))
    found = crop.ask(network, prompt)

    def merit(i: int) -> tuple[int, float]:
        on, off = (sample(found.log_odds[i], crop.place(points, _SIDE)) > 0 for points in prompt[:2])
        return int(on.sum() - off.sum()), found.overlaps[i] + fit(found.log_odds[i], crop, prompt)

    return crop.region(frame, found.log_odds[max(range(len(found.overlaps)), key=merit)], prompt.include)


def _fills_its_box(log_odds: Field, crop: _Crop, prompt: _Prompt) -> float:
    """The overlap of the mask's box with the prompt's, plus its firmness."""
    (left, top), (right, bottom) = crop.place(prompt.corners, _SIDE).round().astype(int)
    own, given = Box.bounding(log_odds > 0), Box(left, top, right - left + 1, bottom - top + 1)
    return box_overlap(own, given) + _firmness(log_odds)


def _firmness(log_odds: Field) -> float:
    """The share of a mask that the network is sure of."""
    return mask_overlap(log_odds > 1, log_odds > -1)


def _is_large(log_odds: Field, crop: _Crop, prompt: _Prompt) -> float:
    """A lone click means the whole object, though the network is surer of its parts."""
    return math.log(np.mean(log_odds > 0) + 1e-6) / 2


def _goes_on(log_odds: Field, crop: _Crop, prompt: _Prompt) -> float:
    assert prompt.before
    return mask_overlap(log_odds > 0, to_crop(prompt.before, crop.box, _SIDE) > 0)


def _merged(before: Region, after: Region, clicks: Points) -> Region:
    """Keeps only the changes that reach a click, so that mending one place does not spoil another."""
    old = before.on(after.window)
    asked = connected_to(old.mask ^ after.mask, after.window.cells_at(clicks), 1e-9)
    if not asked.any():  # the clicks confirm the old mask, and ask for the network's view of it
        return after
    near = cv2.dilate(asked.view(np.uint8), None, iterations=2) > 0
    return Region(after.window, np.where(near, after.log_odds, old.log_odds))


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
