import numpy as np
import pytest
from scipy.special import softmax
from support import disc

from contour_tracker.geometry.region import Region
from contour_tracker.trackers.contour_cloud import ContourCloud
from contour_tracker.trackers.importance_sampling import Weights


def weighted(values):
    weights = Weights(len(values))
    weights.multiply(np.log(values))
    return weights


@pytest.mark.parametrize("count", [3, 5, 12])
def test_resampling_is_unbiased_and_never_a_whole_copy_off(count):
    values, rng = np.array([0.02, 0.4, 0.13, 0.3, 0.15]), np.random.default_rng(0)
    copies = np.array([np.bincount(weighted(values).resample(count, rng), minlength=5) for _ in range(3000)])
    assert copies.mean(axis=0) == pytest.approx(count * values, abs=0.03)  # 3.3 standard errors at most
    assert (np.abs(copies - count * values) < 1).all()


def test_likelihoods_that_underflow_still_weigh():
    weights, logs = Weights(3), np.array([-5000.0, -5001, -5003])
    weights.multiply(logs)
    weights.multiply(logs)
    assert weights.values == pytest.approx(softmax(2 * logs))


@pytest.mark.parametrize(("values", "size", "kept"), [([3, 3, 1, 1], 3.2, True), ([17, 1, 1, 1], 400 / 292, False)])
def test_particles_are_resampled_only_when_few_are_effective(values, size, kept):
    cloud = ContourCloud(Region.from_mask(disc((50, 50), (25, 25), 10)), 4, 4000)
    cloud.weights = weighted(values)
    assert cloud.weights.effective_size == pytest.approx(size)
    assert (cloud.resample(np.random.default_rng(0)).tolist() == [0, 1, 2, 3]) == kept
    assert cloud.weights.effective_size == pytest.approx(size if kept else 4)


def test_the_estimate_is_the_particles_weighted_mean_and_spread():
    cloud = ContourCloud(Region.from_mask(disc((100, 100), (50, 50), 30)), 2, 16_000)
    cloud.move_to(cloud.particles.points + np.array([[[0, 0]], [[8, 0]]]))
    cloud.weights = weighted([3, 1])
    for _ in range(2):  # tracing the mean afresh keeps the spread
        belief = cloud.estimate((100, 100))
        (contour,) = belief.contours()
        assert belief.region.centre == pytest.approx([52, 50], abs=0.1)
        assert belief.pose_covariance[:2, :2] == pytest.approx(np.diag([12, 0]), abs=0.4)
        across = np.abs(contour.points[:, 0] - 52) / 30
        assert np.abs(contour.sigma - 12**0.5 * across).mean() < 0.5


def test_pieces_and_holes_are_kept():
    mask = disc((80, 140), (40, 40), 30) & ~disc((80, 140), (40, 40), 12) | disc((80, 140), (110, 40), 15)
    belief = ContourCloud(Region.from_mask(mask), 3, 16_000).estimate(mask.shape)
    assert [contour.hole for contour in belief.contours()] == [False, False, True]
    assert belief.region.ellipse.area == pytest.approx(mask.sum(), rel=0.02)


def test_particles_that_leave_the_image_return_to_the_last_estimate():
    cloud = ContourCloud(Region.from_mask(disc((50, 50), (25, 25), 10)), 3, 4000)
    cloud.move_to(cloud.particles.points + 500)
    assert cloud.estimate((50, 50)).region.empty
    assert cloud.mean.pose[:2] == pytest.approx([25, 25], abs=0.1)
