"""The weights of a set of particles, and resampling by them."""

import numpy as np

from contour_tracker.arrays import Array

_DEPLETED = 0.5  # the effective share of the particles below which they are resampled


class Weights:
    """Normalised importance weights. They are kept as logarithms, since likelihoods underflow."""

    def __init__(self, count: int) -> None:
        self._logs = np.full(count, -np.log(count))

    @property
    def values(self) -> Array:
        return np.exp(self._logs)

    @property
    def effective_size(self) -> float:
        """1 / sum(w^2): how many equally weighted particles would say as much."""
        return float(1 / (self.values**2).sum())

    @property
    def depleted(self) -> bool:
        return self.effective_size < _DEPLETED * len(self._logs)

    def multiply(self, log_likelihoods: Array) -> None:
        """w <- w p / sum(w p)"""
        logs = self._logs + log_likelihoods
        logs -= logs.max()
        self._logs = logs - np.log(np.exp(logs).sum())

    def mean(self, values: Array) -> Array:
        """The weighted mean over the first axis."""
        return np.tensordot(self.values, values, 1)

    def resample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws the indices of `count` equally weighted particles, by systematic resampling.

        One random offset places a comb of evenly spaced teeth over the weights, so a particle of weight w is drawn
        `count` w times on average, and never a whole time more or less than that.
        """
        teeth = (rng.random() + np.arange(count)) / count
        parents = np.searchsorted(np.cumsum(self.values)[:-1], teeth, side="right")
        self._logs = np.full(count, -np.log(count))
        return parents
