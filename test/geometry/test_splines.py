import numpy as np
import pytest
from scipy.interpolate import BSpline

from contour_tracker.geometry.splines import fit_spline, spline_basis


@pytest.mark.parametrize("controls", [4, 5, 12])
def test_the_basis_is_scipys_periodic_cubic(controls):
    Z = np.random.default_rng(0).normal(size=(controls, 2))
    reference = BSpline(np.arange(-3, controls + 4), Z[np.arange(-1, controls + 2) % controls], 3)
    assert spline_basis(controls, 37) @ Z == pytest.approx(reference(np.arange(37) * controls / 37))


def test_a_fit_follows_an_unevenly_sampled_circle_at_an_even_pace():
    angle = 2 * np.pi * np.linspace(0, 1, 500, endpoint=False) ** 2
    Z = fit_spline(np.column_stack([7 + 30 * np.cos(angle), 30 * np.sin(angle) - 2]), 16)
    even = 2 * np.pi * np.arange(40) / 40
    circle = np.column_stack([7 + 30 * np.cos(even), 30 * np.sin(even) - 2])
    assert spline_basis(16, 40) @ Z == pytest.approx(circle, abs=0.02)
