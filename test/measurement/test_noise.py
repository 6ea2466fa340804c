import cv2
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.measurement.papers.noise import clean_covariances, estimate_noise, log_likelihood_noise

COLOUR = [[900, 500, 300], [500, 1200, -200], [300, -200, 700]]


@pytest.mark.parametrize(
    ("sigma", "covariance"),
    [([25], [[68**2]]), ([50], [[68**2]]), ([100], [[68**2]]), ([20, 20, 20], COLOUR), ([5, 30, 12], COLOUR)],
)
def test_bias_and_variance_match_monte_carlo(sigma, covariance):
    rng, gaussian = np.random.default_rng(0), multivariate_normal(np.zeros(len(sigma)), covariance)
    clean = rng.multivariate_normal(gaussian.mean, covariance, 400_000)
    error = gaussian.logpdf(clean + sigma * rng.standard_normal(clean.shape)) - gaussian.logpdf(clean)
    bias, R = log_likelihood_noise(np.array(sigma, float), np.array(covariance, float))
    assert bias == pytest.approx(error.mean(), rel=0.03)
    assert pytest.approx(error.var(), rel=0.02) == R


def test_the_variance_is_the_trace_form_for_each_gaussian():
    sigma, covariances = np.array([5.0, 30, 12]), np.array([COLOUR, 400 * np.eye(3)])
    ratios = [np.diag(sigma**2) @ np.linalg.inv(covariance) for covariance in covariances]
    assert log_likelihood_noise(sigma, covariances)[1] == pytest.approx([np.trace(A @ A / 2 + A) for A in ratios])


def test_the_limit_bounds_a_gaussian_narrower_than_the_noise():
    bias, R = log_likelihood_noise(np.array([100.0]), np.array([[[9.0]], [[40_000.0]]]), limit=1)
    assert bias == pytest.approx([-0.5, -0.125])
    assert pytest.approx([1.5, 0.28125]) == R


def test_the_clean_covariance_is_the_fit_less_the_noise_down_to_a_floor():
    sigma = np.array([5.0, 30, 12])
    fitted = np.array([COLOUR + np.diag(sigma**2), 100 * np.eye(3)])
    assert clean_covariances(sigma, fitted, 4) == pytest.approx(np.array([COLOUR, np.diag([75, 16, 16])]))


@pytest.mark.parametrize("noise", [3, 10, 25])
def test_the_estimate_finds_the_noise_under_a_textured_scene(noise):
    image = next(iter(Scene("clutter", noise=noise))).image
    assert estimate_noise(image) == pytest.approx([noise] * 3, abs=0.3 + 0.1 * noise)


def test_each_channel_and_the_brightness_have_their_own_estimate():
    image = np.rint(128 + [4, 8, 16] * np.random.default_rng(0).standard_normal((200, 300, 3))).astype(np.uint8)
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    assert estimate_noise(image) == pytest.approx([4, 8, 16], rel=0.1)
    assert estimate_noise(image, grey=True) == pytest.approx([grey.std()], rel=0.1)
    assert estimate_noise(grey) == pytest.approx([grey.std()], rel=0.1)


@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (2, 50), (3, 3), (100, 100)])
def test_shading_and_tiny_images_have_no_noise(shape):
    assert estimate_noise(np.indices(shape).sum(axis=0).astype(np.uint8)) == pytest.approx([0], abs=1e-3)
