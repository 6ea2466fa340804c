import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.trackers.affine_particle import autoregress, transform
from tools.experiments import affine_particle as experiment
from tools.experiments.running import overlap, published, track


def opening(name):
    return list(Scene(name, frames=50, shape=(180, 240)))[:20]


def test_the_changes_add_up_to_equation_16():
    B0, B1, B2 = np.array([0.01, 0.01, 2.0]), 1.7, -0.7
    ours, theirs = np.random.default_rng(0), np.random.default_rng(0)
    A = A_before = total = changes = np.zeros((5, 2, 3))
    for _ in range(10):
        A, A_before = B1 * A + B2 * A_before + B0 * theirs.standard_normal(A.shape), A
        changes = autoregress(changes, 0.7, B0, ours)
        total = total + changes
    assert total == pytest.approx(A)


def test_a_change_turns_a_curve_about_its_centre_and_moves_it():
    square = np.array([[[9.0, 9], [9, 11], [11, 11], [11, 9]]])
    quarter_turn = np.array([[[-1.0, -1, 5], [1, -1, 0]]])
    assert transform(square, quarter_turn) == pytest.approx(np.roll(square, 1, axis=1) + np.array([5, 0]))


@pytest.mark.parametrize(("scene", "values"), [("infrared", "grey"), ("clutter", "colour"), ("clutter", "log_odds")])
def test_the_energy_works_on_each_kind_of_value(scene, values):
    assert overlap("affine_particle", opening(scene), values=values) > 0.9


def test_as_published_the_weights_follow_the_affine_motion_and_descent_the_rest():
    clip = experiment.opening("random_flow")
    unweighed, weighed, unsampled, whole = (
        experiment.score(clip, **changes)
        for changes in ({"descent_steps": 0, "temperature": 10}, {"descent_steps": 0}, experiment.NO_SAMPLING, {})
    )
    assert unweighed + 0.02 < weighed < whole - 0.02
    assert unsampled < whole - 0.02


def without_sampling(masks, **changes):
    images = [np.where(mask, 200, 60).astype(np.uint8) for mask in masks]
    parameters = published("affine_particle", **experiment.NO_SAMPLING | changes)
    return [outcome.mask for outcome in track("affine_particle", images, masks[0], **parameters)]


def test_the_papers_order_shows_a_change_of_shape_one_frame_after_ours():
    small, large = (disc((100, 100), (50, 50), radius) for radius in (20, 25))
    ours, papers = (without_sampling([small, large, large], descend_first=first) for first in (False, True))
    assert min(jaccard(ours[0], large), jaccard(papers[0], small), jaccard(papers[1], large)) > 0.93


def test_only_the_localiser_moves_a_noiseless_particle():
    here, there = (disc((100, 120), (x, 50), 20) for x in (50, 60))
    for localise, expected in ((False, here), (True, there)):
        assert jaccard(without_sampling([here, there], localise=localise, segmentation="gaussian")[0], expected) > 0.93
