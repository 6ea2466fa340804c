"""The parts of the learned measurement, each against an independent calculation or a known truth."""

import cv2
import numpy as np
import pytest
from scipy.special import expit
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import smooth_noise
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.appearance.classifier import Classifier
from contour_tracker.measurement.appearance.learned import Appearance, FeatureMap
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.background import Background, affine_motion
from contour_tracker.measurement.smoothing import smooth

SHAPE = (96, 128)
WHOLE = Window(0, 0, 1, 128, 96)
BODY = disc(SHAPE, (64, 48), 22)


def view_of(image, window=WHOLE):
    return Frame(image).view(window)


def pattern(seed):
    return (128 + 40 * smooth_noise(np.random.default_rng(seed), SHAPE, 4)).clip(0, 255).astype(np.uint8)


def camouflaged(shift):
    """The body, moved by whole pixels over a still background that has the same kind of pattern."""
    body, skin = (np.roll(image, shift[::-1], axis=(0, 1)) for image in (BODY, pattern(1)))
    return np.where(body, skin, pattern(0))


def with_ones(values):
    return np.column_stack([values, np.ones(len(values))]).astype(np.float32)


def test_back_propagation_equals_numerical_differentiation():
    rng = np.random.default_rng(0)
    features, labels = with_ones(rng.standard_normal((40, 3))), (rng.random(40) > 0.5).astype(np.float32)
    classifier = Classifier((4, 6, 5), rng)
    classifier._weights += 0.1 * rng.standard_normal(len(classifier._weights))

    def loss(weights):
        first, second, last = weights[:24].reshape(4, 6), weights[24:54].reshape(6, 5), weights[54:]
        hidden = features
        for layer in (first, second):
            hidden = np.column_stack([np.maximum(hidden @ layer[:, :-1], 0), np.ones(40)])
        return np.mean(np.logaddexp(0, hidden @ last) - labels * (hidden @ last))

    weights = classifier._weights.astype(float)
    numerical = [(loss(weights + step) - loss(weights - step)) / 2e-6 for step in 1e-6 * np.eye(len(weights))]
    classifier.learn(features, labels)
    np.testing.assert_allclose(classifier._gradient, numerical, atol=1e-5)


def test_the_classifier_learns_the_probabilities_of_a_problem_that_no_line_solves():
    rng = np.random.default_rng(0)
    classifier = Classifier((3, 24, 12), rng)
    for _ in range(600):
        points = rng.uniform(-1, 1, (256, 2))
        classifier.learn(with_ones(points), (rng.random(256) < expit(6 * points.prod(axis=1))).astype(np.float32))
    points = rng.uniform(-1, 1, (3000, 2))
    assert np.abs(expit(classifier.log_odds(with_ones(points))) - expit(6 * points.prod(axis=1))).mean() < 0.04


def test_averaged_weights_jitter_less():
    def jitter(averaging):
        rng, answers = np.random.default_rng(0), []
        classifier = Classifier((3, 12, 6), rng, 0.03, averaging)
        for _ in range(200):
            classifier.learn(with_ones(rng.uniform(-1, 1, (32, 2))), rng.integers(2, size=32).astype(np.float32))
            answers.append(classifier.log_odds(with_ones(np.eye(2))))
        return np.abs(np.diff(answers[50:], 2, axis=0)).mean()

    assert jitter(0.15) < 0.7 * jitter(1.0)


def test_appearance_finds_a_texture_of_the_backgrounds_own_greys_at_a_new_place():
    rows, columns = np.indices(SHAPE)
    first, second = (
        view_of(np.where(np.where(mask, rows, columns) // 2 % 2, 160, 100).astype(np.uint8))
        for mask in (BODY, np.roll(BODY, 14, axis=1))
    )
    appearance = Appearance(FeatureMap(first, np.array([64, 48]), 39), BODY, np.random.default_rng(0))
    stale = FeatureMap(second, np.array([64, 48]), 39)
    assert jaccard(appearance.log_odds(stale) > 0, np.roll(BODY, 14, axis=1)) > 0.8


def test_appearance_learns_a_new_colour_and_keeps_the_first():
    def feature_map(colour):
        image = np.where(BODY[..., None], colour, (90, 120, 90)).astype(np.uint8)
        return FeatureMap(view_of(image), np.array([64, 48]), 39)

    red, pale = feature_map((40, 40, 200)), feature_map((120, 150, 110))
    appearance = Appearance(red, BODY, np.random.default_rng(0))
    assert jaccard(appearance.log_odds(pale) > 0, BODY) < 0.5
    for _ in range(70):  # more frames than the store holds
        appearance.learn(pale, BODY)
    assert min(jaccard(appearance.log_odds(s) > 0, BODY) for s in (red, pale)) > 0.95


def test_appearance_unlearns_what_a_revised_prompt_leaves_out_whatever_the_next_masks_say():
    image, loose = np.full((*SHAPE, 3), (90, 120, 90), np.uint8), disc(SHAPE, (64, 48), 32)
    image[loose], image[BODY] = (200, 90, 40), (40, 40, 200)
    feature_map = FeatureMap(view_of(image), np.array([64, 48]), 39)
    appearance = Appearance(feature_map, loose, np.random.default_rng(0))
    appearance.revise(feature_map, BODY, [])
    for _ in range(3):
        appearance.learn(feature_map, loose)
    assert jaccard(appearance.log_odds(feature_map) > 0, BODY) > 0.9


def test_smoothing_removes_speckle_and_keeps_a_thin_part_that_has_edges():
    truth = BODY.copy()
    truth[47:49, 10:64] = True
    noisy = (3 * (truth - 0.5) + 1.5 * np.random.default_rng(0).standard_normal(SHAPE)).astype(np.float32)
    guided = smooth(noisy, view_of(np.where(truth, 200, 60).astype(np.uint8)), 3.0)
    blind = smooth(noisy, view_of(np.zeros(SHAPE, np.uint8)), 3.0)
    assert jaccard(noisy > 0, truth) < 0.5 < 0.97 < jaccard(guided > 0, truth)
    assert (guided[47:49, 10:40] > 0).mean() > 0.9 > 0.3 > (blind[47:49, 10:40] > 0).mean()
    assert guided.mean() == pytest.approx(noisy.mean(), abs=0.01)  # evidence is moved, not made


def test_smoothing_neither_overflows_nor_joins_the_ends_of_rows():
    blank = view_of(np.zeros(SHAPE, np.uint8))
    wild = np.random.default_rng(0).choice([-1000, 1000], SHAPE).astype(np.float32)
    assert np.abs(smooth(wild, blank, 20.0)).max() < 31
    halves = np.broadcast_to(np.where(np.arange(128) < 64, 2, -2), SHAPE).astype(np.float32)
    np.testing.assert_allclose(smooth(halves, blank, 20.0)[:, [0, -1]], halves[:, [0, -1]])


def test_camera_motion_ignores_what_moves_on_its_own():
    camera, grid = np.array([[1.02, -0.03, 2.0], [0.03, 1.02, -1.0]]), WHOLE.grid()
    flow = cv2.transform(grid, camera) - grid + np.float32(5) * BODY[..., None]
    np.testing.assert_allclose(affine_motion(flow, np.ones(SHAPE, bool)), camera, atol=1e-3)
    assert affine_motion(flow, disc(SHAPE, (9, 9), 3)) is None


@pytest.mark.parametrize("speed", [0, 4])
def test_motion_exposes_a_leak_only_if_the_target_moves(speed):
    leak = disc(SHAPE, (64, 22), 12) & ~BODY
    before, view = view_of(camouflaged((0, 0))), view_of(camouflaged((speed, 0)), WHOLE.shifted((speed, 0)))
    flow = np.float32([speed, 0]) * ~BODY[..., None]
    log_odds = Background().log_odds(before, view, flow, BODY | leak, BODY | leak)
    if speed:
        assert log_odds[leak].mean() < -1 < 0.4 < log_odds[BODY].mean()
    else:
        assert np.abs(log_odds).max() < 0.05
