"""What a target looks like against its surroundings, learned from the prompt and then from its own track."""

from collections.abc import Sequence

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Vector
from contour_tracker.measurement.appearance.classifier import Classifier
from contour_tracker.measurement.appearance.features import Features
from contour_tracker.measurement.frame import View

_HIDDEN = 40, 16
_RATE, _AVERAGING = 0.015, 0.15  # it learns fast, and averaging takes out the jitter of that
_LIMIT = 4.0  # log-odds: appearance alone is never surer than this
_SURE = 3.0  # log-odds: a cell between neighbours as sure as this is not classified itself
_POSITION = 0.3  # per target size: kept small, so that place only decides between cells that look alike

_FIRST_SAMPLES, _FRESH_SAMPLES, _FRAMES_KEPT = 3000, 300, 60  # samples are counted for each class
_COLLAGE_SAMPLES = 120
_NEAR = 5  # cells: half of the samples lie this close to the boundary, where mistakes are made
_FIRST_STEPS, _STEPS, _BATCH = 450, 5, 160
_REVISING_STEPS, _REVISING_UPDATES = 20, 3  # a revised prompt is learned over several frames, so that none waits
_FIRST_SHARE = 0.45  # of every batch comes from the prompt, which keeps self-training from drifting
_SHADE = 0.2  # random change of a sample's lightness, in feature units, so that shade is not a surprise


class FeatureMap:
    """A view as the classifier sees it: each cell's features, its place relative to the target, and a constant 1."""

    COUNT = Features.COUNT + 3

    def __init__(self, view: View, centre: Vector, size: float) -> None:
        self.view = view
        self._features = Features(view)
        (x, y), scale = view.window.from_image(centre), _POSITION * view.window.step / size
        self._across = ((np.arange(view.window.width) - x) * scale).astype(np.float32)
        self._down = ((np.arange(view.window.height) - y) * scale).astype(np.float32)

    def at(self, cells: Array) -> Array:
        """N x COUNT, for the cells with these flat indices."""
        values = np.empty((len(cells), self.COUNT), np.float32)
        values[:, :-3] = self._features.at(cells)
        rows = cells // self.view.window.width
        values[:, -3] = self._across.take(cells - rows * self.view.window.width)
        values[:, -2] = self._down.take(rows)
        values[:, -1] = 1
        return values


class Appearance:
    """A classifier of cells, and the bounded store of samples that it keeps learning from."""

    def __init__(
        self, feature_map: FeatureMap, mask: Mask, rng: np.random.Generator, collages: Sequence[FeatureMap] = ()
    ) -> None:
        """Learns the target from a view of it, and from `collages` that show it in the same cells on other ground."""
        self._rng = rng
        self._classifier = Classifier((FeatureMap.COUNT, *_HIDDEN), rng, _RATE, _AVERAGING)
        # For the background and for the object: the prompt's samples, then a ring buffer of later ones.
        self._samples = np.zeros((2, _FIRST_SAMPLES + _FRAMES_KEPT * _FRESH_SAMPLES, FeatureMap.COUNT), np.float32)
        self.revise(feature_map, mask, collages)
        self._train(_FIRST_STEPS)
        self._revising = 0

    def revise(self, feature_map: FeatureMap, mask: Mask, collages: Sequence[FeatureMap]) -> None:
        """Replaces every sample by those of a better prompt, which the next few updates dwell on."""
        pasted = [self._draw(collage, mask, _COLLAGE_SAMPLES) for collage in collages]
        own = self._draw(feature_map, mask, _FIRST_SAMPLES - len(collages) * _COLLAGE_SAMPLES)
        self._samples[:, :_FIRST_SAMPLES] = np.hstack([own, *pasted])
        self._written, self._revising = 0, _REVISING_UPDATES

    def log_odds(self, feature_map: FeatureMap) -> Field:
        """Classifies every other cell of every other row, and then the cells between them that are in doubt."""
        height, width = feature_map.view.window.shape
        lattice = np.arange(height * width, dtype=np.int32).reshape(height, width)[::2, ::2]
        field = np.zeros((height, width), np.float32)
        field[::2, ::2] = self._classify(feature_map, lattice.ravel()).reshape(lattice.shape)
        tent = np.array([0.5, 1, 0.5])
        field = cv2.sepFilter2D(field, -1, tent, tent)  # fills the gaps bilinearly
        doubtful = np.abs(field) < _SURE
        doubtful[::2, ::2] = False
        cells = np.flatnonzero(doubtful)
        field.ravel()[cells] = self._classify(feature_map, cells)
        return field

    def learn(self, feature_map: FeatureMap, mask: Mask) -> None:
        if self._revising:  # until then, the masks are those of the old prompt
            self._revising -= 1
            self._train(_REVISING_STEPS)
            return
        start = _FIRST_SAMPLES + self._written % (_FRAMES_KEPT * _FRESH_SAMPLES)
        self._samples[:, start : start + _FRESH_SAMPLES] = self._draw(feature_map, mask, _FRESH_SAMPLES)
        self._written += _FRESH_SAMPLES
        self._train(_STEPS)

    def _classify(self, feature_map: FeatureMap, cells: Array) -> Array:
        return self._classifier.log_odds(feature_map.at(cells)).clip(-_LIMIT, _LIMIT)

    def _draw(self, feature_map: FeatureMap, mask: Mask, count: int) -> Array:
        """2 x count x F: samples of the background and of the object. One that is not in view gives zeros."""
        samples = np.zeros((2, count, FeatureMap.COUNT), np.float32)
        for label, side in enumerate((~mask, mask)):
            cells = np.flatnonzero(side & feature_map.view.valid)
            if len(cells):
                deep = cv2.erode(side.view(np.uint8), np.ones((2 * _NEAR + 1,) * 2, np.uint8))
                near = cells[deep.ravel()[cells] == 0]
                pools = (near if len(near) else cells, cells)
                samples[label] = feature_map.at(
                    np.concatenate([p[self._rng.integers(len(p), size=count // 2)] for p in pools])
                )
        samples[..., Features.LIGHTNESS] += _SHADE * self._rng.standard_normal((2, count, 1), np.float32)
        return samples

    def _train(self, steps: int) -> None:
        rows = self._rng.integers(_FIRST_SAMPLES, size=(steps, 2, _BATCH))
        if kept := min(self._written, _FRAMES_KEPT * _FRESH_SAMPLES):
            later = rows[..., int(_FIRST_SHARE * _BATCH) :]
            age = (kept * self._rng.random(later.shape) ** 2).astype(int)  # squaring favours the newest
            later[:] = _FIRST_SAMPLES + (self._written - 1 - age) % kept
        rows[:, 1] += self._samples.shape[1]
        labels = np.repeat(np.arange(2, dtype=np.float32), _BATCH)
        for batch in rows.reshape(steps, -1):
            self._classifier.learn(self._samples.reshape(-1, FeatureMap.COUNT).take(batch, axis=0), labels)
