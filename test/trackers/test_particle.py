import numpy as np
import pytest
from scipy.spatial.distance import directed_hausdorff

from contour_tracker.evaluation.rendering import blob, random_harmonics
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.outlines import Outline
from contour_tracker.trackers.particle.method import hausdorff
from contour_tracker.trackers.particle.motion import MotionModel, SplineField
from contour_tracker.trackers.particle.proposal import MODES, GuidedProposal
from tools.experiments.particle import filter_errors, true_outlines, with_contour_noise
from tools.experiments.running import overlap, published

BODY = Outline.of_contours([Contour(blob(40, random_harmonics(np.random.default_rng(0))))], 160)


@pytest.fixture(scope="module")
def truths():
    return true_outlines(seed=0)[:50]


def test_both_hausdorff_distances_agree_with_scipy():
    points = BODY.points * np.random.default_rng(0).uniform(0.6, 1.3, (6, 1, 2))
    there, back = np.transpose(
        [[directed_hausdorff(p, BODY.points)[0], directed_hausdorff(BODY.points, p)[0]] for p in points]
    )
    assert (back > there + 0.1).any()
    assert hausdorff(BODY, BODY.at(points), symmetric=False) == pytest.approx(there, abs=0.01)
    assert hausdorff(BODY, BODY.at(points), symmetric=True) == pytest.approx(np.maximum(there, back), abs=0.01)


def test_constant_acceleration_is_predicted_exactly_from_uneven_steps():
    def place(t):
        return np.array([30 * t + 200 * t**2, -50 * t])

    model, times = MotionModel(BODY, history=6, order=1), np.cumsum([0, 0.03, 0.05, 0.02, 0.04, 0.03])
    for t, step in zip(times[1:], np.diff(times), strict=True):
        model.observe(BODY.at(BODY.points + place(t)), step)
    w, residual = model.rigid(0.04)
    assert 0.04 * w == pytest.approx(place(times[-1] + 0.04) - place(times[-1]))
    assert residual == pytest.approx(0, abs=1e-6)


def test_the_residual_is_that_of_numpys_fit_to_the_remembered_steps():
    model, places = MotionModel(BODY, history=6, order=2), np.random.default_rng(0).normal(0, 3, (10, 2))
    for place in places:
        model.observe(BODY.at(BODY.points + place), 1.0)
    coefficients, squares, *_ = np.polyfit(np.arange(6), np.diff(places, axis=0)[-6:], 2, full=True)
    w, residual = model.rigid(1.0)
    assert w == pytest.approx(np.polyval(coefficients, 6))
    assert residual == pytest.approx(np.sqrt(squares.sum() / 12))


def test_steady_growth_is_predicted_across_the_contour():
    model, centred = MotionModel(BODY, history=4, order=1), BODY.points - BODY.pose[:2]
    for t in range(1, 5):
        model.observe(BODY.at(centred * (1 + 0.02 * t)), 1.0)
    v, _ = model.deformation(centred * 1.08)
    assert (v * BODY.normals).sum(axis=1) == pytest.approx((0.02 * centred * BODY.normals).sum(axis=1), abs=0.2)


def test_the_spline_basis_sums_to_one():
    assert SplineField(BODY.points).basis(2 * BODY.points).sum(axis=1) == pytest.approx(1)


def test_the_contour_noise_has_the_stated_size():
    rng = np.random.default_rng(0)
    assert np.std([with_contour_noise(np.zeros((160, 2)), 3.0, rng) for _ in range(300)]) == pytest.approx(3, rel=0.03)


def test_guided_draws_and_weights_make_up_equation_14():
    """The proposal's density is measured from its draws, and the ratio is worked out from that."""
    rng, Q, R = np.random.default_rng(0), 3.0, 2.0
    proposal = GuidedProposal(BODY.points, BODY.normals, Q, R)
    predictions = np.array([with_contour_noise(BODY.points, 1.5, rng) for _ in range(4)])
    ratios = []
    for predicted in predictions:
        draws = proposal.coefficients(proposal.draw(np.tile(predicted, (4000, 1, 1)), rng) - BODY.points)
        likelihood = -MODES * (draws**2).sum(axis=1) / (2 * R)
        dynamics = -MODES * ((draws - proposal.coefficients(predicted - BODY.points)) ** 2).sum(axis=1) / (2 * Q)
        density = -((draws - draws.mean(axis=0)) ** 2).sum(axis=1) / (2 * draws.var(axis=0).mean())
        assert np.std(likelihood + dynamics - density) < 0.15
        ratios.append(np.mean(likelihood + dynamics - density))
    assert np.ptp(ratios) > 1
    assert np.diff(proposal.log_weights(predictions)) == pytest.approx(np.diff(ratios), abs=0.2)


@pytest.mark.parametrize("sigma", [1, 2, 4])
def test_guided_particles_have_less_error_than_their_observations_and_than_one_particle(truths, sigma):
    errors = filter_errors(truths, sigma)
    assert errors.filtered < 0.95 * errors.observed
    assert errors.filtered < 0.9 * filter_errors(truths, sigma, particles=1).filtered


def test_the_papers_filter_beats_heavy_noise_and_keeps_its_shape_under_light_noise(truths):
    light, heavy = (filter_errors(truths, sigma, **published("particle")) for sigma in (1, 6))
    assert heavy.filtered < 0.9 * heavy.observed
    assert light.filtered < 3


def test_the_weights_alone_hold_unguided_particles_to_the_contour(truths):
    def error(tolerance):
        return np.mean(
            [filter_errors(truths, 2, seed, guided=False, tolerance=tolerance).filtered for seed in range(4)]
        )

    assert error(0.002) < 0.8 * error(1)


@pytest.mark.parametrize("segmentation", ["learned", "mixture", "gaussian"])
def test_it_follows_the_random_flow_through_any_segmentation(segmentation):
    scene = list(Scene("random_flow", shape=(180, 240)))[:20]
    assert overlap("particle", scene, segmentation=segmentation) > 0.9
