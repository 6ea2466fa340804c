import numpy as np
import pytest
from support import follow, mean_overlap

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.trackers.affine_particle import autoregress, transform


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
    assert mean_overlap(follow("affine_particle", opening(scene), values=values)) > 0.9


def test_the_weights_follow_the_affine_motion_and_descent_the_rest():
    scene = opening("clutter")
    unweighed, weighed, evolved = (
        mean_overlap(follow("affine_particle", scene, recover=False, **parameters))
        for parameters in ({"descent_steps": 0, "temperature": 10}, {"descent_steps": 0}, {})
    )
    assert unweighed + 0.02 < weighed < evolved - 0.02
