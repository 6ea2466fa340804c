import numpy as np
import pytest
from support import disc

from contour_tracker.geometry.outlines import Outline
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.papers.chan_vese import ChanVese

SHAPE = (80, 80)
TRUTH, VALID = disc(SHAPE, (40, 40), 20), np.ones(SHAPE, bool)


def outline_of(mask):
    return Outline.of_contours(Region.from_mask(mask).contours(), 160)


def image(channels):
    noise = np.random.default_rng(0).normal(0, 10, (*SHAPE, channels))
    return (np.where(TRUTH[..., None], (60, 150, 90)[:channels], 120) + noise).astype(np.float32)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_energy_equals_a_sum_over_the_pixels(channels):
    values, mask, core = image(channels), disc(SHAPE, (46, 37), 17), disc(SHAPE, (40, 40), 15)
    contrast = ((values[core].mean(axis=0) - values[~core].mean(axis=0)) ** 2).sum()
    squares = sum(((side - side.mean(axis=0)) ** 2).sum() for side in (values[mask], values[~mask]))
    curve = outline_of(mask)
    energy = ChanVese(values, VALID, outline_of(core), 2.0).energy(curve)
    assert energy == pytest.approx(squares / contrast + 2 * curve.length, rel=0.015)


@pytest.mark.parametrize("channels", [1, 3])
def test_descent_lowers_the_energy_and_reaches_the_boundary(channels):
    start = outline_of(disc(SHAPE, (44, 38), 18))
    curves = start.at(start.points + np.array([[[0, 0]], [[-7, 3]]]))
    chan_vese = ChanVese(image(channels), VALID, start, 1.0)
    settled = chan_vese.descend(curves, 15)
    assert (chan_vese.energy(settled) < 0.7 * chan_vese.energy(curves)).all()
    assert np.linalg.norm(settled.points - 40, axis=2) == pytest.approx(20, abs=1)
