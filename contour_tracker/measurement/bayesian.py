"""Windowed Bayesian segmentation: the measurement strategy of Ndiour and Vela 2010, sections II and IV."""

from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.localisation import align, search_window
from contour_tracker.measurement.mixture import MixtureSegmenter
from contour_tracker.measurement.priors import distance_prior, select_target

_VELOCITY_GAIN = 0.5
_OUTLIER_RANGE = 10.0  # log-likelihood; see `measure`


class Likelihoods(NamedTuple):
    """Each class's log-likelihood over a window, with its mixture's K x N responsibilities."""

    window: Window
    motion: Vector  # of the target since the last frame, in image pixels
    foreground: Field
    background: Field
    responsibilities: tuple[Array, Array]


class BayesianMeasurement:
    """Follows a target with a window. On each frame, call `measure`, then `classify`."""

    def __init__(
        self,
        frame: Frame,
        region: Region,
        *,
        cells: int,
        components: int,
        colour: bool,
        learning_rate: float,
        distance_prior: float,
        seed: int,
    ) -> None:
        self._cells, self._prior_strength = cells, distance_prior
        self._view = frame.view(search_window(region, cells))
        mask, rng = region.on(self._view.window).mask, np.random.default_rng(seed)
        self.classes = MixtureSegmenter(self._view, mask, rng, components=components, colour=colour, rate=learning_rate)
        self.relocate(region)

    def relocate(self, region: Region) -> None:
        self._region = region
        self._velocity = np.zeros(2)

    def measure(self, frame: Frame, dt: float) -> Likelihoods:
        """Evaluates both classes around the target, and finds the motion that aligns its last shape with them."""
        motion = self._velocity * dt
        predicted = self._region.shifted(motion)
        window = search_window(predicted, self._cells)
        self._view = frame.view(window)
        values = self.classes.values(self._view)
        (on, on_shares), (off, off_shares) = (
            mixture.evaluate(values) for mixture in (self.classes.foreground, self.classes.background)
        )
        # Real pixels have heavier tails than Gaussians. Unbounded, one odd value would outvote many frames.
        floor = np.maximum(on, off) - np.float32(_OUTLIER_RANGE)
        on, off = (np.maximum(side, floor).reshape(window.shape) for side in (on, off))

        motion = motion + window.step * align(predicted.on(window).mask, (on - off) * self._view.valid)
        self._velocity += _VELOCITY_GAIN * (motion / dt - self._velocity)
        self._region = self._region.shifted(motion)
        return Likelihoods(window, motion, on, off, (on_shares, off_shares))

    def classify(self, log_ratio: Field) -> Region:
        """Bayes' rule on a log-likelihood ratio, keeping what is connected to the target."""
        expected = self._region.on(self._view.window)
        posterior = log_ratio.clip(-CERTAIN, CERTAIN) + distance_prior(expected, self._prior_strength)
        region = select_target(posterior, expected, self._view.valid)
        if not region.empty:
            self._region = region
        return region

    def learn(self) -> None:
        self.classes.learn(self._view, self._region.on(self._view.window).mask)
