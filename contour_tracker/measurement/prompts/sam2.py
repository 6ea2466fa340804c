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
from contour_tracker.measurement.crops import crop_around, cut, from_crop, is_cut_off, refined, to_crop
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
_LARGE_PART, _NEARLY_ALL = 0.4, 0.8  # of a mask: a loss that is checked, and one that is no part but the object itself
_SMALL = 1 / 40  # of a crop's side: the network overlooks a smaller object, and takes what it lies on
_ZOOM, _CLOSE_SIZE = 16, 224  # of the close look for such an object, and the pixels at which it is encoded
_DISTINCT = 0.6  # the least predicted overlap times firmness of what that look finds
_NONE = np.zeros((0, 2))


class _Prompt(NamedTuple):
    include: Points
    exclude: Points
    box: Box | None = None
    before: Region | None = None

    @property
    def corners(self) -> Points:
        return np.array([self.box[:2], np.add(self.box[:2], self.box[2:])]) - 0.5 if self.box else _NONE


class _Crop(NamedTuple):
    box: Box
    image: Encoding
    size: int = _SIZE

    def ask(self, network: Sam2, prompt: _Prompt) -> Candidates:
        points = np.vstack([prompt.corners, prompt.include, prompt.exclude])
        labels = [Label.TOP_LEFT, Label.BOTTOM_RIGHT] * bool(prompt.box)
        labels += [Label.ON] * len(prompt.include) + [Label.OFF] * len(prompt.exclude)
        mask = to_crop(prompt.before, self.box, _SIDE) if prompt.before else None
        return network.prompt(self.image, self.place(points, self.size), labels, mask)

    def place(self, points: Points, side: int) -> Points:
        return (points + 0.5 - self.box[:2]) * side / self.box[2:] - 0.5

    def region(self, frame: Frame, log_odds: Field, clicks: Points) -> Region:
        window = Window.around(self.box, 2, _CELLS)
        return refined(from_crop(log_odds, self.box, window), frame.view(window), clicks)


def segment_boxed(network: Sam2, frame: Frame, box: Box) -> Region:
    """The object that fills a box. The region may be empty."""
    return _best(network, frame, _Prompt(_NONE, _NONE, box), _fills_its_box)


def segment_clicked(network: Sam2, frame: Frame, click: Vector) -> Region:
    """The whole object under a click. The region may be empty."""
    if small := _small_object(network, frame, click, max(frame.shape)):
        return small
    prompt = _Prompt(click[None], _NONE, _extent_of_clicked(network, frame, click))
    return _under(_best(network, frame, prompt, _is_large), click[None])


def clicked_part(
    network: Sam2, frame: Frame, before: Region, click: Vector, is_on: bool, on: Points, off: Points
) -> Region:
    """The part that a click adds to a region or takes from it. `on` and `off` are the clicks that it already fits.

    The network is asked twice: how the click changes the mask, and what lies under the click. The first answer is the
    better for a flaw in an outline. But it may ignore a whole second object, or drop the very part that should stay.
    """
    include, exclude = (np.vstack([on, click]), off) if is_on else (on, np.vstack([off, click]))
    crop = _crop(network, frame, _holding(include, before.box))
    if small := _small_object(network, frame, click, max(crop.box[2:])):
        return small
    after = _best(network, frame, _Prompt(include, exclude, before=before), _goes_on)
    old, clicked = before.on(after.window).mask, after.window.cells_at(click[None])
    part = connected_to((after.mask == is_on) & (old != is_on), clicked, 1e-9)
    if not is_on and part.sum() <= _LARGE_PART * old.sum():
        return Region.from_mask(part, after.window)
    found = crop.ask(network, _Prompt(click[None], off if is_on else on))
    masks = (crop.region(frame, found.log_odds[i], click[None]).mask for i in np.argsort(-found.overlaps))
    things = (connected_to(mask & (old != is_on), clicked, 1e-9) for mask in masks)  # the surest first
    if is_on:
        thing = next(filter(np.any, things), part)
        part = thing if thing.sum() > 2 * part.sum() else part
    else:
        parts = [thing for thing in things if 0 < thing.sum() < _NEARLY_ALL * old.sum()]
        part = min(part, max(parts, key=lambda thing: mask_overlap(thing, part), default=part), key=np.sum)
    return Region.from_mask(part, after.window)


def _small_object(network: Sam2, frame: Frame, click: Vector, side: int) -> Region | None:
    """A distinct object under a click, if there is one that is too small to be seen in a crop with this side."""
    if side <= _SIZE:
        return None
    box = crop_around(_holding(click[None]).grown(side // (2 * _ZOOM)), 0, frame.shape)
    crop = _Crop(box, network.encode(cut(frame, box, _CLOSE_SIZE)), _CLOSE_SIZE)
    found = crop.ask(network, _Prompt(click[None], _NONE))
    log_odds, overlap = found.log_odds[found.overlaps.argmax()], found.overlaps.max()
    if overlap * _firmness(log_odds) < _DISTINCT or is_cut_off(log_odds, box, frame.shape):
        return None
    region = _under(crop.region(frame, log_odds, click[None]), click[None])
    return None if region.empty or max(region.box[2:]) > _SMALL * side else region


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
