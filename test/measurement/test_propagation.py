import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import smooth_noise
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.propagation import propagate

SHAPE, WHOLE = (96, 128), Window(0, 0, 1, 128, 96)
BODY, STILL = disc(SHAPE, (64, 48), 22), np.zeros(2)


def pattern(seed):
    return (128 + 40 * smooth_noise(np.random.default_rng(seed), SHAPE, 4)).clip(0, 255).astype(np.uint8)


def propagated(image, travel=STILL):
    return propagate(Frame(pattern(0)).view(WHOLE), Region.from_mask(BODY, WHOLE), Frame(image), travel)


def test_the_mask_goes_where_the_image_went_and_not_where_it_was_expected():
    region, unexplained, *_ = propagated(np.roll(pattern(0), (-2, 5), axis=(0, 1)), np.array([2.0, 0.0]))
    assert region.centre == pytest.approx((69, 46), abs=0.3)
    assert jaccard(region.on(WHOLE).mask, disc(SHAPE, (69, 46), 22)) > 0.97
    assert unexplained < 0.1


def test_flow_cannot_explain_a_cover():
    covered = pattern(0)
    covered[:, 56:] = pattern(1)[:, 56:]
    assert propagated(covered).unexplained > 0.6


def test_the_mask_goes_with_an_object_that_has_left_its_course_by_more_than_flow_reaches():
    before = Frame(np.where(BODY, pattern(1), pattern(0))).view(WHOLE)
    after = Frame(np.where(np.roll(BODY, 26, axis=1), np.roll(pattern(1), 26, axis=1), pattern(0)))
    assert propagate(before, Region.from_mask(BODY, WHOLE), after, STILL).region.centre == pytest.approx(
        (90, 48), abs=1.5
    )


@pytest.mark.parametrize("expected", [4.0, 6.0, 8.0])
def test_a_plain_object_is_not_held_back_by_a_textured_background(expected):
    before, after = (np.where(np.roll(BODY, x, axis=1), np.uint8(230), pattern(0)) for x in (0, 6))
    moved = propagate(Frame(before).view(WHOLE), Region.from_mask(BODY, WHOLE), Frame(after), np.array([expected, 0]))
    assert moved.travel == pytest.approx((6, 0), abs=0.5)
    assert jaccard(moved.region.on(WHOLE).mask, np.roll(BODY, 6, axis=1)) > 0.95
