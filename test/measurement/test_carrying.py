import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import smooth_noise
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.carrying import Carrier

SHAPE, WHOLE = (96, 128), Window(0, 0, 1, 128, 96)
BODY, STILL = disc(SHAPE, (64, 48), 22), np.zeros(2)


def pattern(seed):
    return (128 + 40 * smooth_noise(np.random.default_rng(seed), SHAPE, 4)).clip(0, 255).astype(np.uint8)


def carrier(foreseen=BODY):
    return Carrier(Frame(pattern(0)).view(WHOLE), Region.from_mask(BODY, WHOLE), Region.from_mask(foreseen, WHOLE))


def test_the_mask_goes_where_the_image_went_and_not_where_it_was_expected():
    region = carrier().carry(Frame(np.roll(pattern(0), (-2, 5), axis=(0, 1))), np.array([2.0, 0.0]))
    assert region.centre == pytest.approx((69, 46), abs=0.3)
    assert jaccard(region.on(WHOLE).mask, disc(SHAPE, (69, 46), 22)) > 0.97


@pytest.mark.parametrize(("radius", "frames"), [(22, 3), (21.3, 1), (20, 0)])
def test_a_mask_is_carried_for_longer_the_better_it_was_foreseen(radius, frames):
    carrying = carrier(disc(SHAPE, (64, 48), radius))
    carried = [carrying.carry(Frame(pattern(0)), STILL) is not None for _ in range(5)]
    assert carried == [True] * frames + [False] * (5 - frames)


def test_a_cover_ends_the_carrying_at_once():
    covered = pattern(0)
    covered[:, 56:] = pattern(1)[:, 56:]
    assert carrier().carry(Frame(covered), STILL) is None
