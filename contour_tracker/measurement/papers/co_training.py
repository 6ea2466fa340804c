"""A colour forest and a gradient forest that train each other (Wang, Cheng, Martin and Li, section 2)."""

import numpy as np

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.fields import signed_distance
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.papers.forest import IncrementalForest
from contour_tracker.measurement.papers.patch_features import STRIDE, colour_histograms, gradient_histograms

_FIRST_SAMPLES, _SAMPLES = 1500, 100  # patches that a forest takes from the first frame, and from each later one
_FIRST_GROWTH = 12  # rounds of splitting on the first frame
_OBJECT_SHARE = 0.4  # of the samples
_RIM_ODDS = 0.02  # of drawing a patch just inside the contour. It is part background, and would swell the object.
_SKILL_RATE = 0.2  # per frame


class CoTrainedForests:
    """Tells a target's patches from the background's. On each frame, call `confidence`, and then perhaps `learn`."""

    def __init__(
        self,
        view: View,
        region: Region,
        rng: np.random.Generator,
        *,
        colour: bool,
        trees: int,
        memory: int,
        guarded: bool = True,
    ) -> None:
        """Unless `guarded`, the forests count equally and learn the object's rim like the rest, as in the paper."""
        self._colour, self._rng, self._guarded = colour, rng, guarded
        self._describe(view)
        self._forests = [IncrementalForest(len(features), trees, memory, rng) for features in self._features]
        inside = region.on(self._patches).mask.ravel()
        for forest, features in zip(self._forests, self._features, strict=True):
            chosen = self._draw(inside, np.ones(len(inside)), _FIRST_SAMPLES)
            forest.learn(features[:, chosen].T, inside[chosen], _FIRST_GROWTH)
        self._skills = np.ones(2)
        self.confidence(view)
        self._skills = self._measure_skills(inside)

    def confidence(self, view: View) -> Field:
        """The confidence map, from -1 (background) to 1 (object): the sum of both margins, each by its recent skill."""
        self._describe(view)
        self._margins = np.array([f.margin(x) for f, x in zip(self._forests, self._features, strict=True)])
        weights = self._skills**2 if self._guarded else np.ones(2)
        combined = (weights / weights.sum()).astype(np.float32) @ self._margins
        return np.where(view.valid, view.window.take(combined.reshape(self._patches.shape), self._patches), -1)

    def learn(self, region: Region) -> None:
        """The contour labels the last view's patches. Each forest draws mostly those that the other is sure of too."""
        inside = region.on(self._patches).mask.ravel()
        self._skills += _SKILL_RATE * (self._measure_skills(inside) - self._skills)
        depth = signed_distance(inside.reshape(self._patches.shape)).ravel()
        clear = np.where(inside & (depth < 1) & self._guarded, _RIM_ODDS, 1)
        for forest, features, peer in zip(self._forests, self._features, self._margins[::-1], strict=True):
            chosen = self._draw(inside, clear * np.exp(np.where(inside, peer, -peer)), _SAMPLES)
            forest.learn(features[:, chosen].T, inside[chosen])

    def _describe(self, view: View) -> None:
        histograms = colour_histograms(view, self._colour), gradient_histograms(view)
        self._features = [histogram.reshape(len(histogram), -1) for histogram in histograms]
        height, width = histograms[0].shape[1:]
        self._patches = Window(view.window.x, view.window.y, STRIDE * view.window.step, width, height)
        self._valid = view.valid[::STRIDE, ::STRIDE].ravel()

    def _measure_skills(self, inside: Mask) -> Array:
        """For each forest, half the gap between its mean margins on and off the object; just above zero at least."""
        on, off = (side / max(side.sum(), 1) for side in (inside & self._valid, ~inside & self._valid))
        return np.maximum(self._margins @ (on - off) / 2, 0.01)

    def _draw(self, inside: Mask, preference: Array, count: int) -> Array:
        """Indices of patches on the image, a fixed share from each class."""
        chosen = [np.zeros(0, int)]
        for side, share in ((inside, _OBJECT_SHARE), (~inside, 1 - _OBJECT_SHARE)):
            if len(patches := np.flatnonzero(side & self._valid)):
                odds = preference[patches].astype(float)
                chosen.append(self._rng.choice(patches, round(share * count), p=odds / odds.sum()))
        return np.concatenate(chosen)
