"""Section IV of the paper: the filter on its own measurement, which is each class's likelihood under a mixture."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.bayesian import Likelihoods
from contour_tracker.measurement.papers.noise import clean_covariances, log_likelihood_noise
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.bayes import start_measurement
from contour_tracker.trackers.geometric_averaging import GeometricAveragingFilter
from contour_tracker.trackers.pixelwise.parameters import PixelwiseParameters

# A noisy frame cannot show a spread that is much less than its noise. So sigma_F counts as at least these shares of the
# distance between the classes, which is just under the least in the paper's own models, and of the noise.
_LEAST_SPREAD = 0.25, 0.25
_FIRST_VARIANCE = 1.0  # P of the log-likelihoods that the given shape stands for


class LikelihoodFilter:
    """Two filters on every pixel, and then the 50% contour of their ratio."""

    def __init__(self, p: PixelwiseParameters, frame: Frame, region: Region, rng: np.random.Generator) -> None:
        self.parameters = p = replace(p, components=1) if p.segmentation == "gaussian" else p
        self._measurement = start_measurement(p, frame, region, rng)
        self._sigma_nu, self._age = self._image_noise(frame, region), 0
        self.relocate(frame, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        measured = self._measurement.measure(frame, dt)
        self._align(measured.window, measured.motion)
        on, off = (f.update_log(z, R) for f, (z, R) in zip(self._filters, self._centred(measured), strict=True))
        region = self._measurement.classify(on - off)
        self._age += 1
        if self.parameters.noise_interval and self._age % self.parameters.noise_interval == 0 and not region.empty:
            self._sigma_nu = self._image_noise(frame, region)
        return Belief(region)

    def learn(self) -> None:
        self._measurement.learn()

    def relocate(self, frame: Frame, region: Region) -> None:
        """The filters start from the given shape: each side of it has its own mean log-likelihood."""
        self._measurement.relocate(region)
        p, measured = self.parameters, self._measurement.measure_in_place(frame)
        self._filters = [GeometricAveragingFilter(p.process_noise, p.neighbours, p.gain or None) for _ in range(2)]
        self._window, sides = measured.window, region.on(measured.window).mask.astype(np.intp)
        for estimator, (z, _) in zip(self._filters, self._centred(measured), strict=True):
            means = np.bincount(sides.ravel(), z.ravel()) / np.maximum(np.bincount(sides.ravel()), 1)
            estimator.log_estimate = means.astype(np.float32)[sides]
            estimator.variance = np.full(z.shape, _FIRST_VARIANCE, np.float32)

    def set_velocity(self, velocity: Vector) -> None:
        self._measurement.velocity = velocity.copy()

    def _centred(self, measured: Likelihoods) -> Iterator[tuple[Field, Field]]:
        """Section III-C, for each class: its log-likelihood less the noise's bias, and the variance R."""
        classes, sigma_nu = self._measurement.classes, self._sigma_nu * math.sqrt(measured.window.noise_gain)
        mixtures = classes.foreground, classes.background
        contrast = np.linalg.norm(np.subtract(*(mixture.weights @ mixture.means for mixture in mixtures)))
        least = max(*np.multiply(_LEAST_SPREAD, (contrast / math.sqrt(len(sigma_nu)), sigma_nu.max())), 1)
        # Neighbours share the model's error, so it is given the size that is left whole when they are averaged.
        model_noise = self.parameters.model_noise * (1 + self.parameters.neighbours)
        log_zetas = measured.foreground, measured.background
        for mixture, log_zeta, shares in zip(mixtures, log_zetas, measured.responsibilities, strict=True):
            # The bias is that of the Gaussians as fitted, of whose variance the noise makes up at most all.
            bias, _ = log_likelihood_noise(sigma_nu, mixture.covariances, limit=1)
            _, R = log_likelihood_noise(sigma_nu, clean_covariances(sigma_nu, mixture.covariances, least))
            # A pixel takes the statistics of the Gaussians that explain it.
            bias, R = (np.array([bias, R + model_noise], np.float32) @ shares).reshape(2, *log_zeta.shape)
            yield log_zeta - bias, R

    def _align(self, window: Window, motion: Vector) -> None:
        """Moves the filters' states with the target, onto the new window. Nothing is known of cells new to it."""
        moved, self._window = self._window.shifted(motion), window
        new = window.take(np.ones(moved.shape, np.uint8), moved, 0) == 0
        for estimator in self._filters:
            if estimator.log_estimate is not None and estimator.variance is not None:
                estimator.log_estimate = window.take(estimator.log_estimate, moved)
                estimator.variance = np.where(new, np.float32(np.inf), window.take(estimator.variance, moved))

    def _image_noise(self, frame: Frame, region: Region) -> Array:
        return self.parameters.sigma_nu(frame, region, self._measurement.classes.colour)
