import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import disc

from contour_tracker.geometry.laplace import Correspondence, laplace_distances

SHAPE, CENTRE = (120, 120), (60.2, 59.7)
Y, X = np.mgrid[:120, :120].astype(np.float32)


def circle(radius, centre=CENTRE):
    return radius - np.hypot(X - centre[0], Y - centre[1])


@pytest.mark.parametrize(("first", "second"), [(20, 40), (40, 20), (30, 30.4), (30, 33), (8, 50)])
def test_concentric_circles_are_joined_by_radii(first, second):
    pairs = Correspondence(circle(first), circle(second))
    tolerance = 0.02 * abs(second - first) + 0.05
    assert np.abs(pairs.first - circle(first)).max() < tolerance
    assert np.abs(pairs.offset - (second - first)).max() < tolerance

    bearing = np.dstack([X - CENTRE[0], Y - CENTRE[1]]) / np.hypot(X - CENTRE[0], Y - CENTRE[1])[..., None]
    for carry, radius in ((pairs.from_first, first), (pairs.from_second, second)):
        carried = carry(bearing * (np.abs(circle(radius)) < 1.01)[..., None])
        turn = np.angle((carried @ [1, 1j]) / (bearing @ [1, 1j]))[pairs.paired]
        assert np.abs(turn).max() < np.radians(4)
        assert np.linalg.norm(carried[pairs.paired], axis=1).min() > 0.9


def test_eccentric_circles_are_joined_by_the_arcs_of_bipolar_coordinates():
    focus, origin, levels = 25.0, (10.0, 60.0), (1.6, 0.55)
    pairs = Correspondence(*(circle(focus / np.sinh(t), (origin[0] + focus / np.tanh(t), origin[1])) for t in levels))
    z = (X - origin[0] + 1j * (Y - origin[1]))[pairs.paired]
    sigma, tau = np.angle((z + focus) / (z - focus)), np.linspace(*levels, 400)
    exact = (focus / (np.cosh(tau) - np.cos(sigma)[:, None])).mean(axis=1) * (levels[0] - levels[1])
    assert np.abs(pairs.offset[pairs.paired] / exact - 1).mean() < 0.03


def test_a_characteristic_runs_the_length_of_a_bent_inlet():
    body = np.zeros((110, 110), bool)
    body[5:30, 5:30] = True
    armed = body.copy()
    armed[10:12, 30:100] = armed[10:100, 98:100] = True
    assert laplace_distances(armed, body).max() == pytest.approx(158, abs=4)  # the straight line is 99 long


def test_a_lone_piece_is_paired_with_its_deepest_point():
    pairs = Correspondence(circle(40), np.minimum(circle(40), -circle(10)))
    assert not pairs.paired.any()
    assert pairs.offset[circle(10) > 0] == pytest.approx(-10, abs=0.5)


@pytest.mark.parametrize(("first", "second"), [(20, 26), (26, 20), (15, 58), (58, 15)])
def test_distances_between_concentric_discs(first, second):
    lengths = laplace_distances(disc(SHAPE, CENTRE, first), disc(SHAPE, CENTRE, second))
    assert lengths.mean() == pytest.approx(abs(second - first), rel=0.04)
    assert lengths == pytest.approx(abs(second - first), rel=0.2)


def test_distances_are_zero_where_the_boundaries_agree():
    first = np.zeros((30, 30), bool)
    first[5:15, 5:15] = True
    second = first.copy()
    second[15, 5:15] = True
    assert not laplace_distances(first, first).any()
    lengths = np.sort(laplace_distances(first, second))
    assert not lengths[:30].any()
    assert lengths[30:] == pytest.approx(1, abs=0.3)


def test_distances_between_crossing_and_separate_discs():
    first = disc(SHAPE, (25, 60), 15)
    assert laplace_distances(first, disc(SHAPE, (29, 60), 15)).max() == pytest.approx(4, abs=0.6)
    apart = laplace_distances(first, disc(SHAPE, (95, 60), 15))
    assert (apart.min(), apart.max()) == pytest.approx((40, 70), abs=1.5)


@given(st.tuples(st.just(2), st.integers(1, 12), st.integers(1, 12)).flatmap(lambda shape: arrays(bool, shape)))
def test_any_two_masks_have_finite_distances(masks):
    masks[0, 0, 0] = masks[1, -1, -1] = True
    lengths = laplace_distances(*masks)
    assert len(lengths) >= 4
    assert (np.isfinite(lengths) & (lengths >= 0)).all()
