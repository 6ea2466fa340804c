"""The pixel-wise optimal estimator: Ndiour and Vela, "Optimal Estimation Applied to Visual Contour Tracking", 2010.

Additive image noise makes a likelihood's error multiplicative. So each pixel's foreground and background likelihoods
are filtered in logarithms, where the Kalman gain is optimal and follows from the noise alone.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.noise import estimate_noise, log_likelihood_noise
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method
from contour_tracker.trackers.bayes import BayesParameters
from contour_tracker.trackers.geometric_averaging import GeometricAveragingFilter

_NOISE_PATCH = 32  # pixels to each side of the target's centre, in which the noise is estimated


@dataclass(frozen=True)
class PixelwiseParameters(BayesParameters):
    process_noise: float = parameter(
        0.3, "Q: variance that a log-likelihood gains per frame. More follows deformation sooner.", limits=(0, 100)
    )
    image_noise: float = parameter(
        0.0, "Standard deviation of the image noise; 0 estimates it on each frame.", unit="grey levels", limits=(0, 255)
    )
    model_noise: float = parameter(
        0.5, "Added to R for what the mixtures fail to describe; 0 is the paper's R.", limits=(0, 100)
    )
    neighbours: int = parameter(8, "Neighbours in the distributed filter; 0 filters pixels alone.", choices=(0, 4, 8))
    gain: float = parameter(0.0, "A fixed gain in place of the optimal one; 0 keeps the optimal gain.", limits=(0, 1))


class Pixelwise(Method[PixelwiseParameters]):
    """Section IV of the paper: two filters on every pixel, then the 50% contour of their ratio."""

    Parameters = PixelwiseParameters

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._measurement = self.parameters.measurement(frame, region)
        self.relocate(frame, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        measured = self._measurement.measure(frame, dt)
        self._align(measured.window, measured.motion)
        noise = self._noise_covariance(frame, measured.window)
        classes = self._measurement.classes

        estimates = []
        for estimator, mixture, log_zeta, shares in zip(
            self._filters,
            (classes.foreground, classes.background),
            (measured.foreground, measured.background),
            measured.responsibilities,
            strict=True,
        ):
            # A pixel takes the noise statistics of the Gaussians that explain it.
            statistics = np.array(log_likelihood_noise(noise, mixture.covariances), np.float32)
            bias, R = (statistics @ shares).reshape(2, *log_zeta.shape)
            estimates.append(estimator.update_log(log_zeta - bias, R + np.float32(self.parameters.model_noise)))
        return Belief(self._measurement.classify(estimates[0] - estimates[1]))

    def learn(self) -> None:
        self._measurement.learn()

    def relocate(self, frame: Frame, region: Region) -> None:
        self._measurement.relocate(region)
        p = self.parameters
        self._filters = [GeometricAveragingFilter(p.process_noise, p.neighbours, p.gain or None) for _ in range(2)]
        self._window = region.window

    def _align(self, window: Window, motion: Vector) -> None:
        """Moves the filters' states with the target, onto the new window. Nothing is known of cells new to it."""
        moved, self._window = self._window.shifted(motion), window
        for estimator in self._filters:
            if estimator.log_estimate is not None and estimator.variance is not None:
                seen: Field = window.take(np.ones_like(estimator.variance), moved, 0)
                estimator.log_estimate = window.take(estimator.log_estimate, moved)
                estimator.variance = np.where(seen > 0.5, window.take(estimator.variance, moved), np.float32(np.inf))

    def _noise_covariance(self, frame: Frame, window: Window) -> Array:
        """The covariance of the image noise that is left in the window's cells."""
        channels = 3 if self._measurement.classes.colour else 1
        sigma = np.full(channels, self.parameters.image_noise)
        if not self.parameters.image_noise:
            centre = window.to_image(np.array([window.width, window.height]) / 2)
            x, y = np.clip(centre, 0, np.array(frame.shape[::-1]) - 1).astype(int)
            patch = frame.image[Box(x, y, 1, 1).grown(_NOISE_PATCH).clipped(frame.shape).slices]
            sigma[:] = estimate_noise(cv2.cvtColor(patch, cv2.COLOR_BGR2GRAY) if patch.ndim > 2 > channels else patch)
        return np.diag(sigma**2 * window.noise_gain)
