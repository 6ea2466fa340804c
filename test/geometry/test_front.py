import numpy as np
import pytest

from contour_tracker.geometry.front import Front

Y, X = np.mgrid[:70, :90].astype(np.float32)
CIRCLE = 20 - np.hypot(X - 44.3, Y - 35.1)


@pytest.mark.parametrize("field", [CIRCLE, 7 * CIRCLE, CIRCLE * (1 + X / 30)])
def test_any_field_becomes_the_distance_from_its_zero_level(field):
    front = Front(field)
    error = np.abs(front.distance - CIRCLE)
    assert error[np.abs(CIRCLE) < 3].max() < 0.2
    assert error.max() < 0.5
    outward = (front.points - (44.3, 35.1)) / np.linalg.norm(front.points - (44.3, 35.1), axis=1, keepdims=True)
    assert front.normals == pytest.approx(outward, abs=0.03)
    assert front.curvature.mean() == pytest.approx(1 / 20, rel=0.05)


def test_rebuilding_the_distance_does_not_move_the_curve():
    front = Front(CIRCLE)
    for _ in range(100):
        front = Front(front.distance)
    assert np.abs(front.depths - CIRCLE.take(front.cells)).max() < 0.1


def test_values_spread_along_the_normals_and_average_along_the_curve():
    front = Front(CIRCLE)
    assert np.array_equal(front.spread(front.cells).take(front.cells), front.cells)
    assert front.spread(front.points)[35, 85] == pytest.approx((65, 35), abs=1)
    assert np.array_equal(front.nearest(front.points + 0.3), np.arange(len(front.cells)))
    noise = np.random.default_rng(0).standard_normal(len(front.cells))
    assert front.average(5 + noise, 3.0) == pytest.approx(5, abs=0.8)


def test_an_empty_or_a_full_field_still_has_a_curve():
    assert np.argwhere(Front(np.full((17, 17), -6, np.float32)).distance > 0).tolist() == [[8, 8]]
    assert (Front(np.full((17, 17), 6, np.float32)).distance > 0).sum() == 15 * 15
