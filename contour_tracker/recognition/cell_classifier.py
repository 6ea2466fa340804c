"""Tells a target from everything else in the image, by its colour and texture alone, whichever method follows it."""

import math
from functools import partial

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.appearance.classifier import Classifier
from contour_tracker.measurement.appearance.collage import collage
from contour_tracker.measurement.appearance.features import Features
from contour_tracker.measurement.frame import Frame
from contour_tracker.recognition.close_up import CloseUp, Scan

_FEWEST_CELLS = 25  # that a target must have in the coarse overview, or else it gets the fine one
_HIDDEN = 32, 16
_FIRST_SAMPLES, _FRESH_SAMPLES, _UPDATES_KEPT = 2400, 200, 24  # of each class
_ZOOMS = 0.7, 1.0, 1.5  # of the first frame's close-ups, so that the target is still known nearer and further away
_FIRST_STEPS, _STEPS = 130, 5
_BATCH = 128  # of each class; half of it comes from the first frame, so the classifier cannot drift away
_LEAST_WEIGHT = 0.02  # of a background cell that is classified rightly, against 1 for one that is not
_CONTEXT, _JITTER = slice(12, 16), 0.6  # the widest blur takes in background, which will change, so it gets noise
_COLLAGES, _SHADE = 12, 0.1  # the second is the spread of the logarithm of their light
_DYE = 5.0  # in units of the features
_LIMIT = 4.0  # log-odds: no cell outvotes its neighbours by more
_PLAINLY_NOT = -2.5  # log-odds below which a cell's neighbours need not be classified


def _overview(cells: int, frame: Frame) -> Scan:
    return Scan(frame.view(Window.around(Box(0, 0, *frame.shape[::-1]), 0, cells)))


_COARSE_CELLS = 10_000
_COARSE, _FINE = partial(_overview, _COARSE_CELLS), partial(_overview, 4 * _COARSE_CELLS)


class CellClassifier:
    """A classifier of cells: the target's against those of the whole image."""

    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._rng = rng
        self._classifier = Classifier((Features.COUNT + 1, *_HIDDEN), rng)
        self._samples = np.zeros((2, _FIRST_SAMPLES + _UPDATES_KEPT * _FRESH_SAMPLES, Features.COUNT + 1), np.float32)
        self._updates = 0
        small = region.ellipse.area * _COARSE_CELLS < _FEWEST_CELLS * math.prod(frame.shape)
        self._overview = _FINE if small else _COARSE
        half = _FIRST_SAMPLES // 2
        close_ups = [CloseUp(frame, region, zoom) for zoom in _ZOOMS]
        near = [self._draw(close_up, region, half // len(_ZOOMS)) for close_up in close_ups]
        self._samples[:, :_FIRST_SAMPLES] = np.hstack([self._draw(self.overview(frame), region, half), *near])
        # Every other sample of the target shows it elsewhere, in another light. A small one is else known by its place.
        views = [close_up.view for close_up in close_ups] * (_COLLAGES // len(_ZOOMS))
        pasted = [Scan(collage(frame, view, region, rng, rng.lognormal(0, _SHADE))) for view in views]
        self._samples[1, :_FIRST_SAMPLES:2] = np.vstack([self._draw(s, region, half // _COLLAGES)[1] for s in pasted])
        # Some of the background is dyed, or any colour that the first frame lacks could pass for the target's.
        for axis in Features.CHROMA:
            dyed = self._samples[0, half:_FIRST_SAMPLES:3, axis]
            dyed += _DYE * rng.standard_normal((len(dyed), 1), np.float32)
        self._train(_FIRST_STEPS)

    def overview(self, frame: Frame) -> Scan:
        """The whole image, which all targets share."""
        return frame.shared(self._overview)

    def probability(self, scan: Scan) -> Field:
        """How likely each cell is to be on the target. A quarter are classified first, then those near any doubt."""
        shape = scan.window.shape
        cells = np.arange(math.prod(shape)).reshape(shape)[::2, ::2]
        coarse = self._classifier.log_odds(scan.at(cells.ravel())).reshape(cells.shape)
        log_odds = np.ascontiguousarray(coarse.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]])
        doubtful = cv2.dilate(log_odds, None) > _PLAINLY_NOT
        doubtful[::2, ::2] = False
        cells = np.flatnonzero(doubtful)
        log_odds.ravel()[cells] = self._classifier.log_odds(scan.at(cells))
        return (0.5 + 0.5 * np.tanh(cv2.GaussianBlur(log_odds.clip(-_LIMIT, _LIMIT), (3, 3), 0))) * scan.view.valid

    def revise(self, frame: Frame, region: Region, mistakes: Field) -> None:
        """Goes over the first frame again, dwelling on its overview's `mistakes`."""
        count = _FIRST_SAMPLES // 2
        self._samples[0, :count] = self._draw(self.overview(frame), region, count, mistakes)[0]
        self._train(_FIRST_STEPS)

    def learn(self, frame: Frame, close_up: CloseUp, mistakes: Field) -> None:
        """Learns a later frame. `mistakes` is the probability over its overview, and NaN on cells to leave out."""
        half, start = _FRESH_SAMPLES // 2, _FIRST_SAMPLES + self._updates % _UPDATES_KEPT * _FRESH_SAMPLES
        far = self._draw(self.overview(frame), close_up.region, half, mistakes)
        self._samples[:, start : start + _FRESH_SAMPLES] = np.hstack([far, self._draw(close_up, close_up.region, half)])
        self._updates += 1
        self._train(_STEPS)

    def _draw(self, scan: Scan, region: Region, count: int, mistakes: Field | None = None) -> Array:
        """2 x count x (F + 1): samples of the background and of the target. A side with no cell gets rows of zeros."""
        inside = scan.cells_of(region)
        outside = (cv2.dilate(inside.view(np.uint8), None) == 0) & scan.view.valid
        if mistakes is not None:
            outside &= cv2.dilate(np.isnan(mistakes).view(np.uint8), None) == 0
        samples = np.zeros((2, count, Features.COUNT + 1), np.float32)
        for side, cells in enumerate(map(np.flatnonzero, (outside, inside))):
            if len(cells):
                chosen = self._rng.integers(len(cells), size=count)
                if side == 0 and mistakes is not None:
                    total = np.cumsum(mistakes.ravel()[cells] + _LEAST_WEIGHT, dtype=float)
                    chosen = np.searchsorted(total, total[-1] * self._rng.random(count))
                samples[side] = scan.at(cells[chosen])
        samples[..., _CONTEXT] += _JITTER * self._rng.standard_normal((2, count, 4), np.float32)
        return samples

    def _train(self, steps: int) -> None:
        rows = self._rng.integers(_FIRST_SAMPLES, size=(steps, 2, _BATCH))
        if kept := min(self._updates, _UPDATES_KEPT) * _FRESH_SAMPLES:
            rows[..., _BATCH // 2 :] = _FIRST_SAMPLES + self._rng.integers(kept, size=(steps, 2, _BATCH // 2))
        rows[:, 1] += self._samples.shape[1]
        labels, samples = np.arange(2, dtype=np.float32).repeat(_BATCH), self._samples.reshape(-1, Features.COUNT + 1)
        for batch in rows.reshape(steps, -1):
            self._classifier.learn(samples.take(batch, axis=0), labels)
