"""Carrying a mask along the flow."""

import numpy as np
import pytest

from contour_tracker.evaluation.rendering import texture
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.carrying import carry
from contour_tracker.measurement.motion.localisation import search_window

GROUND, SKIN = (
    texture(np.random.default_rng(seed), (160, 240), [(40, 40, 40), (130, 130, 130), (230, 230, 230)], 6)
    for seed in (0, 1)
)
MASK = np.pad(np.ones((36, 36), bool), ((60, 64), (100, 104)))


def frame(shift):
    return Frame(np.where(np.roll(MASK, shift, 1)[..., None], np.roll(SKIN, shift, 1), GROUND).astype(np.uint8))


@pytest.mark.parametrize("shift", [2, 22])
def test_a_mask_goes_with_its_object_also_when_that_leaves_its_course(shift):
    region = Region.from_mask(MASK)
    view = frame(0).view(search_window(region, 15_000))
    carried = carry(view, region.on(view.window), frame(shift), np.zeros(2))
    assert carried.region.centre - region.centre == pytest.approx([shift, 0], abs=1.5)
