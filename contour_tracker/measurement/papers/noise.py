"""Image noise, and what it does to a Gaussian likelihood (Ndiour and Vela 2010, section III-C)."""

import math

import numpy as np

from contour_tracker.arrays import Array, Image

MEDIAN_TO_SIGMA = 1.4826  # of a Gaussian's absolute values

_SECOND_DIFFERENCES = np.outer([1, -2, 1], [1, -2, 1]).astype(np.float32) / 6  # unit gain on white noise
_LUMA = np.array([0.114, 0.587, 0.299], np.float32)  # OpenCV's weights of blue, green and red
_PATCHES = 32  # along each axis; so many leave an error of about 4%


def estimate_noise(image: Image, grey: bool = False) -> Array:
    """The standard deviation of additive white noise in each channel, or in the brightness, in grey levels.

    Second differences along both axes cancel shading and upright edges. Their median ignores what remains of the scene.
    They are taken on a grid of 3 x 3 patches, so the cost does not follow the image's size. With no patch, it is zero.
    """
    height, width = image.shape[:2]
    channels = 1 if image.ndim == 2 else image.shape[2]
    if min(height, width) < 3:
        return np.zeros(1 if grey else channels)
    top, left = (np.linspace(0, side - 3, min(side - 2, _PATCHES)).astype(int) for side in (height, width))
    patches = image[np.arange(3)[:, None, None, None] + top[:, None], np.arange(3)[:, None, None] + left]
    residuals = (_SECOND_DIFFERENCES.ravel() @ patches.reshape(9, -1).astype(np.float32)).reshape(-1, channels)
    if grey and channels == 3:
        residuals = residuals @ _LUMA[:, None]
    return MEDIAN_TO_SIGMA * np.sort(np.abs(residuals.T))[:, len(residuals) // 2].astype(float)


def clean_covariances(sigma: Array, covariances: Array, least: float) -> Array:
    """What Gaussians that were fitted to noisy pixels would be without the noise: no narrower than `least`, any way."""
    variances, axes = np.linalg.eigh(covariances - np.diag(sigma**2))
    return axes * np.maximum(variances, least**2)[..., None, :] @ axes.swapaxes(-1, -2)


def log_likelihood_noise(sigma: Array, covariances: Array, limit: float = math.inf) -> tuple[Array, Array]:
    """The bias b and the variance R that image noise gives to the logarithm of a Gaussian likelihood.

    With A = Sigma_nu Sigma_F^-1:  b = -tr(A) / 2  and  R = tr(A A) / 2 + tr(A).
    For grey values, A is (sigma_nu / sigma_F)^2.

    Args:
        sigma: The standard deviation of the image noise in each of C channels.
        covariances: ... x C x C, the Sigma_F of each Gaussian.
        limit: The most that an eigenvalue of A may count for.
    """
    eigenvalues = np.minimum(np.linalg.eigvalsh(np.outer(sigma, sigma) * np.linalg.inv(covariances)), limit)
    return -eigenvalues.sum(axis=-1) / 2, (eigenvalues**2 / 2 + eigenvalues).sum(axis=-1)
