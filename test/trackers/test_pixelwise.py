"""`pixelwise`, and `bayes`, the baseline whose measurement it filters."""

import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.trackers import method_class
from tools.experiments.pixelwise import SHAPE, noisy_clip, settled_gain
from tools.experiments.running import misclassified, overlap, published

PLAIN_BAYES, PLAIN_PIXELWISE = published("bayes"), published("pixelwise")
OWN = {"segmentation": "mixture", "window_cells": 7000}  # the measurement that `pixelwise` shares with `bayes`
BOTH = pytest.mark.parametrize("name", ["pixelwise", "bayes"])
BALL = disc(SHAPE, (60, 60), 20)


def picture(mask, on=200, off=60):
    return Frame(np.where(mask[..., None], on, off).astype(np.uint8).squeeze())


def started(name, frame, mask, **parameters):
    own = OWN if name == "pixelwise" else {}
    method = method_class(name)(method_class(name).Parameters(**own | parameters))
    method.start(frame, Region.from_mask(mask))
    return method


def found(method, frame, dt=1 / 30):
    return method.update(frame, dt).region.on(Region.from_mask(np.ones(frame.shape, bool)).window).mask


@pytest.mark.parametrize("noise", [25, 50, 100])
@pytest.mark.parametrize(
    ("filtered", "unfiltered"), [(OWN, {}), (PLAIN_PIXELWISE, PLAIN_BAYES)], ids=["default", "plain"]
)
def test_the_filter_misclassifies_fewer_pixels_than_bayes(noise, filtered, unfiltered):
    clip = noisy_clip(noise, 5)
    errors = misclassified("pixelwise", clip, **filtered)
    assert errors < misclassified("bayes", clip, **unfiltered)
    assert errors < misclassified("pixelwise", clip, **filtered, gain=1), "memory must help"
    assert overlap("pixelwise", clip, **filtered) > 0.85


def test_the_optimal_gain_falls_with_the_noise_and_stays_within_15_percent_of_the_best_fixed_gain():
    clips = [noisy_clip(noise, 4) for noise in (25, 50, 100)]
    light, medium, heavy = (settled_gain(clip, **PLAIN_PIXELWISE) for clip in clips)
    assert light > 1.8 * medium > 1.8**2 * heavy
    optimal, *fixed = np.array(
        [[misclassified("pixelwise", c, **PLAIN_PIXELWISE, gain=gain) for c in clips] for gain in (0, 0.05, 0.15, 0.35)]
    )
    assert (optimal < 1.15 * np.min(fixed, axis=0)).all()


def test_the_noise_is_estimated_again_unless_the_interval_is_zero():
    clip = noisy_clip(10, 0)[:5] + noisy_clip(60, 0)[5:40]
    once, often = (settled_gain(clip, **PLAIN_PIXELWISE | {"noise_interval": interval}) for interval in (0, 10))
    assert often < once / 3


def test_centring_takes_the_noises_bias_out_of_the_filtered_likelihoods():
    rng = np.random.default_rng(0)
    clean = np.where(BALL, rng.normal(180, 12, SHAPE), rng.normal(90, 25, SHAPE))

    def mean_log_likelihood(noise, **parameters):
        method = started("pixelwise", Frame(np.uint8(clean.clip(0, 255))), BALL, **PLAIN_PIXELWISE, **parameters)
        for _ in range(5):
            method.update(Frame(np.uint8((clean + rng.normal(0, noise, SHAPE)).clip(0, 255))), 1 / 30)
        return (
            method._filter._filters[0]
            .log_estimate[Region.from_mask(disc(SHAPE, (60, 60), 16)).on(method._filter._window).mask]
            .mean()
        )

    # Left in, the bias would be -(10 / 12)^2 / 2, or -0.35.
    assert mean_log_likelihood(10, image_noise=10) == pytest.approx(mean_log_likelihood(0, image_noise=1e-3), abs=0.1)


@BOTH
def test_it_follows_a_textured_object_through_clutter(name):
    assert overlap(name, list(Scene("clutter", frames=30, shape=(180, 240)))) > 0.85


def test_the_estimated_noise_serves_as_the_true_one_does():
    clip = list(Scene("infrared", 0, 30, 40, SHAPE))
    estimated, true, wrong = (
        misclassified("pixelwise", clip, **PLAIN_PIXELWISE, image_noise=sigma) for sigma in (0, 40, 1)
    )
    assert abs(estimated - true) < 0.25 * (wrong - true)


@pytest.mark.parametrize(
    ("name", "parameters", "kept"),
    [("pixelwise", {"model_noise": 2}, True), ("pixelwise", {"gain": 1}, False), ("bayes", {}, False)],
)
def test_only_the_filter_bridges_a_flicker_on_a_moving_target(name, parameters, kept):
    method = started(name, picture(BALL), BALL, position_prior=0, **parameters)
    for x in range(64, 100, 4):
        found(method, picture(disc(SHAPE, (x, 60), 20)))
    ball = disc(SHAPE, (100, 60), 20)
    mask = found(method, picture(ball & ~disc(SHAPE, (100, 60), 6)))
    assert mask[60, 100] == kept
    assert jaccard(mask, ball) > 0.85


@pytest.mark.parametrize("neighbours", [0, 4, 8])
def test_neighbours_do_not_shorten_the_memory_that_model_noise_gives(neighbours):
    method = started("pixelwise", picture(BALL), BALL, position_prior=0, neighbours=neighbours)
    for _ in range(10):
        method.update(picture(BALL), 1 / 30)
    region = method.update(picture(BALL & ~disc(SHAPE, (60, 60), 6)), 1 / 30).region
    column, row = np.rint(region.window.from_image((60, 60))).astype(int)
    Q, R = method.parameters.process_noise, method.parameters.model_noise
    P = (Q + np.sqrt(Q**2 + 4 * Q * R)) / 2
    assert region.log_odds[row, column] == pytest.approx(6 - 12 * P / (P + R), abs=0.05)


@BOTH
def test_a_hole_is_kept_and_a_twin_nearby_is_not(name):
    ring = BALL & ~disc(SHAPE, (60, 60), 8)
    method = started(name, picture(ring), ring, position_prior=0)
    assert jaccard(found(method, picture(ring | disc(SHAPE, (95, 60), 11))), ring) > 0.95


@BOTH
def test_the_prior_cuts_off_the_far_part_of_a_leak(name):
    leaky = BALL.copy()
    leaky[57:63] = True
    uniform, domed = (found(started(name, picture(BALL), BALL, position_prior=p), picture(leaky)) for p in (0, 5))
    assert uniform[60, 98]
    assert not domed[60, 98]
    assert domed[BALL].mean() > 0.99


@BOTH
def test_colour_tells_apart_what_brightness_cannot(name):
    frame = picture(BALL, (0, 0, 255), (0, 130, 0))
    speck = picture(BALL & ~disc(SHAPE, (60, 60), 8), (0, 0, 255), (0, 130, 0))
    assert [found(started(name, frame, BALL, colour=colour), speck)[60, 60] for colour in (True, False)] == [
        False,
        True,
    ]


@BOTH
def test_it_finds_nothing_on_blank_frames_and_then_takes_the_target_up(name):
    method = started(name, picture(BALL), BALL)
    assert not any(found(method, picture(np.zeros_like(BALL)), dt).any() for dt in (0.001, 1, 0.03) * 5)
    moved = disc(SHAPE, (120, 70), 20)
    method.relocate(picture(moved), Region.from_mask(moved))
    assert jaccard(found(method, picture(moved)), moved) > 0.95
