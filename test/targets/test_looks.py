"""When the model looks, for whom, and that nobody waits for it. With the real weights."""

import threading

import numpy as np
import pytest

from contour_tracker import State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model, open_model
from contour_tracker.recognition.token_memory import CLOSE, WHOLE
from contour_tracker.targets.scheduling import Scheduler
from contour_tracker.targets.target import Target
from contour_tracker.trackers.fusion import FusionParameters
from tools.experiments import trials

DT = 1 / 30


class Counted:
    """The real network, which notes each look's tokens, and waits while its gate is shut."""

    def __init__(self, weights):
        self.network, self.looks, self.gate = open_model(weights).network, [], threading.Event()
        self.gate.set()

    def embed(self, image):
        assert self.gate.wait(60)
        self.looks.append(len(tokens := self.network.embed(image)))
        return tokens


@pytest.fixture(scope="module")
def shots():
    return trials.cut(trials.simulated_footage(0))


def start(model, image, masks):
    frame = Frame(image)
    return [Target("fusion", FusionParameters(), model, frame, mask) for mask in masks]


def play(scheduler, targets, images):
    for image in images:
        frame = Frame(image)
        for target in targets:
            target.update(frame, DT)
        scheduler.serve(targets, DT)


def test_a_run_repeats_exactly(weights, shots):
    first, second = (trials.play("fusion", shots, "box", weights) for _ in range(2))
    assert all(
        np.array_equal(a.mask, b.mask) and a.confidence == b.confidence for a, b in zip(first, second, strict=True)
    )


def test_four_targets_keep_to_one_budget_and_all_get_a_turn(weights):
    first, *rest = Scene("clutter", frames=31, shape=(240, 400))
    model = Model(network := Counted(weights))
    targets = start(model, first.image, [first.labels == 1] * 4)
    assert sum(tokens > 2 * CLOSE for tokens in network.looks) == 1
    network.looks.clear()
    play(Scheduler(model, budget=6), targets, [rendering.image for rendering in rest])
    assert 4 <= len(network.looks) <= 7
    assert all(target._supervisor.recogniser.opinion for target in targets)


def test_lost_targets_share_one_look_at_the_whole_frame(weights, shots):
    model = Model(network := Counted(weights))
    targets = start(model, shots[0].image, [shots[0].truth] * 3)
    play(Scheduler(model, budget=0), targets, [shot.image for shot in shots[1:20]])
    assert {target.estimate.state for target in targets} == {State.LOST}
    network.looks.clear()
    play(Scheduler(model), targets, [shots[20].image])
    assert [tokens for tokens in network.looks if tokens > 2 * CLOSE] == [pytest.approx(WHOLE, rel=0.1)]
    assert not any(target.urgency for target in targets)


def test_live_it_follows_while_the_model_is_stuck_and_uses_its_late_answers(weights, shots):
    network = Counted(weights)
    network.gate.clear()
    model = Model(network, live=True)
    scheduler, (target,) = Scheduler(model), start(model, shots[0].image, [shots[0].truth])
    play(scheduler, [target], [shot.image for shot in shots[1:10]])
    assert (target.estimate.state, network.looks) == (State.TRACKING, [])
    network.gate.set()
    for i, shot in enumerate([*shots[10:], *shots[:21:-1]]):
        play(scheduler, [target], [shot.image])
        if i % 4 == 0:
            model.submit(int).result()
    assert jaccard(target.estimate.mask, shot.truth) > 0.7


def test_a_still_scene_is_looked_at_less(weights):
    def looks(images, mask):
        model = Model(network := Counted(weights))
        play(Scheduler(model), start(model, images[0], [mask]), images[1:])
        return len(network.looks) - 2

    scene = list(Scene("clutter", frames=60, shape=(120, 160)))
    moving = looks([rendering.image for rendering in scene], scene[0].labels == 1)
    assert looks([scene[0].image] * 60, scene[0].labels == 1) <= moving / 2


def test_the_tracker_says_which_recogniser_it_has(weights):
    assert [create_tracker(model=model).recogniser for model in (weights, "none")] == ["dinov2-small", "colour"]
