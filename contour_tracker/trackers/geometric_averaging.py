"""The geometric-averaging filter (Ndiour and Vela 2010, table I) and its distributed form (Ndiour's 2010 slides)."""

import numbers

import cv2
import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError

_NEIGHBOURHOODS = {4: np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], np.float32), 8: np.ones((3, 3), np.float32)}
_LEAST_R = 1e-6  # a noiseless measurement would carry infinite information
_MOST_VARIANCE = 1e12  # keeps sums and products within float32
_LEAST_PROBABILITY = 1e-30  # zero has no logarithm


class GeometricAveragingFilter:
    """Smooths a map of probabilities or likelihoods over time, with one Kalman filter on each pixel's logarithm.

        smoother = GeometricAveragingFilter(process_noise=0.3)
        for probability in maps:
            smoothed = smoother.update(probability, measurement_noise=1.0)

    Args:
        process_noise: Q, the variance that the true logarithm gains per update. More follows changes sooner.
        neighbours: 4 or 8 makes each pixel share its measurement with that many neighbours; 0 keeps them apart.
        gain: A fixed gain in (0, 1], in place of the optimal one.

    Attributes:
        log_estimate: H x W, log(rho); None before the first update. Resample it, with `variance`, to follow motion.
        variance: H x W, the error variance P of `log_estimate`. It is infinite where nothing is known.
    """

    def __init__(self, process_noise: float = 0.3, neighbours: int = 0, gain: float | None = None) -> None:
        if not _between(process_noise, 0, _MOST_VARIANCE):
            raise InputError(f"process_noise must be a number from 0 to {_MOST_VARIANCE:g}, not {process_noise!r}")
        if neighbours not in (0, 4, 8):
            raise InputError(f"neighbours must be 0, 4 or 8, not {neighbours!r}")
        if gain is not None and not (_between(gain, 0, 1) and gain > 0):
            raise InputError(f"gain must be above 0 and at most 1, or None for the optimal gain, not {gain!r}")
        self._Q = float(process_noise)
        self._neighbours = neighbours
        self._gain = gain
        self.log_estimate: Array | None = None
        self.variance: Array | None = None

    def update(self, probability: Array, measurement_noise: float | Array = 1.0) -> Array:
        """Takes the next H x W map, and returns the estimate rho = rho^(1 - K) zeta^K.

        `measurement_noise` is R, the variance of the map's logarithm: one number, or one for each pixel.
        """
        zeta = _finite("probability", probability, least=0)
        return np.exp(self.update_log(np.log(np.maximum(zeta, _LEAST_PROBABILITY)), measurement_noise))

    def update_log(self, log_likelihood: Array, measurement_noise: float | Array = 1.0) -> Array:
        """`update` in logarithms, for likelihoods so small that they underflow."""
        z, R = _finite("log_likelihood", log_likelihood), _finite("measurement_noise", measurement_noise, least=0)
        if z.ndim != 2:
            raise InputError(f"the map must be an H x W array, not one of shape {z.shape}")
        if R.shape not in ((), z.shape):
            raise InputError(f"measurement_noise must be one number or have the map's shape {z.shape}, not {R.shape}")
        R = np.broadcast_to(R, z.shape).clip(np.float32(_LEAST_R), np.float32(_MOST_VARIANCE))
        if self._neighbours:
            z, R = self._assimilate(z, R)
        if self.log_estimate is None or self.variance is None:
            self.log_estimate, self.variance = z.copy(), R
            return z.copy()
        if z.shape != self.log_estimate.shape:
            raise InputError(f"the map's shape changed from {self.log_estimate.shape} to {z.shape}: use a new filter")

        # Table I: predict P, then take the gain and correct.
        known = np.isfinite(self.variance)
        P = np.where(known, self.variance + self._Q, np.float32(0))
        K = np.where(known, P / (P + R) if self._gain is None else np.float32(self._gain), np.float32(1))
        self.log_estimate = (1 - K) * self.log_estimate + K * z
        self.variance = (1 - K) ** 2 * P + K**2 * R
        return self.log_estimate.copy()

    def _assimilate(self, z: Array, R: Array) -> tuple[Array, Array]:
        """The one measurement that carries the information of a pixel and its neighbours.

        In information form, Y = 1 / P and y = Y log(rho), a pixel adds each neighbour's local posterior less its prior.
        That difference is 1 / R in Y and z / R in y, whatever the prior was.
        """
        kernel = _NEIGHBOURHOODS[self._neighbours]
        Y, y = (cv2.filter2D(term, -1, kernel, borderType=cv2.BORDER_CONSTANT) for term in (1 / R, z / R))
        return y / Y, 1 / Y


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, numbers.Real) and low <= float(value) <= high


def _finite(name: str, values: float | Array, least: float = -np.inf) -> Array:
    """The values as float32, if there are some and all are finite and no less than `least`."""
    try:
        array = np.asarray(values, np.float32)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {type(values).__name__}") from None
    if not array.size or not np.isfinite(array).all() or array.min() < least:
        raise InputError(f"{name} must hold finite numbers" + (f", {least:g} or more" if least > -np.inf else ""))
    return array
