from itertools import islice

import numpy as np
import pytest

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.contours import iso_contours
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.mixtures import Mixtures
from contour_tracker.trackers.observer.shape import CORRECTIONS, PREDICTIONS, error_flow, geometric_average, predict
from tools.experiments.observer import error, noisy_clip
from tools.experiments.running import NO_FILTER, misclassified, overlap, track

pytestmark = pytest.mark.filterwarnings("error")
Y, X = np.mgrid[:80, :80].astype(np.float32)


def circle(radius, x=40.2):
    return radius - np.hypot(X - x, Y - 39.7)


def radii(log_odds, x=40.2):
    return np.linalg.norm(iso_contours(log_odds)[0].points - (x, 39.7), axis=1)


@pytest.mark.parametrize(
    ("model", "radius", "rate"),
    [
        ("constant_group_velocity", 15, 0.5),
        ("constant_velocity", 15 * np.exp(0.5), 0.5),  # each point takes the speed of the place that it reaches
        ("advected_velocity", 15 * 1.5, 0.5 / 1.5),  # each point keeps its own speed
    ],
)
def test_predictions_match_the_exact_flow_of_an_expansion(model, radius, rate):
    outward = np.dstack([X - 40.2, Y - 39.7])
    P, Theta = circle(15), 0.5 * outward
    for _ in range(10):
        P, Theta = predict(model, P, Theta, 0.1)
    assert radii(P) == pytest.approx(radius, rel=0.025)
    assert Theta == pytest.approx(rate * outward, abs=0.25)


def test_geometric_averaging_is_the_normalised_product_of_powers():
    prior, measured, K = np.random.default_rng(0).uniform(0.01, 0.99, (3, 5, 5))
    on, off = prior ** (1 - K) * measured**K, (1 - prior) ** (1 - K) * (1 - measured) ** K
    log_odds = geometric_average(np.log(prior / (1 - prior)), np.log(measured / (1 - measured)), K)
    assert 1 / (1 + np.exp(-log_odds)) == pytest.approx(on / (on + off))


@pytest.mark.parametrize("K", [0, 0.25, 0.7, 1])
def test_the_error_flow_is_a_homotopy_from_prediction_to_measurement(K):
    log_odds = error_flow(circle(12).clip(-6, 6), (3 * circle(32)).clip(-6, 6), np.full_like(X, K))
    assert radii(log_odds) == pytest.approx(12 + 20 * K, abs=0.35)
    across = np.abs(circle(12 + 20 * K)) < 1
    assert np.polyfit(circle(0)[across], log_odds[across], 1)[0] == pytest.approx(1 + 2 * K, rel=0.1)


def test_the_error_flow_moves_a_shape_that_averaging_would_shrink():
    predicted, measured, K = circle(15, 34).clip(-2, 2), circle(15, 46).clip(-2, 2), np.full_like(X, 0.5)
    area = np.pi * 15**2
    assert (error_flow(predicted, measured, K) > 0).sum() > 0.85 * area
    assert (geometric_average(predicted, measured, K) > 0).sum() < 0.7 * area


@pytest.mark.parametrize("prediction", PREDICTIONS)
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_every_variant_follows_a_target(prediction, correction):
    scene = list(islice(Scene("clutter", shape=(180, 240)), 12))
    assert overlap("observer", scene, prediction=prediction, correction=correction) > 0.88


@pytest.mark.parametrize("prediction", PREDICTIONS[1:])
def test_a_velocity_field_helps_on_a_deforming_target(prediction):
    scene = list(islice(Scene("random_flow", frames=45), 20))
    moving, still = (misclassified("observer", scene, prediction=p, flow_gain=0) for p in (prediction, PREDICTIONS[0]))
    assert moving < 0.9 * still


def test_the_velocity_error_moves_the_shape_toward_the_target():
    """With Theta held at rest, K12 is the flow's only way to the shape."""
    scene = list(islice(Scene("random_flow", frames=45), 15))
    moved, left = (misclassified("observer", scene, shape_gain=0.2, velocity_gain=0, flow_gain=K) for K in (1, 0))
    assert moved < 0.85 * left


@pytest.mark.parametrize("prediction", PREDICTIONS)
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_a_low_shape_gain_rejects_a_bite_that_lasts_one_frame(bite_shares, prediction, correction):
    assert bite_shares("observer", shape_gain=0.1, prediction=prediction, correction=correction).max() < 0.3


def test_a_high_shape_gain_follows_the_bite_at_once_and_the_default_once_it_lasts(bite_shares):
    assert bite_shares("observer", shape_gain=0.9)[0] > 0.9
    assert bite_shares("observer", lasting=3)[2] > 0.9


@pytest.mark.parametrize(("name", "noise"), [("infrared", 100), ("random_flow", 70)])
def test_it_beats_its_own_measurement_on_noisy_scenes(name, noise):
    scene = list(islice(Scene(name, noise=noise), 30))
    assert misclassified("observer", scene) < 0.95 * misclassified("observer", scene, **NO_FILTER)


@pytest.mark.parametrize(("name", "noise"), [("infrared", 100), ("random_flow", 70)])
def test_as_published_it_beats_the_slides_measurement(name, noise):
    clip = noisy_clip(name, noise, frames=25)
    assert error("observer", clip) < 0.85 * error("observer", clip, **NO_FILTER)


def test_with_no_filter_it_reports_its_segmentation():
    first, second = noisy_clip("infrared", 100, frames=2)
    region = Region.from_mask(first.labels == 1)
    sensor = Mixtures("mixture", Frame(first.image), region, 16_000, np.random.default_rng(0))
    measured = sensor.observe(Frame(second.image), region, np.zeros(2)).region
    (outcome,) = track("observer", [first.image, second.image], first.labels == 1, segmentation="mixture", **NO_FILTER)
    assert outcome.belief.region.log_odds == pytest.approx(measured.log_odds.clip(-6, 6))
