import math

import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import blob, random_harmonics
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.splines import fit_spline, spline_basis
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.trackers.centroid import method as centroid
from contour_tracker.trackers.centroid.kalman import SplineState
from contour_tracker.trackers.centroid.template import AffineTemplate
from contour_tracker.trackers.centroid.weights import WEIGHTINGS, centroids
from tools.experiments.centroid import PUBLISHED, rigid_scene, sliding, whole, whole_overlap
from tools.experiments.running import follow, overlap

N = 12
B = spline_basis(N, 3 * N)
OUTLINE = fit_spline(blob(30, random_harmonics(np.random.default_rng(0))), N)
SHAPE = (120, 160)
both_sources = pytest.mark.parametrize("edges", ["probability", "image"])


@pytest.fixture(scope="module")
def in_the_open():
    return rigid_scene(4)


@pytest.fixture(scope="module")
def behind_a_wall():
    return rigid_scene(4, hidden=1 / 3)


def random_state(rng):
    root = rng.normal(size=(2 * N, 2 * N))
    return SplineState(np.vstack([OUTLINE, np.zeros((N, 2))]) + rng.normal(size=(2 * N, 2)), root @ root.T)


def ball(x):
    return disc(SHAPE, (x, 60), 25)


def picture(mask):
    return Frame(np.where(mask, 200, 60).astype(np.uint8))


def started(mask, **parameters):
    method = centroid.Centroid(centroid.CentroidParameters(**parameters))
    method.start(picture(mask), Region.from_mask(mask))
    return method


@pytest.mark.parametrize("stiffness", [0, 0.7])
def test_the_batched_update_equals_the_papers_point_by_point_one(stiffness):
    rng, template = np.random.default_rng(0), AffineTemplate(OUTLINE, B)
    state, xi, mu = random_state(rng), B @ OUTLINE + rng.normal(size=(len(B), 2)), rng.uniform(0.1, 5, len(B))
    mu[5:15] = 0
    batched = state.corrected(B, xi, mu, stiffness * template.deformation)

    # The template observes that each model point lies on the least-squares affine image of the reference.
    W = np.column_stack([np.ones(len(B)), B @ OUTLINE])
    off_template = B - W @ np.linalg.lstsq(W, B, rcond=None)[0]
    observations = [*zip(B, xi, mu, strict=True), *((row, (0, 0), stiffness) for row in off_template)]
    for axis in (0, 1):
        x, P = state.x[:, axis], state.P
        for row, point, mass in observations:
            if mass:
                C = np.concatenate([row, np.zeros(N)])
                K = P @ C / (C @ P @ C + 1 / mass)
                x, P = x + K * (point[axis] - C @ x), (np.eye(2 * N) - np.outer(K, C)) @ P
        assert batched.x[:, axis] == pytest.approx(x, abs=1e-7)
        assert np.allclose(batched.P, P)
    assert batched.variances(B) == pytest.approx([row @ P[:N, :N] @ row for row in B])


def test_prediction_is_at_constant_velocity():
    state = random_state(np.random.default_rng(0))
    predicted = state.predicted(0.1, 2 * np.eye(2 * N))
    assert np.allclose(predicted.x, np.vstack([state.Z + 0.1 * state.x[N:], state.x[N:]]))
    assert predicted.P[0, 0] == pytest.approx(state.P[0, 0] + 0.2 * state.P[0, N] + 0.01 * state.P[N, N] + 2)


def direct_weight(weighting, n, d, sigma, f):
    """theta_n(p) for an edge point at distances d from the model points."""
    winner = d.index(min(d))
    return {
        "snake": 1,
        "c_means": n == winner,
        "fuzzy_c_means": sum((d[n] ** 2 / other**2) ** (1 / (f - 1)) for other in d) ** -f,
        "elastic_net": 1 / sum(math.exp((d[n] ** 2 - other**2) / (2 * (sigma / 2) ** 2)) for other in d),
        "kohonen": math.exp(-(min((n - winner) % len(d), (winner - n) % len(d)) ** 2) / 2),
    }[weighting]


@pytest.mark.parametrize(("weighting", "f"), [*((name, 2.0) for name in WEIGHTINGS), ("fuzzy_c_means", 1.3)])
def test_centroids_and_masses_agree_with_a_direct_calculation(weighting, f):
    rng, sigma, model = np.random.default_rng(0), 9.0, (B @ OUTLINE)[::3]
    edges = np.repeat(model, 5, axis=0) + rng.normal(0, 4, (5 * N, 2))
    xi, mu = centroids(edges, model, weighting, sigma, f)
    distances = [[math.dist(p, z) for z in model] for p in edges]
    for n in range(N):
        theta = [direct_weight(weighting, n, d, sigma, f) * math.exp(-(d[n] ** 2) / (2 * sigma**2)) for d in distances]
        assert mu[n] == pytest.approx(sum(theta), rel=1e-4)
        assert xi[n] == pytest.approx(np.average(edges, axis=0, weights=theta), abs=1e-3)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_a_model_point_with_no_edge_near_has_no_mass(weighting):
    model = B @ OUTLINE
    xi, mu = centroids(model[:1], model, weighting, 1.0, 1.1)
    assert (mu[0], mu[10:25].max()) == (pytest.approx(1), 0)
    assert np.array_equal(xi[10:25], model[10:25])
    assert not centroids(np.empty((0, 2)), model, weighting, 1.0, 2.0)[1].any()


def test_a_stiff_template_completes_an_affine_image_from_part_of_it():
    moved = OUTLINE @ [[1.1, 0.2], [-0.1, 0.9]] + (4, -3)
    state = SplineState(np.vstack([OUTLINE, np.zeros((N, 2))]), 1e4 * np.eye(2 * N))
    seen = 1.0 * (np.arange(len(B)) < 24)
    stiff, free = (state.corrected(B, B @ moved, seen, k * AffineTemplate(OUTLINE, B).deformation) for k in (10, 0))
    assert np.abs(B @ (stiff.Z - moved)).max() < 0.05
    assert np.abs(B @ (free.Z - moved)).max() > 1


def test_the_template_is_scaled_and_turned_onto_a_region():
    turned = 1.4 * OUTLINE @ [[0, 1], [-1, 0]] + (80, 80)
    region = Region.from_polygons([spline_basis(N, 200) @ turned], Window.of_box(Box(0, 0, 160, 160)))
    assert AffineTemplate(OUTLINE, B).laid_on(region, OUTLINE) == pytest.approx(turned, abs=0.5)


def test_the_loop_ends_when_the_centroids_settle_or_after_five_passes(monkeypatch):
    passes = []
    monkeypatch.setattr(centroid, "centroids", lambda *arguments: passes.append(1) or centroids(*arguments))
    method = started(ball(60), **PUBLISHED)
    for _ in range(10):
        passes.clear()
        method.update(picture(ball(60)), 1 / 30)
    assert len(passes) == 2
    passes.clear()
    method.update(picture(disc(SHAPE, (60, 60), 32) & ~disc(SHAPE, (60, 100), 25)), 1 / 30)
    assert len(passes) == 5


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_every_weighting_follows_the_object_on_image_edges(weighting, in_the_open):
    assert overlap("centroid", in_the_open[:20], edges="image", weighting=weighting) > 0.95


@both_sources
def test_it_catches_an_object_that_is_fast_from_the_first_frame(edges, in_the_open):
    assert overlap("centroid", in_the_open[:24:3], edges=edges) > 0.9


def test_the_papers_loop_alone_does_not_catch_it(in_the_open):
    clip = in_the_open[::6]
    assert overlap("centroid", clip, **PUBLISHED) < overlap("centroid", clip, **PUBLISHED | {"localise": True}) - 0.1


def test_fuzzy_c_means_slides_less_than_the_snake(in_the_open):
    assert sliding(in_the_open, **PUBLISHED) < 0.5 * sliding(in_the_open, **PUBLISHED, weighting="snake")


@both_sources
def test_it_holds_a_rigid_object_with_a_third_of_its_outline_hidden(edges, behind_a_wall):
    """A mean over scenes, since rounding alone moves the J of the hardest, `behind_a_wall`, by 0.05."""
    clips = [rigid_scene(2, hidden=1 / 3), rigid_scene(3, hidden=1 / 3), behind_a_wall]
    assert np.mean([jaccard(clip[-1].labels == 1, whole(clip[-1])) for clip in clips]) < 0.88
    rigid, free = (np.mean([whole_overlap(c, edges=edges, stiffness=k) for c in clips]) for k in (centroid.RIGID, 0))
    assert rigid > 0.9
    assert rigid > free + 0.05


def test_sigma_is_larger_where_the_outline_is_hidden(behind_a_wall):
    ratios = []
    for outcome, frame in follow("centroid", behind_a_wall, stiffness=centroid.RIGID)[-15:]:
        (contour,) = outcome.contours
        depth = contour.points[:, 1] - np.nonzero(frame.labels)[0].max()
        ratios.append(contour.sigma[depth > 4].mean() / contour.sigma[depth < -10].mean())
    assert np.mean(ratios) > 1.3
    assert np.mean(((contour.points - contour.points.mean(axis=0)) * contour.normals).sum(axis=1) > 0) > 0.95


@both_sources
def test_it_finds_nothing_on_blank_frames_and_then_takes_the_target_up(edges):
    method = started(ball(40), edges=edges)
    assert all(method.update(picture(np.zeros(SHAPE, bool)), dt).region.empty for dt in (0.001, 1, 0.03) * 4)
    method.relocate(picture(ball(110)), Region.from_mask(ball(110)))
    region = method.update(picture(ball(112)), 1 / 30).region
    assert jaccard(region.on(Window.of_box(Box(0, 0, 160, 120))).mask, ball(112)) > 0.93
