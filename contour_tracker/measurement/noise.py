"""Image noise, and what it does to a Gaussian likelihood (Ndiour and Vela 2010, section III-C)."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image

_SECOND_DIFFERENCES = np.outer([1, -2, 1], [1, -2, 1]).astype(np.float32) / 6  # unit gain on white noise
_MEDIAN_TO_SIGMA = 1.4826  # of a Gaussian's absolute values


def estimate_noise(image: Image) -> Array:
    """The standard deviation of additive white noise in each channel, in grey levels.

    Second differences along both axes cancel shading and upright edges. Their median ignores what remains of the scene.
    """
    channels = 1 if image.ndim == 2 else image.shape[2]
    if min(image.shape[:2]) < 3:
        return np.zeros(channels)
    residual = cv2.filter2D(image, cv2.CV_32F, _SECOND_DIFFERENCES)[1:-1, 1:-1]
    return _MEDIAN_TO_SIGMA * np.median(np.abs(residual).reshape(-1, channels), axis=0)


def log_likelihood_noise(noise: Array, covariances: Array) -> tuple[Array, Array]:
    """The bias b and the variance R that image noise gives to the logarithm of a Gaussian likelihood.

    With A = noise covariance^-1:  b = -tr(A) / 2  and  R = tr(A A) / 2 + tr(A).
    For grey values, A is (sigma_nu / sigma_F)^2.

    Args:
        noise: C x C covariance of the image noise.
        covariances: ... x C x C covariances of the Gaussians.
    """
    ratio = noise @ np.linalg.inv(covariances)
    trace = np.trace(ratio, axis1=-2, axis2=-1)
    return -trace / 2, np.trace(ratio @ ratio, axis1=-2, axis2=-1) / 2 + trace
