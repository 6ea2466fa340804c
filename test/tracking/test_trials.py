"""Loss, occlusion, recovery and stillness with the real trackers, on simulated and on spliced real footage."""

from functools import cache

import numpy as np
import pytest

from contour_tracker import State, create_tracker, tracker_names
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.io.files import read_image
from tools.experiments import tabletop, trials
from tools.experiments.trials import TRIALS, play

OTHERS = [name for name in tracker_names() if name != "fusion"]


def by_name(trial):
    return trial.__name__


@cache
def simulated(trial):
    return trial(trials.simulated_footage(0))


@pytest.fixture(scope="module")
def real(davis):
    return trials.davis_footage(davis, "bus", "kite-walk", "soccerball")


def failed_checks(trial, shots, tracker, way="colour", model="none"):
    estimates = play(tracker, shots, way, model)
    assert all(not e.mask.any() and not e.contours for e in estimates if e.state is State.LOST)
    return [check.__name__ for check in (TRIALS | tabletop.TRIALS)[trial] if not check(shots, estimates)]


@pytest.mark.parametrize("trial", TRIALS, ids=by_name)
def test_fusion_on_simulated_footage(trial):
    assert failed_checks(trial, simulated(trial), "fusion") == []


@pytest.mark.parametrize("way", ["grey", "box"])
@pytest.mark.parametrize("trial", [trials.exit_return, trials.occlusion, trials.twin_returns], ids=by_name)
def test_fusion_in_grey_and_from_a_box(trial, way):
    assert failed_checks(trial, simulated(trial), "fusion", way) == []


@pytest.mark.parametrize("tracker", OTHERS)
@pytest.mark.parametrize("trial", [trials.cut, trials.occlusion], ids=by_name)
def test_the_other_trackers_on_simulated_footage(trial, tracker):
    assert failed_checks(trial, simulated(trial), tracker) == []


@pytest.mark.parametrize("trial", TRIALS, ids=by_name)
def test_fusion_on_real_footage(trial, real):
    assert failed_checks(trial, trial(real), "fusion") == []


def test_a_real_cut_with_both_models(real, weights):
    assert failed_checks(trials.cut, trials.cut(real)[7:], "fusion", model=weights) == []


def test_a_cut_with_only_dinov2(dinov2_only):
    assert failed_checks(trials.cut, simulated(trials.cut)[7:], "fusion", model=dinov2_only) == []


@pytest.mark.parametrize(("tracker", "way"), [("fusion", "grey"), ("fusion", "box"), ("pixelwise", "colour")])
def test_a_real_cut(tracker, way, real):
    assert failed_checks(trials.cut, trials.cut(real), tracker, way) == []


@pytest.mark.parametrize("trial", tabletop.TRIALS, ids=by_name)
def test_fusion_on_a_wooden_table(trial):
    assert failed_checks(trial, trial(tabletop.tables()["wood"]), "fusion") == []


@pytest.mark.parametrize("trial", [tabletop.twin_takes_its_place, tabletop.camera_jerks], ids=by_name)
def test_the_models_take_no_twin(trial, weights):
    assert failed_checks(trial, trial(tabletop.tables()["wood"]), "fusion", model=weights) == []


@pytest.mark.parametrize("trial", [tabletop.lamp_dims, tabletop.slow_hand, tabletop.fast_ball], ids=by_name)
def test_fusion_on_a_plain_table(trial):
    assert failed_checks(trial, trial(tabletop.tables()["plain"]), "fusion") == []


@pytest.mark.parametrize("trial", [tabletop.twin_takes_its_place, tabletop.returns_far_off], ids=by_name)
def test_a_plain_ball_is_known_against_any_background(trial, davis):
    table = read_image(davis / "JPEGImages" / "boat" / "00000.jpg")
    assert failed_checks(trial, trial(table), "fusion") == []


@pytest.mark.parametrize(("name", "frames"), [("fusion", 1000), *((name, 60) for name in OTHERS)])
def test_a_still_target_neither_drifts_nor_grows(name, frames):
    shots, tracker = trials.still(frames + 1), create_tracker(name)
    first = next(shots)
    tracker.start(first.image, first.truth)
    poses = []
    for shot in shots:
        estimate = tracker.update(shot.image)
        assert estimate.state is State.TRACKING
        poses.append((estimate.pose.x, estimate.pose.y, estimate.pose.area))
    early, late = np.mean(poses[10:25], axis=0), np.mean(poses[-15:], axis=0)
    assert late[:2] == pytest.approx(early[:2], abs=0.4)
    assert late[2] == pytest.approx(early[2], rel=0.04)
    assert jaccard(estimate.mask, first.truth) > 0.88
