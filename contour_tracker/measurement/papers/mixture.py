"""Gaussian mixtures over pixel values, fitted by expectation-maximisation and then adapted frame by frame."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.measurement.frame import View

_VARIANCE_FLOOR = 9.0  # grey levels squared: keeps a flat colour from making a spike
_FIT_STEPS = 8
_FIT_SAMPLES, _ADAPT_SAMPLES = 3000, 600
_LEAST_STEP = 0.04  # slower learning is saved up over frames, since a step costs the same whatever its size
_DOUBTFUL = np.ones((5, 5), np.uint8)  # cells this near the object are not learned as background
_MID_GREY = 128  # values are centred, so that their squares stay exact in float32


class GaussianMixture:
    """A density over C-channel values. With one component it is a single Gaussian."""

    def __init__(self, samples: Array, components: int) -> None:
        """Fits N x C samples, starting from equal slices along their principal axis."""
        centred = samples - samples.mean(axis=0)
        axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        slices = np.argsort(np.argsort(centred @ axis)) * components // len(samples)
        self._moments = self._weighted_moments(samples, (slices == np.arange(components)[:, None]).astype(np.float32))
        self._maximise()
        for _ in range(_FIT_STEPS if components > 1 else 0):
            self.adapt(samples, 1.0)

    def adapt(self, samples: Array, rate: float) -> None:
        """One step of online EM: the samples take a share `rate` of the model."""
        fresh = self._weighted_moments(samples, self.evaluate(samples)[1])
        self._moments += rate * (fresh - self._moments)
        self._maximise()

    def evaluate(self, values: Array) -> tuple[Array, Array]:
        """The log density at N x C values, with its normalising constant, and the K x N responsibilities."""
        terms = self._quadratic_forms @ _products(values)
        peak = terms.max(axis=0)
        shares = np.exp(np.maximum(terms - peak, -30))  # the limit avoids slow denormal numbers
        total = shares.sum(axis=0)
        return peak + np.log(total), shares / total

    @staticmethod
    def _weighted_moments(samples: Array, responsibilities: Array) -> Array:
        """K x (C + 1) x (C + 1): each component's share of the mean of [v, 1] [v, 1]^T."""
        side = samples.shape[1] + 1
        return (responsibilities.astype(float) @ _products(samples).T).reshape(-1, side, side) / len(samples)

    def _maximise(self) -> None:
        """Derives the Gaussians from the moments, and writes each one's log density as a form in [v, 1]."""
        channels = self._moments.shape[1] - 1
        self.weights = self._moments[:, -1, -1] + 1e-9
        moments = self._moments / self.weights[:, None, None]
        mean = moments[:, :-1, -1:]
        self.means = mean[..., 0] + _MID_GREY
        self.covariances = moments[:, :-1, :-1] - mean * mean.transpose(0, 2, 1) + _VARIANCE_FLOOR * np.eye(channels)
        offset = np.concatenate([np.broadcast_to(np.eye(channels), self.covariances.shape), -mean], axis=2)
        forms = -0.5 * offset.transpose(0, 2, 1) @ np.linalg.inv(self.covariances) @ offset
        forms[:, -1, -1] += np.log(self.weights) - 0.5 * np.linalg.slogdet(2 * np.pi * self.covariances)[1]
        self._quadratic_forms = forms.reshape(len(forms), -1).astype(np.float32)


def _products(values: Array) -> Array:
    """(C + 1)^2 x N: the entries of [v, 1] [v, 1]^T for each centred value v."""
    rows = np.ones((values.shape[1] + 1, len(values)), np.float32)
    rows[:-1] = values.T
    rows[:-1] -= _MID_GREY
    return (rows[:, None] * rows).reshape(-1, len(values))


class MixtureSegmenter:
    """Bayesian segmentation: one mixture for the object's pixel values and one for the background's.

    `rate` is the share of a mixture that each `learn` replaces. The background's is `background_rate`, if given.
    """

    def __init__(
        self,
        view: View,
        mask: Mask,
        rng: np.random.Generator,
        *,
        components: int,
        colour: bool,
        rate: float,
        background_rate: float | None = None,
    ) -> None:
        self.colour, self._rng = colour, rng
        self._rates = np.array([rate, rate if background_rate is None else background_rate], float)
        self._due = np.zeros(2)
        values, everywhere = self.values(view), np.ones_like(mask)
        sides = (side if side.any() else everywhere for side in (mask & view.valid, ~mask & view.valid))
        self.foreground, self.background = (
            GaussianMixture(self._draw(values, side, _FIT_SAMPLES), components) for side in sides
        )

    def values(self, view: View) -> Array:
        """N x C: the view's pixel values."""
        return (view.bgr.reshape(-1, 3) if self.colour else view.grey.reshape(-1, 1)).astype(np.float32)

    def log_odds(self, view: View) -> Field:
        values = self.values(view)
        return (self.foreground.evaluate(values)[0] - self.background.evaluate(values)[0]).reshape(view.window.shape)

    def learn(self, view: View, mask: Mask) -> None:
        """Adapts both classes, leaving out the doubtful cells just outside the boundary."""
        values = self.values(view)
        sides = mask, cv2.dilate(mask.view(np.uint8), _DOUBTFUL) == 0
        self._due += self._rates * (1 - self._due)
        for i, mixture in enumerate((self.foreground, self.background)):
            if self._due[i] >= _LEAST_STEP and (side := sides[i] & view.valid).any():
                mixture.adapt(self._draw(values, side, _ADAPT_SAMPLES), self._due[i])
                self._due[i] = 0

    def _draw(self, values: Array, where: Mask, count: int) -> Array:
        cells = np.flatnonzero(where)
        return values.take(cells[self._rng.integers(len(cells), size=count)], axis=0)
