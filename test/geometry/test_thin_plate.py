import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from contour_tracker.geometry.thin_plate import bending_energy


def test_affine_maps_do_not_bend():
    rng = np.random.default_rng(0)
    source = rng.uniform(0, 300, (5, 20, 2))
    target = source @ rng.normal(size=(5, 2, 2)) + rng.normal(0, 50, (5, 1, 2))
    assert bending_energy(source, target) == pytest.approx(np.zeros(5), abs=1e-9)
    assert (bending_energy(source, target + rng.normal(0, 3, source.shape)) > 1e-3).all()


def test_the_energy_is_the_integrated_curvature_of_scipys_spline():
    rng = np.random.default_rng(1)
    source = np.mgrid[-1:2, -1:2].reshape(2, -1).T + rng.uniform(-0.2, 0.2, (9, 2))
    target = source + rng.normal(0, 0.2, source.shape)
    spline = RBFInterpolator(source, target, kernel="thin_plate_spline")

    axis = np.sinh(np.linspace(-4.5, 4.5, 600))  # fine near the points, and reaching far
    f = spline(np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)).reshape(600, 600, 2)
    second = [
        d for first in np.gradient(f, axis, axis, axis=(0, 1)) for d in np.gradient(first, axis, axis, axis=(0, 1))
    ]
    integral = np.gradient(axis) @ np.square(second).sum(axis=(0, 3)) @ np.gradient(axis)
    assert 16 * np.pi * bending_energy(source, target) == pytest.approx(integral, rel=0.02)


@pytest.mark.parametrize("source", [np.zeros((6, 2)), np.outer(np.arange(6), [1.0, 2.0])])
def test_points_that_coincide_or_line_up_have_a_finite_energy(source):
    assert np.isfinite(bending_energy(source, np.random.default_rng(0).normal(size=(6, 2))))
