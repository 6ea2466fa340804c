"""The segmenter that runs SAM 2 on a small crop, which follows the target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.special import expit

from contour_tracker.arrays import Array, Field, Mask, Points, Shape, Vector
from contour_tracker.geometry.box import Box, box_overlap
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.sharing import shows_any
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.crops import crop_around, cut, from_crop, is_cut_off, refined, to_crop
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.motion.propagation import FLOW_FAILS, propagate
from contour_tracker.measurement.segmenters.base import Context, Observation, Scores, Segmenter
from contour_tracker.measurement.segmenters.sam2_focus import (
    MARGIN,
    Expected,
    Focus,
    runs_beyond,
    square_size,
    tiles_near,
)
from contour_tracker.measurement.segmenters.sam2_memory import Memory
from contour_tracker.measurement.shared_crops import encoded_for
from contour_tracker.models.sam2.layout import TILE
from contour_tracker.models.sam2.network import Encoding, Sam2
from contour_tracker.models.weights import SAM2

_WIDE_MARGIN = 2.0  # target sizes added to the crop's sides once the target is missing
_SHRINKING = 0.99  # the least share of its extent that the crop keeps on each frame, for parts that are hidden
_SHARPENING = 5  # of the log-odds that are memorised: a part that is remembered faintly fades further on each pass
_OPTIMISM = 0.95  # the true overlap, over that which the network predicts
_FILLING = 0.4  # of the image: the network takes a target that covers more for the background, and flow keeps it
_BY_FLOW = Scores(1.0, 0.5)  # for such a mask: enough to be accepted, and too little to be learned
_NO_BOX = np.zeros((0, 2))
_GOOD = 0.8  # the overlap from which a view is worth keeping for long, or an old one agrees with a correction


@dataclass(frozen=True, eq=False)
class Pass:
    """The candidate that was chosen on one crop."""

    crop: Box
    image: Encoding
    log_odds: Field
    pointer: Array
    scores: Scores


class Sam2Segmenter(Segmenter):
    """Flow says where to put the crop, and the network's memory says what in it is the target.

    Attributes:
        size: The usual side of the square to which the crop is scaled.
    """

    name = SAM2.name
    _view: View  # of the frame last observed
    _extent: Array  # the width and height that the crop keeps room for
    _last: Pass | None  # that found the target on that frame
    _unlearned: Pass | None  # one that is to be memorised, once the neighbours have had their pixels
    _shared: Pass | None  # one that was made with the neighbours, for the next observation
    _corners: Points  # of a box for the next pass, if there is one, from the mask's centre
    _is_missing: bool

    def __init__(self, network: Sam2, frame: Frame, region: Region, cells: int, crop_size: int) -> None:
        self.network, self._cells, self.size = network, cells, TILE * round(crop_size / TILE)
        self.relocate(frame, region)
        if encoded := frame.shared(encoded_for).pop(region, None):
            crop, image = encoded
            tiles = tiles_near(Expected(region, np.full(2, MARGIN * region.size)), crop, image.layout.size)
            image = image.only(tiles)
        else:
            crop = crop_around(region.box, MARGIN, frame.shape)
            image = network.encode(cut(frame, crop, self.size))
        log_odds = to_crop(region, crop, image.layout.size)
        coarse = cv2.resize(log_odds.clip(-CERTAIN, CERTAIN), None, fx=1 / 4, fy=1 / 4, interpolation=cv2.INTER_AREA)
        self._memory = Memory.of_prompt(network, image, (log_odds > 0).astype(np.float32), coarse)
        self.scores = Scores(CERTAIN, _GOOD)
        self._prompt: tuple[Encoding, Mask] = image, coarse > 0

    def expect(self, context: Context) -> None:
        super().expect(context)
        if not self._is_missing:
            self._extent = _SHRINKING * self._extent
        self.memorise(context.neighbours)

    def _measure(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        self.memorise(neighbours=())
        foreseen, is_trusted = last.shifted(guess), False
        if not self._is_missing:
            moved = self._context.propagated or propagate(self._view, last.on(self._view.window), frame, guess)
            if not moved.region.empty:
                foreseen, is_trusted = moved.region, moved.unexplained <= FLOW_FAILS
        found, self._shared = self._shared or self._find(frame, foreseen, is_trusted), None

        if found.scores.presence <= 0 and is_trusted and foreseen.ellipse.area > _FILLING * math.prod(frame.shape):
            found = replace(found, log_odds=to_crop(foreseen, found.crop, len(found.log_odds)), scores=_BY_FLOW)

        window = Window.around(found.crop, 2, self._cells)
        view, log_odds = frame.view(window), from_crop(found.log_odds, found.crop, window)
        region = refined(log_odds, view)
        if found.scores.presence <= 0:
            region = region.within(~region.mask)
        was_missing, self._is_missing = self._is_missing, region.empty
        self._last, self.scores, self._corners = found, found.scores, _NO_BOX
        travel = (region if was_missing and not region.empty else foreseen).centre - last.centre
        before = self._view.on(window.shifted(-travel))
        self._view = view
        if not region.empty:
            self._extent = np.maximum(self._extent, region.box[2:])
        return Observation(
            view, travel, log_odds, region, View(window, before.pixels, before.valid), foreseen.on(window)
        )

    def learn(self, region: Region) -> None:
        """Remembers its own mask, which is sharper than a filter's estimate."""
        self._unlearned, self._last, self._learned_size = self._last, None, region.size

    def relocate(self, frame: Frame, region: Region) -> None:
        self._view, self._extent = frame.view(search_window(region, self._cells)), np.array(region.box[2:], float)
        self._last, self._unlearned, self._shared, self._is_missing = None, None, None, False
        self._corners = _NO_BOX

    def inherit(self, earlier: Segmenter) -> None:
        if isinstance(earlier, Sam2Segmenter) and earlier.network is self.network and earlier.size == self.size:
            image, mask = self._prompt

            def agrees(part: Memory) -> bool:
                found = part.recall(image)
                return mask_overlap(found.log_odds[1 + found.overlaps[1:].argmax()] > 0, mask) > _GOOD

            self._memory = self._memory.joined([part for part in earlier._memory.parts() if agrees(part)])

    def resume(self, earlier: Segmenter) -> None:
        """Keeps the earlier memory alone if that still finds the target, since the start's mask may have leaked."""
        if isinstance(earlier, Sam2Segmenter) and earlier.network is self.network:
            image, mask = self._prompt
            found = earlier._memory.recall(image)
            if found.presence > 0 and ((found.log_odds[1 + found.overlaps[1:].argmax()] > 0) & mask).any():
                self._memory = earlier._memory
            else:
                self._memory = self._memory.joined(earlier._memory.parts())

    # The parts of a pass, which neighbours may also make together

    def expected(self, foreseen: Region) -> Expected:
        return Expected(foreseen, np.maximum(self._extent - foreseen.box[2:], 0))

    def suggest(self, box: Box, centre: Vector) -> None:
        """Prompts the next pass with a box from a recent frame, on which the mask had this centre."""
        self._corners = np.array([box[:2], np.add(box[:2], box[2:])]) - centre
        self._extent = np.maximum(self._extent, box[2:])

    def focus(self, expected: Expected, shape: Shape, neighbours: Sequence[Region], is_trusted: bool) -> Focus:
        """What it looks at by itself: only the tiles near a foreseen mask that `is_trusted`.

        Nothing is saved on a crop that shows a neighbour, since telling two targets apart takes its context and detail.
        """
        crop = crop_around(expected.box, _WIDE_MARGIN if self._is_missing else MARGIN, shape)
        whole = self._whole(crop, neighbours)
        if self._is_missing or not is_trusted or shows_any(crop, neighbours):
            return whole
        return whole._replace(tiles=tiles_near(expected, crop, whole.size))

    def may_share_with(self, other: "Sam2Segmenter") -> bool:
        """A missing target needs a wide crop of its own."""
        return other.network is self.network and other.size == self.size and not self._is_missing

    def recall(self, image: Encoding, crop: Box, foreseen: Region) -> Pass:
        """The target on an encoded crop."""
        corners = (self._corners + foreseen.centre - crop[:2]) * image.layout.size / crop[2:] - 0.5
        found = self._memory.recall(image, corners)
        expected = to_crop(foreseen, crop, image.layout.size // 4) > 0
        # Of the three readings, the one that the network likes and that goes on from the last mask. Dropping a part
        # counts twice, since the network likes parts, and its memory never gets one back.
        agreement = [mask_overlap(m, expected) + mask_overlap(m & expected, expected) for m in found.log_odds > 0]
        best = 1 + (found.overlaps + agreement)[1:].argmax()
        if len(corners):
            box = np.r_[corners[0], corners[1] - corners[0]] / 4
            best = np.argmax(found.overlaps + [box_overlap(Box.bounding(m), box) for m in found.log_odds > 0])
        scores = Scores(found.presence, _OPTIMISM * float(found.overlaps[best]))
        return Pass(crop, image, found.log_odds[best], found.pointers[best], scores)

    def take(self, shared: Pass) -> None:
        """Has the next observation use this pass, which was made on that observation's frame."""
        self._shared = shared

    def memorise(self, neighbours: Sequence[Region]) -> None:
        """Adds the pass that was last learned to the memory, unless that has been done."""
        seen, self._unlearned = self._unlearned, None
        if seen:
            probability = self._own_part(seen, neighbours)
            self._memory = self._memory.with_view(seen.image, probability, seen.pointer, seen.scores.overlap > _GOOD)

    def _find(self, frame: Frame, foreseen: Region, is_trusted: bool) -> Pass:
        """Looks again if the target proves to lie beyond the crop, or beyond its tiles."""
        neighbours = self._context.neighbours
        focus = self.focus(self.expected(foreseen), frame.shape, neighbours, is_trusted)
        found = self._segment(frame, focus, foreseen)
        if found.scores.presence > 0 and is_cut_off(found.log_odds, focus.crop, frame.shape):
            window = Window.around(focus.crop, 0, found.log_odds.size)
            box = Region(window, from_crop(found.log_odds, focus.crop, window)).box
            crop = crop_around(box, 1.5 * MARGIN, frame.shape)
            return self._segment(frame, self._whole(crop, neighbours), foreseen)
        if focus.tiles is not None and (found.scores.presence <= 0 or runs_beyond(found.log_odds, focus.tiles)):
            return self._segment(frame, focus._replace(tiles=None), foreseen)
        return found

    def _whole(self, crop: Box, neighbours: Sequence[Region]) -> Focus:
        return Focus(crop, self.size if shows_any(crop, neighbours) else square_size(crop, self.size))

    def _segment(self, frame: Frame, focus: Focus, foreseen: Region) -> Pass:
        return self.recall(self.network.encode(cut(frame, focus.crop, focus.size), focus.tiles), focus.crop, foreseen)

    def _own_part(self, seen: Pass, neighbours: Sequence[Region]) -> Field:
        """The probabilities to memorise: a pass's mask, less the pixels that a neighbour has the better claim to.

        That is the surer of the two, or the much smaller, since a part would else vanish into the whole that it is on.
        """
        size = seen.image.layout.size
        log_odds = cv2.resize(seen.log_odds, (size, size))
        probability = expit(_SHARPENING * log_odds)
        for neighbour in (n for n in neighbours if n.box.intersection(seen.crop).area):
            claim = to_crop(neighbour, seen.crop, size)
            claimed = claim > 0
            own, theirs = expit(log_odds[claimed]), expit(claim[claimed])
            probability[claimed] *= theirs**2 * self._learned_size <= own**2 * neighbour.size
        return probability
