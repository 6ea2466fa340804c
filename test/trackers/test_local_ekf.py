from argparse import Namespace
from itertools import islice

import cv2
import numpy as np
import pytest
from support import disc

from contour_tracker import Contour, create_tracker
from contour_tracker.cli.options import read_settings
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Canvas, blob, random_harmonics
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.contours import iso_contours
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.front import Front
from contour_tracker.trackers.local_ekf.curve_filter import CurveFilter, Measurement
from tools.bench.davis import load_sequence
from tools.experiments import local_ekf as experiments
from tools.experiments.bands import dense, errors_in_sigmas, true_boundary
from tools.experiments.local_ekf import GAINS, WINDOW, rms, star
from tools.experiments.observer import noisy_clip
from tools.experiments.running import NO_FILTER, follow, misclassified, published, track

pytestmark = pytest.mark.filterwarnings("error")
UNFILTERED = NO_FILTER | {"window_cells": 8000}  # with these, `observer` gives what `local_ekf` measures
POINTS = WINDOW.to_image(WINDOW.grid()).astype(np.float32)


def circle(radius, x=0):
    return radius - np.hypot(POINTS[..., 0] - x, POINTS[..., 1])


def measure(field, variances, velocity=None):
    front = Front(field)
    ones = np.ones(len(front.cells))
    return Measurement(front, np.outer(variances, ones), None if velocity is None else velocity * ones)


def radius_of(curve):
    return np.linalg.norm(WINDOW.to_image(iso_contours(curve.front.distance)[0].points), axis=1).mean()


@pytest.mark.parametrize("tension", [None, 20.0])
def test_on_circles_the_second_order_is_a_textbook_kalman_filter(tension):
    dt, Q, R = 0.5, np.array([[0.3, 0.1], [0.1, 0.8]]), np.diag([0.5, 2.0])
    x, P = np.array([15.0, 0.0]), np.diag([1.0, 4.0])
    curve = CurveFilter(WINDOW, circle(15), P)
    for z in [(17, 3), (19.5, 5), (21, 3), (22, 1)]:
        bend = 0 if tension is None else 1 / x[0]
        F = np.array([[1, dt], [0, 1 - x[1] * bend * dt]])
        x = x + dt * np.array([x[1], -(x[1] ** 2 / 2 + (tension or 0)) * bend])
        P = F @ P @ F.T + Q * dt
        K = P @ np.linalg.inv(P + R)
        x, P = x + K @ (z - x), (np.eye(2) - K) @ P

        curve.predict(WINDOW, dt, Q, tension)
        curve.update(measure(circle(z[0]), np.diag(R), z[1]))
        assert (radius_of(curve), curve.v.mean()) == pytest.approx(x, abs=0.06)
        assert curve.P.mean(axis=-1) == pytest.approx(P, rel=0.01)


def test_each_point_has_its_own_gain_and_carries_its_variance_to_the_new_curve():
    curve, measured = CurveFilter(WINDOW, circle(15), np.eye(1)), Front(circle(31))
    curve.P[..., WINDOW.to_image(curve.front.points)[:, 0] > 0] = 9
    curve.update(Measurement(measured, np.where(WINDOW.to_image(measured.points)[None, :, 1] > 0, 3.0, 1.0)))
    points = WINDOW.to_image(curve.front.points)
    for quadrant, P, R in [((1, 1), 9, 3), ((1, -1), 9, 1), ((-1, 1), 1, 3), ((-1, -1), 1, 1)]:
        i = np.argmax(points @ quadrant / np.linalg.norm(points, axis=1))
        assert np.linalg.norm(points[i]) + curve.front.depths[i] == pytest.approx(15 + 16 * P / (P + R), abs=0.3)
        assert curve.P[0, 0, i] == pytest.approx(P * R / (P + R), rel=0.03)


SHAPES = {
    "one": (circle(24), [False]),
    "crossing": (circle(20, 14), [False]),
    "two": (np.maximum(circle(11, -17), circle(11, 17)), [False, False]),
    "holed": (np.minimum(circle(28), -circle(9)), [False, True]),
    "small": (circle(6, -31), [False]),
}


@pytest.mark.parametrize("first", SHAPES)
@pytest.mark.parametrize("second", SHAPES)
def test_the_curve_splits_merges_and_gains_and_loses_holes(first, second):
    (shape, holes), curve = SHAPES[second], CurveFilter(WINDOW, SHAPES[first][0], np.eye(1))
    for _ in range(10):
        curve.predict(WINDOW, 1.0, np.eye(1))
        curve.update(measure(shape, [1.0]))
    assert [contour.hole for contour in iso_contours(curve.front.distance)] == holes
    assert np.abs(shape.take(curve.front.cells) - curve.front.depths).max() < 0.5


def test_a_surprise_raises_the_gain_and_the_variance():
    plain, adaptive = (CurveFilter(WINDOW, star(15), np.array([[0.1]])) for _ in range(2))
    plain.update(measure(star(25), [0.4]))
    adaptive.update(measure(star(25), [0.4]), adaptive=True)
    assert radius_of(plain) == pytest.approx(17, abs=0.1)
    assert 24 < radius_of(adaptive) < 24.8
    assert adaptive.P.min() > 10 * plain.P.max()


def test_a_bite_is_followed_in_part_on_its_first_frame_and_in_full_once_it_lasts(bite_shares):
    first, _, third = bite_shares("local_ekf", lasting=3)
    assert first < 0.6
    assert third > 0.85


@pytest.mark.parametrize("drift", [0, 0.3])
def test_the_kalman_gain_is_within_3_percent_of_the_best_fixed_gain_or_better(drift):
    kalman, *fixed = (rms(experiments.noisy_curve(drift, gain, frames=30).curve) for gain in (None, *GAINS))
    assert kalman < 1.03 * min(fixed)
    assert kalman < 0.7 * max(fixed)


def test_on_static_noisy_images_the_kalman_gain_is_within_3_percent_of_the_best_fixed_gain_or_better():
    rng, canvas = np.random.default_rng(0), Canvas(np.full((90, 110), 103, np.float32))
    canvas.paint(blob(22, random_harmonics(rng)), np.full((2, 2), 202, np.float32), (55, 45), label=1)
    scene = [canvas.expose(rng, 60) for _ in range(20)]
    images, truth = [frame.image for frame in scene], scene[0].labels == 1
    # It starts from a measured curve. From the true one, the least gain would win by ignoring every image.
    first = track("observer", images[:2], truth, segmentation="gaussian", **NO_FILTER)[0].mask

    def error(gain, adaptive=False):
        still = {"order": 1, "position_noise": 0, "velocity_noise": 0, "adaptive": adaptive, "window_cells": 8000}
        outcomes = track("local_ekf", images[1:], first, segmentation="gaussian", gain=gain, **still)
        return np.mean([(outcome.mask != truth).sum() for outcome in outcomes])

    kalman, *fixed = map(error, (0, *GAINS[:6], *GAINS[6::4]))
    assert kalman < 1.03 * min(fixed)
    assert error(0, adaptive=True) < 1.15 * min(fixed)


def test_the_error_follows_a_true_one_dimensional_filter():
    errors = experiments.noisy_curve()
    assert errors.curve == pytest.approx(errors.scalar, abs=0.03)
    assert errors.claimed == pytest.approx(experiments.SIGMA / np.sqrt(np.arange(2, 62)))


@pytest.mark.parametrize("tension", [None, 0.01])
def test_on_a_deforming_curve_the_second_order_beats_the_first_at_its_best(tension):
    first = min(experiments.deforming_curve(1, noise) for noise in (0.4, 0.8, 1.6))
    assert experiments.deforming_curve(2, 0.2, tension) < 0.92 * first


def test_on_deforming_scenes_the_second_order_beats_the_first_with_each_at_its_best():
    scenes = [list(islice(Scene("random_flow", seed, frames=60), 30)) for seed in range(3)]
    first, second = (
        min(
            np.mean([misclassified("local_ekf", s, order=order, velocity_noise=q) for s in scenes])
            for q in (0.3, 0.6, 1.2, 2.4)
        )
        for order in (1, 2)
    )
    assert second < first


@pytest.mark.parametrize(("name", "noise"), [("infrared", 100), ("random_flow", 70)])
def test_it_beats_its_own_measurement_on_noisy_scenes(name, noise):
    scene = list(islice(Scene(name, noise=noise), 30))
    assert misclassified("local_ekf", scene) < 0.95 * misclassified("observer", scene, **UNFILTERED)


@pytest.mark.parametrize("name", ["infrared", "random_flow", "clutter"])
def test_two_sigma_bands_hold_90_percent_of_the_true_boundary_but_not_all(name):
    shares = []
    for outcome, frame in follow("local_ekf", list(Scene(name))):
        outline = dense(frame.outlines[1])
        on_image = sample(cv2.copyMakeBorder(np.ones_like(frame.labels), 1, 1, 1, 1, cv2.BORDER_CONSTANT), outline + 1)
        shares.append([np.mean(e <= 2) for e in errors_in_sigmas(outcome.contours, outline[on_image > 0])])
    from_the_estimate, from_the_truth = np.mean(shares, axis=0)
    assert from_the_estimate >= 0.9
    assert 0.9 <= from_the_truth <= 0.995


def test_a_missed_limb_counts_only_from_the_truth():
    body = disc((100, 200), (50, 50), 30)
    whole, ours = body.copy(), true_boundary(body)
    whole[49:52, 50:175] = True
    errors = errors_in_sigmas([Contour(ours, sigma=np.ones(len(ours)))], true_boundary(whole))
    assert [np.mean(e <= 2) for e in errors] == pytest.approx([1, 0.5], abs=0.03)


def sigma_on_each_side(paint, **parameters):
    """Tracks a bright disc that `paint` alters. Returns the sigma at the left and right ends of the last contour."""
    rng, images, mask = np.random.default_rng(0), [], disc((100, 120), (60, 50), 25)
    for i in range(10):
        image = np.where(mask, 200.0, 80.0)
        paint(image, i)
        images.append((image + rng.normal(0, 8, image.shape)).clip(0, 255).astype(np.uint8))
    contour = track("local_ekf", images, mask, **parameters)[-1].contours[0]
    x = contour.points[:, 0]
    return np.median(contour.sigma[x < x.min() + 3]), np.median(contour.sigma[x > x.max() - 3])


def test_the_band_widens_where_the_boundary_is_faint():
    def fade(image, _):
        image[:] = np.maximum(image, np.interp(np.arange(120), [50, 80], [80, 192]))

    clear, faint = sigma_on_each_side(fade)
    assert faint > 1.5 * clear


@pytest.mark.parametrize("speed", [3, 30])
def test_the_band_widens_where_the_boundary_is_hidden(speed):
    def cover(image, frame):
        image[:, max(92 - speed * frame, 68) :] = 20

    clear, hidden = sigma_on_each_side(cover)
    assert hidden > 5 * clear
    assert sigma_on_each_side(cover, widen=False)[1] < hidden / 2


def test_the_band_widens_where_the_image_cuts_the_object_off():
    mask = disc((100, 75), (60, 50), 25)
    image = np.where(mask, 200, 80).astype(np.uint8)
    (estimate,) = track("local_ekf", [image, image], mask)
    assert estimate.mask[:, -2].sum() > 0.9 * mask[:, -2].sum()  # the edge is placed to half a cell, here 0.6 pixels
    assert estimate.mask[:, -1].sum() > 0.5 * mask[:, -1].sum()
    contour = estimate.contours[0]
    x = contour.points[:, 0]
    assert np.median(contour.sigma[x > 73]) > 5 * np.median(contour.sigma[x < 50])


@pytest.mark.parametrize("segmentation", ["gaussian", "mixture"])
@pytest.mark.parametrize("variant", [{}, {"order": 1}, {"model": "constant_velocity"}, {"adaptive": True}])
def test_every_variant_beats_the_slides_measurement(segmentation, variant):
    clip = noisy_clip("infrared", 70, frames=25)
    filtered = misclassified("local_ekf", clip, **published("local_ekf", segmentation=segmentation, **variant))
    assert filtered < 0.85 * misclassified("observer", clip, segmentation=segmentation, **UNFILTERED)


@pytest.mark.parametrize("name", ["local_ekf", "observer"])
def test_both_curve_filters_hold_a_real_object(davis, name):
    images, truths = load_sequence(davis, "hockey")
    estimates = track(name, images[:25], truths[0])
    assert np.mean([jaccard(e.mask, truth) for e, truth in zip(estimates, truths[1:25], strict=True)]) > 0.75


def test_model_still_names_its_motion_model_and_else_the_recogniser():
    assert create_tracker("local_ekf", model="constant_velocity").parameters["model"] == "constant_velocity"
    assert create_tracker("local_ekf", model="none").recogniser == "colour"
    for given, wanted in [("constant_velocity", ("constant_velocity", "auto")), ("none", ("curvature", "none"))]:
        settings, _ = read_settings(Namespace(params=None, set=[f"model={given}"]), ["local_ekf"])
        assert (settings.parameters("local_ekf").model, settings.node.model) == wanted
