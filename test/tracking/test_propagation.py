"""What every tracker publishes between keyframes."""

import cv2
import numpy as np
import pytest

from contour_tracker import create_tracker, tracker_names
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import texture
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.models.model import open_model
from contour_tracker.trackers import method_class
from contour_tracker.tracking.propagation import Propagator

SHAPE, DT = (160, 280), 1 / 30
TABLE = texture(np.random.default_rng(0), SHAPE, [(95, 125, 100), (140, 140, 110), (80, 95, 70)], 12)


def ellipse_at(x, axes=(30, 22)):
    """A plain red ellipse on a textured table, and its mask."""
    mask = cv2.ellipse(np.zeros(SHAPE, np.uint8), (x, 80), axes, 0, 0, 360, 1, -1) > 0
    noise = np.random.default_rng(x + 100).normal(0, 2, TABLE.shape)
    return (np.where(mask[..., None], (40, 60, 220), TABLE) + noise).clip(0, 255).astype(np.uint8), mask


def started(name, x, velocity=None):
    image, mask = ellipse_at(x)
    method, frame, region = method_class(name)(method_class(name).Parameters()), Frame(image), Region.from_mask(mask)
    method.start(frame, region)
    return method, Propagator(method, frame, region, velocity)


def overlap(belief, mask):
    return jaccard(belief.region.on(Window(0, 0, 1, *SHAPE[::-1])).mask, mask)


@pytest.mark.parametrize("name", ["fusion", "local_ekf", "particle", "pixelwise", "centroid"])
def test_a_steady_object_has_a_steady_velocity_though_most_masks_are_propagated(name, weights):
    tracker = create_tracker(name, model=weights, crop_size=160)
    tracker.start(*ellipse_at(50))
    estimates = {x: tracker.update(ellipse_at(x)[0]) for x in range(54, 140, 4)}
    assert np.mean([estimate._belief.age > 0 for estimate in estimates.values()]) > 0.6
    for x, estimate in list(estimates.items())[4:]:
        assert estimate.pose.x == pytest.approx(x, abs=1)
        assert estimate.pose.vx == pytest.approx(120, rel=0.1)


def test_a_small_target_is_segmented_less_often_beside_another_than_far_from_it(weights):
    def keyframes(offset):
        image, mask = ellipse_at(60, (12, 8))
        method = method_class("fusion")(method_class("fusion").Parameters(crop_size=160), open_model(weights))
        method.start(Frame(image), region := Region.from_mask(mask))
        propagator, count = Propagator(method, Frame(image), region), 0
        for number in range(10):
            image, mask = ellipse_at(60, (12, 8) if number % 2 else (10, 10))
            belief = propagator.follow(Frame(image), DT, Context(neighbours=[region.shifted(np.array([offset, 0]))]))
            assert overlap(belief, mask) > 0.6
            count += not belief.age
        return count

    assert keyframes(26) < keyframes(150)


def test_the_mask_of_an_object_that_comes_into_view_keeps_to_the_border(weights):
    tracker = create_tracker(model=weights, crop_size=160)
    tracker.start(*ellipse_at(-20, (60, 35)))
    for x in range(-16, 44, 4):
        image, mask = ellipse_at(x, (60, 35))
        assert tracker.update(image).mask[:, 0].sum() > 0.75 * mask[:, 0].sum()


@pytest.mark.parametrize("name", tracker_names())
def test_without_a_turn_no_method_measures_and_each_goes_on_afterwards(name, monkeypatch):
    method, propagator = started(name, 50)
    propagator.follow(Frame(ellipse_at(53)[0]), DT, Context())
    with monkeypatch.context() as patch:
        patch.setattr(method, "update", lambda *_: pytest.fail("it measured"))
        for age, x in enumerate(range(56, 80, 3), 1):
            image, mask = ellipse_at(x)
            belief = propagator.follow(Frame(image), DT, Context(may_segment=False))
            assert belief.age == age
            assert overlap(belief, mask) > 0.85
    for x in (80, 83):
        image, mask = ellipse_at(x)
        assert overlap(propagator.follow(Frame(image), DT, Context()), mask) > 0.8


def test_a_new_pipeline_looks_for_a_fast_object_where_its_velocity_says():
    image, mask = ellipse_at(130)
    unaware, told = (
        overlap(started("fusion", 50, velocity)[1].follow(Frame(image), DT, Context(may_segment=False)), mask)
        for velocity in (None, np.array([80 / DT, 0]))
    )
    assert unaware < 0.3 < 0.9 < told


def test_a_mask_that_the_flow_cannot_explain_is_less_reliable():
    reliabilities = []
    for image in (ellipse_at(52)[0], np.ascontiguousarray(TABLE[::-1]).astype(np.uint8)):
        _, propagator = started("fusion", 50)
        belief = propagator.follow(Frame(image), DT, Context(may_segment=False))
        reliabilities.append(0 if belief.region.empty else propagator.reliability)
    assert reliabilities[1] < 0.7 < 0.95 < reliabilities[0]
