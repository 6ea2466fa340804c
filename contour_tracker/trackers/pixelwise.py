"""The pixel-wise optimal estimator: Ndiour and Vela, "Optimal Estimation Applied to Visual Contour Tracking", 2010.

Additive image noise makes a likelihood's error multiplicative. So each pixel's foreground and background likelihoods
are filtered in logarithms, where the Kalman gain is optimal and follows from the noise alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.noise import estimate_noise, log_likelihood_noise
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method
from contour_tracker.trackers.bayes import BayesParameters, start_measurement
from contour_tracker.trackers.geometric_averaging import GeometricAveragingFilter

# The Gaussians are fitted to noisy pixels, so noise explains at most all of one's variance. A narrower one describes
# clipped pixels, or a slice of a wider class, and would get a bias of hundreds.
_NOISE_SHARE_LIMIT = 1.0
_NOISE_REACH = 128  # pixels to each side of the window's centre, in which the noise is estimated
_NOISE_INTERVAL = 10  # frames between estimates of the noise, which follows the camera's gain and so changes slowly


@dataclass(frozen=True)
class PixelwiseParameters(BayesParameters):
    process_noise: float = parameter(
        0.3, "Q: variance that a log-likelihood gains per frame. More follows deformation sooner.", limits=(0, 100)
    )
    image_noise: float = parameter(
        0.0,
        "Standard deviation of the image noise; 0 estimates it from the image.",
        unit="grey levels",
        limits=(0, 255),
    )
    model_noise: float = parameter(
        0.4, "Added to R for what the mixtures fail to describe; 0 is the paper's R.", limits=(0, 100)
    )
    neighbours: int = parameter(8, "Neighbours in the distributed filter; 0 filters pixels alone.", choices=(0, 4, 8))
    gain: float = parameter(0.0, "A fixed gain in place of the optimal one; 0 keeps the optimal gain.", limits=(0, 1))


class Pixelwise(Method[PixelwiseParameters]):
    """Section IV of the paper: two filters on every pixel, then the 50% contour of their ratio."""

    Parameters = PixelwiseParameters

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._measurement = start_measurement(self.parameters, frame, region, self.rng)
        self.relocate(frame, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        measured = self._measurement.measure(frame, dt)
        self._align(measured.window, measured.motion)
        if self._age % _NOISE_INTERVAL == 0:
            self._sigma_nu = self._image_noise(frame, measured.window)
        self._age += 1
        # Neighbours share the model's error, so it is given the size that is left whole when they are averaged.
        model_noise = np.float32(self.parameters.model_noise * (1 + self.parameters.neighbours))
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
            statistics = log_likelihood_noise(self._sigma_nu, mixture.covariances, _NOISE_SHARE_LIMIT)
            bias, R = (np.array(statistics, np.float32) @ shares).reshape(2, *log_zeta.shape)
            estimates.append(estimator.update_log(log_zeta - bias, R + model_noise))
        return Belief(self._measurement.classify(estimates[0] - estimates[1]))

    def learn(self) -> None:
        self._measurement.learn()

    def relocate(self, frame: Frame, region: Region) -> None:
        self._measurement.relocate(region)
        p = self.parameters
        self._filters = [GeometricAveragingFilter(p.process_noise, p.neighbours, p.gain or None) for _ in range(2)]
        self._window = region.window
        self._age: int = 0

    def _align(self, window: Window, motion: Vector) -> None:
        """Moves the filters' states with the target, onto the new window. Nothing is known of cells new to it."""
        moved, self._window = self._window.shifted(motion), window
        new = window.take(np.ones(moved.shape, np.uint8), moved, 0) == 0
        for estimator in self._filters:
            if estimator.log_estimate is not None and estimator.variance is not None:
                estimator.log_estimate = window.take(estimator.log_estimate, moved)
                estimator.variance = np.where(new, np.float32(np.inf), window.take(estimator.variance, moved))

    def _image_noise(self, frame: Frame, window: Window) -> Array:
        """sigma_nu for each channel: what is left of the image noise in the window's cells."""
        colour = self._measurement.classes.colour
        sigma = np.full(3 if colour else 1, self.parameters.image_noise)
        if not self.parameters.image_noise:
            x, y = map(round, window.to_image(np.array([window.width, window.height]) / 2))
            box = Box(x, y, 1, 1).grown(_NOISE_REACH).clipped(frame.shape)
            sigma[:] = estimate_noise(frame.view(Window.of_box(box)).pixels, grey=not colour) if box.area else 0
        return sigma * math.sqrt(window.noise_gain)
