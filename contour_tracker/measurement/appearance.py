"""What a target looks like against its surroundings, learned from the prompt and then from its own track."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Vector
from contour_tracker.measurement.classifier import Classifier
from contour_tracker.measurement.features import Features
from contour_tracker.measurement.frame import View

LIMIT = 4.0  # log-odds: appearance alone is never surer than this
_HIDDEN = 48, 24
_FIRST_SAMPLES, _FRESH_SAMPLES, _FRAMES_KEPT = 3000, 300, 60  # of each class
_FIRST_STEPS, _STEPS = 200, 8
_BATCH, _FIRST_SHARE = 192, 0.3
_NEAR = 10  # cells: half of the samples lie this close to the boundary
_POSITION = 0.3
_SURE = 3.0


class Sight:
    """A view as the classifier sees it: each cell's features, and its place relative to the target."""

    COUNT = Features.COUNT + 3

    def __init__(self, view: View, centre: Vector, size: float) -> None:
        self.view = view
        self._features = Features(view)
        self._centre = view.window.from_image(centre)
        self._scale = _POSITION * view.window.step / size

    def at(self, cells: Array) -> Array:
        values = np.empty((len(cells), self.COUNT), np.float32)
        values[:, :-3] = self._features.at(cells)
        rows, columns = np.divmod(cells, self.view.window.width)
        values[:, -3] = (columns - self._centre[0]) * self._scale
        values[:, -2] = (rows - self._centre[1]) * self._scale
        values[:, -1] = 1
        return values


class Appearance:
    def __init__(self, sight: Sight, mask: Mask, rng: np.random.Generator) -> None:
        self._rng = rng
        self._classifier = Classifier((sight.COUNT, *_HIDDEN), rng)
        self._samples = np.zeros((2, _FIRST_SAMPLES + _FRAMES_KEPT * _FRESH_SAMPLES, sight.COUNT), np.float32)
        self._samples[:, :_FIRST_SAMPLES] = self._draw(sight, mask, _FIRST_SAMPLES)
        self._frames = 0
        self._train(_FIRST_STEPS)

    def log_odds(self, sight: Sight) -> Field:
        """Classifies every other cell of every other row, and then the cells among which that leaves doubt."""
        height, width = sight.view.window.shape
        cells = np.arange(height * width, dtype=np.int32).reshape(height, width)[::2, ::2]
        coarse = self._classify(sight, cells.ravel()).reshape(cells.shape)
        halve = np.array([[0.5, 0, 0], [0, 0.5, 0]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        field = cv2.warpAffine(coarse, halve, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE)
        doubtful = np.abs(field) < _SURE
        doubtful[::2, ::2] = False
        cells = np.flatnonzero(doubtful)
        field.ravel()[cells] = self._classify(sight, cells)
        return field

    def learn(self, sight: Sight, mask: Mask) -> None:
        start = _FIRST_SAMPLES + self._frames % _FRAMES_KEPT * _FRESH_SAMPLES
        self._samples[:, start : start + _FRESH_SAMPLES] = self._draw(sight, mask, _FRESH_SAMPLES)
        self._frames += 1
        self._train(_STEPS)

    def _classify(self, sight: Sight, cells: Array) -> Array:
        return self._classifier.log_odds(sight.at(cells)).clip(-LIMIT, LIMIT)

    def _draw(self, sight: Sight, mask: Mask, count: int) -> list[Array]:
        """Samples of the background and of the object."""
        samples, square = [], np.ones((2 * _NEAR - 3,) * 2, np.uint8)
        for side in (~mask, mask):
            near = cv2.erode(side.view(np.uint8), square) == 0
            everywhere = np.flatnonzero(side & sight.view.valid)
            if not len(everywhere):
                samples.append(np.zeros((count, sight.COUNT), np.float32))  # rows of zeros teach next to nothing
                continue
            close = everywhere[near.ravel()[everywhere]]
            pools = (close if len(close) else everywhere, everywhere)
            samples.append(sight.at(np.concatenate([p[self._rng.integers(len(p), size=count // 2)] for p in pools])))
        return samples

    def _train(self, steps: int) -> None:
        recent = min(self._frames, _FRAMES_KEPT) * _FRESH_SAMPLES
        rows = self._rng.integers(_FIRST_SAMPLES, size=(steps, 2, _BATCH))
        if recent:
            later = rows[..., int(_FIRST_SHARE * _BATCH) :]
            later[:] = _FIRST_SAMPLES + self._rng.integers(recent, size=later.shape)
        rows[:, 1] += self._samples.shape[1]
        labels, samples = np.repeat(np.arange(2, dtype=np.float32), _BATCH), self._samples.reshape(-1, Sight.COUNT)
        for batch in rows.reshape(steps, -1):
            self._classifier.learn(samples.take(batch, axis=0), labels)
