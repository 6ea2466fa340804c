import numpy as np
import pytest
from contour_tracker.measurement.sensor import SEGMENTATIONS, Sensor

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame

FIRST = next(iter(Scene("crossing", shape=(240, 320))))
MOTION = np.array([9, -5])


@pytest.mark.parametrize("segmentation", SEGMENTATIONS)
@pytest.mark.parametrize("predicted", [(0, 0), (6, -8)])
def test_an_observation_makes_up_for_what_the_prediction_missed(segmentation, predicted):
    region, predicted = Region.from_mask(FIRST.labels == 1), np.array(predicted, float)
    sensor = Sensor(segmentation, Frame(FIRST.image), region, 16_000, np.random.default_rng(0))
    moved = Frame(np.roll(FIRST.image, MOTION[::-1], axis=(0, 1)))
    seen = sensor.observe(moved, region.shifted(predicted), predicted)
    truth = region.shifted(MOTION).on(seen.view.window).mask
    np.testing.assert_allclose(predicted + seen.shift, MOTION, atol=1)
    assert jaccard(seen.region.mask, truth) > 0.9
    assert seen.before.window == seen.view.window
    assert np.abs(seen.flow[truth]).mean() * seen.view.window.step < 1  # `before` is aligned on the target
