"""The segmenter that runs SAM 2 on a small crop, which follows the target."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import expit

from contour_tracker.arrays import Array, Field, Mask, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.crops import crop_around, cut, from_crop, is_cut_off, refined, to_crop
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.motion.propagation import FLOW_FAILS, propagate
from contour_tracker.measurement.segmenters.base import Context, Observation, Scores, Segmenter
from contour_tracker.measurement.segmenters.sam2_focus import runs_beyond, square_size, tiles_near
from contour_tracker.measurement.segmenters.sam2_memory import Memory
from contour_tracker.models.sam2.layout import TILE
from contour_tracker.models.sam2.network import Encoding, Sam2
from contour_tracker.models.weights import SAM2

_MARGIN, _WIDE_MARGIN = 0.3, 2.0  # target sizes added to the crop's sides: usually, and once the target is missing
_SHRINKING = 0.99  # the least share of its extent that the crop keeps on each frame, for parts that are hidden
_SHARPENING = 5  # of the log-odds that are memorised: a part that is remembered faintly fades further on each pass
_OPTIMISM = 0.95  # the true overlap, over that which the network predicts
_GOOD = 0.8  # the overlap from which a view is worth keeping for long, or an old one agrees with a correction


@dataclass(frozen=True, eq=False)
class _Pass:
    """The candidate that was chosen on one crop."""

    crop: Box
    image: Encoding
    log_odds: Field
    pointer: Array
    scores: Scores


class Sam2Segmenter(Segmenter):
    """Flow says where to put the crop, and the network's memory says what in it is the target."""

    name = SAM2.name
    _view: View  # of the frame last observed
    _extent: Array  # the width and height that the crop keeps room for
    _last: _Pass | None  # that found the target on that frame
    _unlearned: _Pass | None  # one that is to be memorised, once the neighbours have had their pixels
    _is_missing: bool

    def __init__(self, network: Sam2, frame: Frame, region: Region, cells: int, crop_size: int) -> None:
        self._network, self._cells, self._size = network, cells, TILE * round(crop_size / TILE)
        self.relocate(frame, region)
        crop = crop_around(region.box, _MARGIN, frame.shape)
        image, log_odds = network.encode(cut(frame, crop, self._size)), to_crop(region, crop, self._size)
        coarse = cv2.resize(log_odds.clip(-CERTAIN, CERTAIN), None, fx=1 / 4, fy=1 / 4, interpolation=cv2.INTER_AREA)
        self._memory = Memory.of_prompt(network, image, (log_odds > 0).astype(np.float32), coarse)
        self.scores = Scores(CERTAIN, _GOOD)
        self._prompt: tuple[Encoding, Mask] = image, coarse > 0

    def expect(self, context: Context) -> None:
        super().expect(context)
        if not self._is_missing:
            self._extent = _SHRINKING * self._extent
        self._memorise(context.neighbours)

    def _measure(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        self._memorise(neighbours=())
        with self._network.passes.timed():
            return self._observe(frame, last, guess)

    def _observe(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        foreseen, is_trusted = last.shifted(guess), False
        if not self._is_missing:
            moved = self._context.propagated or propagate(self._view, last.on(self._view.window), frame, guess)
            if not moved.region.empty:
                foreseen, is_trusted = moved.region, moved.unexplained <= FLOW_FAILS
        found = self._find(frame, foreseen, is_trusted)

        window = Window.around(found.crop, 2, self._cells)
        view, log_odds = frame.view(window), from_crop(found.log_odds, found.crop, window)
        region = refined(log_odds, view)
        if found.scores.presence <= 0:
            region = region.within(~region.mask)
        was_missing, self._is_missing = self._is_missing, region.empty
        self._last, self.scores = found, found.scores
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
        self._last, self._unlearned, self._is_missing = None, None, False

    def inherit(self, earlier: Segmenter) -> None:
        if isinstance(earlier, Sam2Segmenter) and earlier._network is self._network and earlier._size == self._size:
            image, mask = self._prompt

            def agrees(part: Memory) -> bool:
                found = part.recall(image)
                return mask_overlap(found.log_odds[1 + found.overlaps[1:].argmax()] > 0, mask) > _GOOD

            self._memory = self._memory.joined([part for part in earlier._memory.parts() if agrees(part)])

    def resume(self, earlier: Segmenter) -> None:
        """Keeps the earlier memory alone if that still finds the target, since the start's mask may have leaked."""
        if isinstance(earlier, Sam2Segmenter) and earlier._network is self._network:
            image, mask = self._prompt
            found = earlier._memory.recall(image)
            if found.presence > 0 and ((found.log_odds[1 + found.overlaps[1:].argmax()] > 0) & mask).any():
                self._memory = earlier._memory
            else:
                self._memory = self._memory.joined(earlier._memory.parts())

    def _find(self, frame: Frame, foreseen: Region, is_trusted: bool) -> _Pass:
        """Looks only near a foreseen mask that `is_trusted`, and looks again if the target proves to lie beyond."""
        box = foreseen.box
        room = np.maximum(self._extent - box[2:], 0)  # a hidden part may be on either side
        whole = Box(*(box[:2] - room), *(box[2:] + 2 * room))
        crop = crop_around(whole, _WIDE_MARGIN if self._is_missing else _MARGIN, frame.shape)
        is_narrow = is_trusted and not self._shows_neighbour(crop)
        tiles = tiles_near(foreseen, room, crop, square_size(crop, self._size)) if is_narrow else None
        found = self._segment(frame, crop, foreseen, tiles)
        if found.scores.presence > 0 and is_cut_off(found.log_odds, crop, frame.shape):
            window = Window.around(crop, 0, found.log_odds.size)
            box = Region(window, from_crop(found.log_odds, crop, window)).box
            return self._segment(frame, crop_around(box, 1.5 * _MARGIN, frame.shape), foreseen)
        if tiles is not None and (found.scores.presence <= 0 or runs_beyond(found.log_odds, tiles)):
            return self._segment(frame, crop, foreseen)
        return found

    def _shows_neighbour(self, crop: Box) -> bool:
        """If so, nothing is saved on the crop, since telling two targets apart takes all its context and detail."""
        return any(neighbour.box.intersection(crop).area for neighbour in self._context.neighbours)

    def _segment(self, frame: Frame, crop: Box, foreseen: Region, tiles: Mask | None = None) -> _Pass:
        size = self._size if self._shows_neighbour(crop) else square_size(crop, self._size)
        image = self._network.encode(cut(frame, crop, size), tiles)
        found = self._memory.recall(image)
        expected = to_crop(foreseen, crop, size // 4) > 0
        # Of the three readings, the one that the network likes and that goes on from the last mask. Dropping a part
        # counts twice, since the network likes parts, and its memory never gets one back.
        agreement = [mask_overlap(m, expected) + mask_overlap(m & expected, expected) for m in found.log_odds > 0]
        best = 1 + (found.overlaps + agreement)[1:].argmax()
        scores = Scores(found.presence, _OPTIMISM * float(found.overlaps[best]))
        return _Pass(crop, image, found.log_odds[best], found.pointers[best], scores)

    def _memorise(self, neighbours: Sequence[Region]) -> None:
        seen, self._unlearned = self._unlearned, None
        if seen:
            probability = self._own_part(seen, neighbours)
            self._memory = self._memory.with_view(seen.image, probability, seen.pointer, seen.scores.overlap > _GOOD)

    def _own_part(self, seen: _Pass, neighbours: Sequence[Region]) -> Field:
        """The probabilities to memorise: a pass's mask, less the pixels that a neighbour has the better claim to.

        That is the surer of the two, or the much smaller, since a part would else vanish into the whole that it is on.
        """
        size = seen.image.layout.size
        log_odds = cv2.resize(seen.log_odds, (size, size))
        probability = expit(_SHARPENING * log_odds)
        for neighbour in (n for n in neighbours if n.box.intersection(seen.crop).area):
            own, theirs = expit(log_odds), expit(to_crop(neighbour, seen.crop, size))
            probability[(theirs > 0.5) & (theirs**2 * self._learned_size > own**2 * neighbour.size)] = 0
        return probability
