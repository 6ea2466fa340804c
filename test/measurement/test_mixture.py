import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from support import disc

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.mixture import GaussianMixture, MixtureSegmenter

MASK = disc((40, 40), (20, 20), 10)


def two_clusters():
    rng = np.random.default_rng(0)
    return np.vstack([rng.normal((40, 60, 200), 10, (1400, 3)), rng.normal((180, 90, 30), 20, (600, 3))])


def view_of(image):
    return Frame(image.astype(np.uint8)).view(Window.of_box(Box(0, 0, 40, 40)))


def segmenter(view, mask=MASK, **settings):
    settings = {"components": 1, "colour": False, "rate": 0.0} | settings
    return MixtureSegmenter(view, mask, np.random.default_rng(0), **settings)


def test_a_fit_recovers_the_clusters():
    mixture = GaussianMixture(two_clusters(), 2)
    order = np.argsort(-mixture.weights)
    assert mixture.weights[order] == pytest.approx([0.7, 0.3], abs=0.01)
    assert mixture.means[order] == pytest.approx(np.array([(40, 60, 200), (180, 90, 30)]), abs=2)
    assert np.sqrt(mixture.covariances[order, 0, 0]) == pytest.approx([10, 20], rel=0.1)


@pytest.mark.parametrize(("channels", "components"), [(1, 1), (1, 3), (3, 1), (3, 4)])
def test_density_and_responsibilities_match_scipy_also_where_the_density_underflows(channels, components):
    mixture = GaussianMixture(two_clusters()[:, :channels], components)
    values = np.random.default_rng(1).uniform(0, 255, (300, channels))
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    terms = [np.log(weight) + multivariate_normal(mean, cov).logpdf(values) for weight, mean, cov in parts]
    log_density, responsibilities = mixture.evaluate(values)
    assert log_density == pytest.approx(logsumexp(terms, axis=0), rel=1e-3)
    assert responsibilities == pytest.approx(softmax(terms, axis=0), abs=1e-3)


def test_a_mixture_tells_apart_classes_that_share_a_mean_and_a_variance():
    rng = np.random.default_rng(0)
    image = np.where(
        MASK, rng.choice([78, 178], MASK.shape), rng.choice([28, 128, 128, 128, 128, 128, 128, 228], MASK.shape)
    )
    view = view_of(image)
    errors = [np.mean((segmenter(view, components=k).log_odds(view) > 0) != MASK) for k in (1, 5)]
    assert errors[0] > 0.1
    assert errors[1] == 0


@pytest.mark.parametrize("rate", [0.0, 0.005, 0.1])
def test_each_class_learns_at_its_own_rate(rate):
    classes = segmenter(view_of(np.where(MASK, 200, 50)), rate=rate, background_rate=0.5)
    for _ in range(18):
        classes.learn(view_of(np.where(MASK, 100, 20)), MASK)
    assert classes.foreground.means[0, 0] == pytest.approx(100 + 100 * (1 - rate) ** 18, abs=0.5)
    assert classes.background.means[0, 0] == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("mask", [np.ones_like(MASK), np.zeros_like(MASK)])
def test_a_flat_image_with_one_class_says_nothing(mask):
    view = view_of(np.full((40, 40, 3), 255))
    classes = segmenter(view, mask, components=16, colour=True, rate=1.0)
    classes.learn(view, mask)
    assert classes.log_odds(view) == pytest.approx(0, abs=0.05)
