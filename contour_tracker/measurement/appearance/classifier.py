"""A small neural network that is learned online."""

from itertools import pairwise

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.threads import give_way

_RATE, _MOMENTUM, _MEMORY = 0.011, 0.9, 0.99  # Adam's alpha, beta 1 and beta 2
_CHUNK = 1024  # rows at a time, so that the hidden layers stay in the processor's cache


class Classifier:
    """Maps features to log-odds through rectified hidden layers. It learns by Adam (Kingma and Ba 2015).

    The last feature must be 1. Each hidden layer hands it on as its last unit, so that biases are plain weights.
    """

    def __init__(
        self, sizes: tuple[int, ...], rng: np.random.Generator, rate: float = _RATE, averaging: float = 1.0
    ) -> None:
        """`sizes` counts the features, then the units of each hidden layer.

        It classifies with a running mean of its weights, of which each step replaces the share `averaging`.
        """
        self._rate, self._averaging = rate, averaging
        shapes = list(pairwise((*sizes, 1)))
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        # One flat array each, so that a step of Adam is a few calls however many layers there are.
        self._weights, self._average, self._gradient, self._mean, self._square = np.zeros((5, ends[-1]), np.float32)
        self._layers, self._average_layers, self._layer_gradients = (
            [part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]
            for flat in (self._weights, self._average, self._gradient)
        )
        for layer in self._layers:
            layer[:-1] = rng.standard_normal(layer[:-1].shape) * np.sqrt(2 / len(layer))
        self._zeros = np.zeros(_CHUNK * max(sizes), np.float32)
        self._steps = 0

    def log_odds(self, features: Array) -> Array:
        """N log-odds, for N x F features."""
        result = np.empty(len(features), np.float32)
        for i in range(0, len(features), _CHUNK):
            result[i : i + _CHUNK] = self._activations(features[i : i + _CHUNK], self._average_layers)[-1][:, 0]
        return result

    def learn(self, features: Array, labels: Array) -> None:
        """One step down the cross-entropy of a batch of at most 1,024 rows, whose labels lie from 0 to 1."""
        give_way()
        *inputs, output = self._activations(features, self._layers)
        error = (0.5 + 0.5 * np.tanh(output / 2) - labels[:, None]) / len(labels)
        for i in reversed(range(len(inputs))):
            np.dot(inputs[i].T, error, out=self._layer_gradients[i])
            if i:
                error = np.dot(error, self._layers[i].T)
                error *= inputs[i] > 0
                error[:, -1] = 0
        self._steps += 1
        self._gradient += np.float32(1e-12)  # keeps a dead unit's averages from decaying into slow denormal numbers
        self._mean += (1 - _MOMENTUM) * (self._gradient - self._mean)
        self._square += (1 - _MEMORY) * (self._gradient**2 - self._square)
        rate = self._rate * (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        self._weights -= rate * self._mean / (np.sqrt(self._square) + 1e-6)
        self._average += max(self._averaging, 1 / self._steps) * (self._weights - self._average)

    def _activations(self, features: Array, layers: list[Array]) -> list[Array]:
        values = [features]
        for layer in layers[:-1]:
            hidden = np.dot(values[-1], layer)
            np.maximum(hidden, self._zeros[: hidden.size].reshape(hidden.shape), out=hidden)  # a scalar 0 is slower
            hidden[:, -1] = 1
            values.append(hidden)
        return [*values, np.dot(values[-1], layers[-1])]
