"""The geometric-averaging filter (Ndiour and Vela 2010, table I) and its distributed form (Ndiour's 2010 slides)."""

import cv2
import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError

_NEIGHBOURHOODS = {4: np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], np.float32), 8: np.ones((3, 3), np.float32)}
_LEAST_R = 1e-6  # a noiseless measurement would carry infinite information
_LEAST_PROBABILITY = 1e-30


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
        if not 0 <= process_noise < np.inf:
            raise InputError(f"process_noise must be zero or more, not {process_noise!r}")
        if neighbours not in (0, 4, 8):
            raise InputError(f"neighbours must be 0, 4 or 8, not {neighbours!r}")
        if gain is not None and not 0 < gain <= 1:
            raise InputError(f"gain must be above 0 and at most 1, or None for the optimal gain, not {gain!r}")
        self._Q, self._neighbours, self._gain = process_noise, neighbours, gain
        self.log_estimate: Array | None = None
        self.variance: Array | None = None

    def update(self, probability: Array, measurement_noise: float | Array = 1.0) -> Array:
        """Takes the next H x W map, and returns the estimate rho = rho^(1 - K) zeta^K.

        `measurement_noise` is R, the variance of the map's logarithm: one number, or one for each pixel.
        """
        zeta, R = np.asarray(probability, np.float32), np.asarray(measurement_noise, np.float32)
        if zeta.ndim != 2 or not zeta.size or not (np.isfinite(zeta) & (zeta >= 0)).all():
            raise InputError("the probability map must be an H x W array of finite values, zero or more")
        if R.shape not in ((), zeta.shape) or not (np.isfinite(R) & (R >= 0)).all():
            raise InputError("measurement_noise must be finite and zero or more: one number, or one for each pixel")
        return np.exp(self.update_log(np.log(np.maximum(zeta, _LEAST_PROBABILITY)), R))

    def update_log(self, log_likelihood: Array, measurement_noise: float | Array = 1.0) -> Array:
        """`update` in logarithms, for likelihoods so small that they underflow."""
        z = np.asarray(log_likelihood, np.float32)
        R = np.maximum(np.broadcast_to(np.asarray(measurement_noise, np.float32), z.shape), np.float32(_LEAST_R))
        if self._neighbours:
            z, R = self._assimilate(z, R)
        if self.log_estimate is None or self.variance is None:
            self.log_estimate, self.variance = z.copy(), R
            return self.log_estimate
        if z.shape != self.log_estimate.shape:
            raise InputError(f"the map's shape changed from {self.log_estimate.shape} to {z.shape}: use a new filter")

        known = np.isfinite(self.variance)
        P = np.where(known, self.variance, np.float32(0)) + np.float32(self._Q)
        K = np.where(known, P / (P + R) if self._gain is None else np.float32(self._gain), np.float32(1))
        self.log_estimate = (1 - K) * self.log_estimate + K * z
        self.variance = (1 - K) ** 2 * P + K**2 * R
        return self.log_estimate

    def _assimilate(self, z: Array, R: Array) -> tuple[Array, Array]:
        """The one measurement that carries the information of a pixel and its neighbours.

        In information form, Y = 1 / P and y = Y log(rho), a pixel adds each neighbour's local posterior less its prior.
        That difference is 1 / R in Y and z / R in y, whatever the prior was.
        """
        kernel = _NEIGHBOURHOODS[self._neighbours]
        Y, y = (cv2.filter2D(term, -1, kernel, borderType=cv2.BORDER_CONSTANT) for term in (1 / R, z / R))
        return y / Y, 1 / Y
