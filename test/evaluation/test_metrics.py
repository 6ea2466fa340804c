import math

import numpy as np
import pytest
from scipy.spatial.distance import directed_hausdorff
from support import disc

from contour_tracker.evaluation.distances import distances, hausdorff, sobolev
from contour_tracker.evaluation.overlap import boundary_f, jaccard
from contour_tracker.evaluation.rendering import smooth_noise

ANGLE = np.linspace(0, 2 * np.pi, 2000, endpoint=False)


def circle(radius):
    return np.column_stack([radius * np.cos(ANGLE), radius * np.sin(ANGLE)])


@pytest.mark.parametrize("seed", range(6))
def test_j_and_f_agree_with_vos_benchmark(seed):
    evaluator = pytest.importorskip("vos_benchmark.evaluator").Evaluator()
    rng = np.random.default_rng(seed)
    base, change = (smooth_noise(rng, (240, 427), 60) for _ in range(2))
    truth, mask = base > seed / 3 - 0.5, base + 0.4 * change > seed / 3 - 0.5
    evaluator.feed_frame(mask.astype(np.uint8), truth.astype(np.uint8))
    j, f = (scores[1] / 100 for scores in evaluator.conclude())
    assert 0.2 < f < 0.95
    assert (jaccard(mask, truth), boundary_f(mask, truth)) == pytest.approx((j, f))


def test_empty_masks():
    some, none = disc((50, 50), (25, 25), 9), np.zeros((50, 50), bool)
    assert (jaccard(none, none), boundary_f(none, none), jaccard(some, none), boundary_f(none, some)) == (1, 1, 0, 0)
    assert all(map(math.isnan, distances(none, some).values()))


@pytest.mark.parametrize("scale", [1, 4])
def test_every_distance_between_concentric_discs_is_the_gap(scale):
    shape, centre = (120 * scale, 120 * scale), (60 * scale, 60 * scale)
    measured = distances(disc(shape, centre, 30 * scale), disc(shape, centre, 40 * scale))
    expected = {"track_point": 0, "hausdorff": 10, "sobolev": 10 * math.sqrt(2), "mean_laplace": 10, "max_laplace": 10}
    assert {key: value / scale for key, value in measured.items()} == pytest.approx(expected, rel=0.13, abs=0.01)


def test_a_shift_is_the_track_point_error():
    assert distances(disc((99, 99), (40, 40), 20), disc((99, 99), (43, 44), 20))["track_point"] == pytest.approx(5)


def test_hausdorff_agrees_with_scipy():
    a, b = np.random.default_rng(0).random((2, 50, 2))
    assert hausdorff(a, b) == pytest.approx(max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0]))


def test_sobolev_ignores_the_starting_point_and_weighs_wrinkles():
    assert sobolev(circle(50), np.roll(circle(50), 500, axis=0) + np.array([3, 4])) == pytest.approx(5)
    assert sobolev(circle(50), circle(50 + np.sin(12 * ANGLE))) == pytest.approx(math.sqrt(1 + 12**2 / 2), rel=0.1)
