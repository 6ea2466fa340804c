"""Tells a target from everything else in the image, by its colour and texture alone, whichever method follows it."""

import math
from functools import partial

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.classifier import Classifier
from contour_tracker.measurement.features import Features
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.signature import signature

_CLOSE_UP_CELLS = 2000
_HIDDEN = 32, 16
_FIRST_SAMPLES, _FRESH_SAMPLES, _LESSONS_KEPT = 2400, 200, 24  # of each class
_FIRST_STEPS, _STEPS = 150, 4
_BATCH = 128  # of each class; half of it comes from the first frame, so the classifier cannot drift away
_FEWEST_CELLS = 30  # that a target should have in an overview
_SIGNATURE_CELLS = 400


class Scan:
    """A view with its features."""

    def __init__(self, view: View) -> None:
        self.view, self.window = view, view.window
        self._features = Features(view)

    def at(self, cells: Array) -> Array:
        """N x (F + 1): what the classifier is given for the cells with these flat indices."""
        values = np.ones((len(cells), Features.COUNT + 1), np.float32)
        values[:, :-1] = self._features.at(cells)
        return values

    def signature(self, mask: Mask) -> Array:
        cells = np.flatnonzero(mask)
        return signature(self.at(cells[:: len(cells) // _SIGNATURE_CELLS + 1]))


def _overview(cells: int, frame: Frame) -> Scan:
    return Scan(frame.view(Window.around(Box(0, 0, *frame.shape[::-1]), 0, cells)))


_OVERVIEWS = {cells: partial(_overview, cells) for cells in (12_000, 40_000)}  # the finer one is for small targets


class CloseUp(Scan):
    """A region and its surroundings, at a scale that follows the region's size."""

    def __init__(self, frame: Frame, region: Region, zoom: float = 1.0) -> None:
        super().__init__(frame.view(Window.around(region.box, 0.3 * region.size + 3, int(_CLOSE_UP_CELLS * zoom**2))))
        self.region = region
        self.mask = cells_of(region, self.window)


def cells_of(region: Region, window: Window) -> Mask:
    """The region on another grid. One too thin to cover any cell there gets the cell nearest to its centre."""
    mask = region.on(window).mask.copy()
    if not mask.any():
        column, row = np.rint(window.from_image(region.centre)).clip(0, (window.width - 1, window.height - 1))
        mask[int(row), int(column)] = True
    return mask


class Recogniser:
    """A classifier of cells: the target's against those of the whole image."""

    def __init__(self, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self._rng = rng
        self._classifier = Classifier((Features.COUNT + 1, *_HIDDEN), rng)
        self._samples = np.zeros((2, _FIRST_SAMPLES + _LESSONS_KEPT * _FRESH_SAMPLES, Features.COUNT + 1), np.float32)
        self._lessons = [0, 0]
        coarse, fine = _OVERVIEWS
        self._overview = _OVERVIEWS[
            coarse if region.ellipse.area / math.prod(frame.shape) * coarse > _FEWEST_CELLS else fine
        ]
        overview = self.overview(frame)
        scans = [overview, overview, overview, *(CloseUp(frame, region, zoom) for zoom in (0.7, 1.0, 1.5))]
        self._samples[:, :_FIRST_SAMPLES] = np.hstack(
            [self._draw(s, region, _FIRST_SAMPLES // len(scans)) for s in scans]
        )
        self._train(_FIRST_STEPS)

    def overview(self, frame: Frame) -> Scan:
        return frame.shared(self._overview)

    def probability(self, scan: Scan) -> Field:
        """How likely each cell is to be on the target."""
        log_odds = self._classifier.log_odds(scan.at(np.arange(scan.view.valid.size))).reshape(scan.window.shape)
        return (0.5 + 0.5 * np.tanh(cv2.GaussianBlur(log_odds.clip(-4, 4), (3, 3), 0) - 0.5)) * scan.view.valid

    def learn(self, frame: Frame, close_up: CloseUp) -> None:
        scans = self.overview(frame), close_up
        fresh = np.hstack([self._draw(scan, close_up.region, _FRESH_SAMPLES // 2) for scan in scans])
        for side in (0, 1):
            self._keep(side, fresh[side])
        self._train(_STEPS)

    def _keep(self, side: int, samples: Array) -> None:
        start = _FIRST_SAMPLES + self._lessons[side] % _LESSONS_KEPT * _FRESH_SAMPLES
        self._samples[side, start : start + _FRESH_SAMPLES] = samples
        self._lessons[side] += 1

    def _draw(self, scan: Scan, region: Region, count: int) -> Array:
        """2 x count x (F + 1): samples of the background and of the target. A side with no cell gets rows of zeros."""
        inside = cells_of(region, scan.window)
        outside = (cv2.dilate(inside.view(np.uint8), None) == 0) & scan.view.valid
        samples = np.zeros((2, count, Features.COUNT + 1), np.float32)
        for side, cells in enumerate(map(np.flatnonzero, (outside, inside))):
            if len(cells):
                samples[side] = scan.at(cells[self._rng.integers(len(cells), size=count)])
        return samples

    def _train(self, steps: int) -> None:
        rows = self._rng.integers(_FIRST_SAMPLES, size=(steps, 2, _BATCH))
        for side, lessons in enumerate(self._lessons):
            if kept := min(lessons, _LESSONS_KEPT) * _FRESH_SAMPLES:
                rows[:, side, _BATCH // 2 :] = _FIRST_SAMPLES + self._rng.integers(kept, size=(steps, _BATCH // 2))
        rows[:, 1] += self._samples.shape[1]
        labels, samples = np.arange(2, dtype=np.float32).repeat(_BATCH), self._samples.reshape(-1, Features.COUNT + 1)
        for batch in rows.reshape(steps, -1):
            self._classifier.learn(samples.take(batch, axis=0), labels)
