import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.outlines import Outline
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.co_training import CoTrainedForests
from contour_tracker.trackers.cascade_particle.method import CascadeParameters, CascadeParticle, inter_frame_energy
from contour_tracker.trackers.cascade_particle.snake import Snake
from tools.experiments.affine_particle import opening
from tools.experiments.cascade_particle import ONE_PARTICLE, jerky_clip, score
from tools.experiments.running import overlap, published

SHAPE, ANGLES = (100, 100), -np.linspace(0, 2 * np.pi, 96, endpoint=False)
CONFIDENCE = np.where(disc(SHAPE, (50, 50), 25), 1, -1).astype(np.float32)


def circle(radius):
    points = 50 + np.reshape(radius, (-1, 1)) * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    return Outline.of_contours([Contour(points)], len(ANGLES))


def snake(gamma, lambda_):
    """On an image whose edge, at radius 32, is not the object's, at radius 25."""
    view = Frame(disc(SHAPE, (50, 50), 32).astype(np.uint8) * 100).view(Window(0, 0, 1.0, 100, 100))
    return Snake(view, CONFIDENCE, circle(30), alpha=0.4, beta=0.2, gamma=gamma, lambda_=lambda_, pressure=1.5)


def test_a_regular_polygon_has_the_internal_energy_of_equation_1():
    bend = 2 * np.sin(np.pi / len(ANGLES))
    assert snake(0, 0).energy(circle(30)) == pytest.approx((0.4 + 0.2 * bend**2) / 2, abs=1e-6)


def test_each_term_of_equation_2_lowers_the_energy_on_its_own_edge():
    on_object, between, on_image_edge = (snake(0.6, 0.8).energy(circle(radius)) for radius in (25, 28.5, 32))
    assert on_object - between == pytest.approx(-0.8, abs=0.15)
    assert on_image_edge - between == pytest.approx(-0.6, abs=0.15)


@pytest.mark.parametrize(("lambda_", "start", "rest"), [(0.0, 33.5, 32), (0.8, 33.5, 25), (0.8, 15, 25)])
def test_the_confidence_takes_the_snake_past_a_false_edge(lambda_, start, rest):
    settled = snake(0.6, lambda_).evolve(circle(start), 25)
    assert np.linalg.norm(settled.points - 50, axis=1) == pytest.approx(rest, abs=0.8)


def test_a_dent_costs_bending_energy_and_renumbering_the_snaxels_does_not():
    before = circle(30).points
    after = np.array([np.roll(before, 17, axis=0), circle(30 - 5 * np.exp(-((ANGLES + 3) ** 2) / 0.05)).points])
    renumbered, dented = inter_frame_energy(np.array([before] * 2), np.array([before] * 2), after)
    assert renumbered == pytest.approx(0, abs=1e-9)
    assert dented > 0.08**2


def test_as_published_the_confidence_term_holds_the_contour_in_clutter():
    clip = opening("clutter", frames=20)
    assert score(clip) > max(0.9, score(clip, confidence_weight=0) + 0.05)


def test_as_published_the_particles_find_the_motion_that_no_flow_gives():
    clip = opening("clutter", frames=20)
    assert score(clip, optical_flow=False) > max(0.9, score(clip, optical_flow=False, **ONE_PARTICLE) + 0.2)


def test_the_flow_alone_turns_and_deforms_the_contour():
    clip = list(Scene("clutter", frames=40, shape=(180, 240)))[:20]
    flowing, rigid = (
        overlap("cascade_particle", clip, snake_steps=0, optical_flow=flow, window_cells=16_000)
        for flow in (True, False)
    )
    assert flowing > max(0.8, rigid + 0.05)


def test_as_published_jerky_motion_is_followed_only_with_the_flow():
    clip = jerky_clip(6)
    assert score(clip) > 0.9
    assert score(clip, optical_flow=False) < 0.75


def test_the_detection_follows_jerky_motion_with_no_flow():
    assert score(jerky_clip(6), optical_flow=False, detection=True) > 0.9


def test_each_particle_keeps_its_own_velocity():
    silent = {"classifier_gain": 0, "snake_sigma": 100, "bending_sigma": 100, "snake_steps": 0, "motion_noise": 0}
    method = CascadeParticle(CascadeParameters(**published("cascade_particle", optical_flow=False, trees=1, **silent)))
    frame = Frame(np.uint8(100 * (CONFIDENCE > 0)))
    method.start(frame, Region.from_mask(CONFIDENCE > 0))
    method._velocities[:, 0] = [-3, 3] * 10
    belief = method.update(frame, 1.0)
    assert np.sort(method._velocities[:, 0]) == pytest.approx([-3] * 10 + [3] * 10, abs=1e-3)
    assert np.sqrt(belief.pose_covariance[0, 0]) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("cue", "wrong"),
    [
        ({"classifier_gain": 1}, circle(25).points + np.array([28, 0])),
        ({"snake_sigma": 0.85}, circle(19).points),
        ({"bending_sigma": 0.08}, circle(25 - 9 * np.exp(-((ANGLES + 3) ** 2) / 0.05)).points),
    ],
    ids=["classifier", "snake energy", "bending energy"],
)
def test_each_likelihood_alone_takes_the_weight_from_wrong_particles(cue, wrong):
    silent = {"classifier_gain": 0, "snake_sigma": 100, "bending_sigma": 100, "snake_steps": 0, "motion_noise": 0}
    frame, right = Frame(np.uint8(100 * (CONFIDENCE > 0))), circle(25)

    def share_of_the_wrong(**parameters):
        method = CascadeParticle(CascadeParameters(**silent | parameters, second_stage_particles=200))
        method.relocate(frame, Region.from_mask(CONFIDENCE > 0))
        cloud = method._cloud
        cloud.particles = right.at(before := np.array([right.points] * 20))
        method._mixed_cascade(
            frame.view(Window(0, 0, 1.0, 100, 100)), CONFIDENCE, before, np.array([right.points, wrong] * 10)
        )
        return cloud.weights.mean(np.abs(cloud.particles.points - right.points).max(axis=(1, 2)) > 1)

    assert share_of_the_wrong() == pytest.approx(0.5, abs=0.03)
    assert share_of_the_wrong(**cue) < 0.4


def test_each_forest_is_taught_the_patches_that_the_other_is_sure_of():
    view = Frame(np.uint8(100 * (CONFIDENCE > 0))).view(Window(0, 0, 1.0, 100, 100))
    region = Region.from_mask(CONFIDENCE > 0)
    forests = CoTrainedForests(view, region, np.random.default_rng(0), colour=False, trees=2, memory=5)
    inside, is_even = region.on(forests._patches).mask.ravel(), np.arange(forests._margins.shape[1]) % 2 == 0
    forests._margins = np.where([is_even, ~is_even], 1, -1) * np.where(inside, 1, -1)  # right on alternate patches
    draw, drawn = forests._draw, []
    forests._draw = lambda *arguments: drawn.append(draw(*arguments)) or drawn[-1]
    forests.learn(region)
    assert is_even[drawn[0]].mean() < 0.25
    assert is_even[drawn[1]].mean() > 0.75
