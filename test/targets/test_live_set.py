"""Targets that start off the caller's thread, and the detections that start them."""

import threading

import numpy as np
import pytest
from discs import BLUE, GREEN, RED, box_at, discs

from contour_tracker import Box, InputError, State
from contour_tracker.targets.detections import Detection, DetectionIntake
from contour_tracker.targets.live_set import LiveTargetSet
from contour_tracker.targets.settings import NodeParameters, Settings
from contour_tracker.targets.target import Target
from contour_tracker.targets.target_set import MAX_TARGETS, TargetSet

TICK = 33_333_333
PARAMETERS = Settings().with_values({"fusion.window_cells": 2000}).parameters("fusion")


class Stream:
    """Does what the node does, and waits for the worker only where a test says so."""

    def __init__(self, **parameters):
        self._woken, self.stamp, self.told, self.warned = threading.Semaphore(0), 10**12, [], []
        self.targets = LiveTargetSet("fusion", PARAMETERS, self._woken.release)
        self.targets.history.seconds, self.targets.history.megabytes = 5, 100
        self.intake = DetectionIntake(self.targets, NodeParameters(**parameters), self.told.append, self.warned.append)

    def show(self, *things, times=1, places=None):
        for _ in range(times):
            self.stamp += TICK
            snapshot = self.targets.update(discs(*things), self.stamp, places=places)
            self.intake.advance()
        return {target.id: target.estimate for target in snapshot.targets}

    def settle(self):
        while self.targets.starting:
            assert self._woken.acquire(timeout=60)
            self.targets.collect()
            self.intake.advance()

    def detect(self, *detections, stamp=None):
        self.intake.take(self.stamp if stamp is None else stamp, [Detection(*d) for d in detections])
        self.settle()


@pytest.fixture
def stream():
    stream = Stream(detection_timeout=1.0)
    yield stream
    stream.targets.close()


@pytest.fixture
def gate(monkeypatch):
    """While it is clear, no target can be built."""
    gate, build = threading.Event(), Target.__init__
    monkeypatch.setattr(Target, "__init__", lambda *arguments: (gate.wait(60) and build(*arguments)) or None)
    gate.set()
    yield gate
    gate.set()


def at(estimate, x, y):
    return estimate.state == State.TRACKING and np.hypot(estimate.pose.x - x, estimate.pose.y - y) < 3


def test_a_target_that_starts_meanwhile_is_the_one_that_a_plain_set_gives(stream, gate):
    plain = TargetSet("fusion", PARAMETERS)
    plain.add(box_at(30, 40))
    stream.show((RED, 30, 40))
    gate.clear()
    outcome = stream.targets.request(box_at(30, 40))
    assert [stream.show((RED, x, 40)) for x in range(34, 70, 4)] == [{}] * 9
    gate.set()
    stream.settle()
    for number, x in enumerate(range(30, 74, 4)):
        expected = plain.update(discs((RED, x, 40)), 10**12 + number * TICK).targets[0].estimate
    assert np.array_equal(stream.show((RED, 70, 40))[outcome.result()].mask, expected.mask)


def test_what_happens_to_the_set_while_a_target_starts_holds_for_it_too(stream, gate):
    stream.targets.add(box_at(30, 40), "kept")
    stream.show((RED, 30, 40), (GREEN, 150, 60))
    gate.clear()
    refused = stream.targets.request(Box(900, 900, 9, 9), "kept")
    outdone, last = (stream.targets.request(box, "twice") for box in (box_at(30, 40), box_at(150, 60)))
    stream.targets.configure("bayes", Settings().parameters("bayes"))
    gate.set()
    stream.settle()
    assert ("outside" in str(refused.exception()), "afresh" in str(outdone.exception())) == (True, True)
    seen = stream.show((RED, 30, 40), (GREEN, 150, 60))
    assert at(seen["kept"], 30, 40)
    assert at(seen[last.result()], 150, 60)
    assert seen["twice"].contours[0].sigma is None  # which fusion has

    gate.clear()
    removed = stream.targets.request(box_at(30, 40), "kept")
    waiting = [stream.targets.request(box_at(30, 40)) for _ in range(MAX_TARGETS - 1)]
    with pytest.raises(InputError, match="limit"):
        waiting[-1].result(0)
    stream.targets.remove()
    gate.set()
    assert "was removed" in str(removed.exception(0))
    assert stream.show((RED, 30, 40)) == {}


def test_a_prompt_that_waits_for_its_frame_holds_up_no_other_target(stream, gate):
    stream.targets.add(box_at(30, 40), "first")
    assert list(stream.show((RED, 30, 40))) == ["first"]
    gate.clear()
    for name, box in (("early", box_at(150, 60)), ("bad", Box(900, 900, 9, 9))):
        assert stream.targets.request(box, name, stream.stamp + TICK).result(0) == name
    assert list(stream.show((RED, 30, 40), (GREEN, 150, 60), times=2)) == ["first"]
    gate.set()
    stream.settle()
    assert "cannot start bad" in stream.targets.snapshot().problems[0]
    assert at(stream.show((RED, 30, 40), (GREEN, 150, 60))["early"], 150, 60)
    assert list(stream.targets.states()) == ["first", "early"]


def test_a_parameters_target_holds_up_no_other_and_its_predecessor_runs_on_meanwhile(stream, gate):
    things, targets = [(RED, 30, 40), (GREEN, 150, 60), (BLUE, 90, 80)], stream.targets
    (first,) = targets.substitute([], [(box_at(30, 40), 7)])
    targets.add(box_at(150, 60), "other")
    stream.show(*things)
    with pytest.raises(InputError, match="outside"), targets.all_or_nothing():
        targets.substitute([first], [(box_at(90, 80), None), (Box(900, 900, 9, 9), None)])
    stream.show(*things)
    assert not targets.starting
    gate.clear()
    assert targets.substitute([first], [(box_at(90, 80), None)]) == [first]
    meanwhile = stream.show((RED, 34, 40), (GREEN, 154, 60), (BLUE, 94, 80))
    assert at(meanwhile[first], 34, 40)
    assert at(meanwhile["other"], 154, 60)
    gate.set()
    stream.settle()
    assert at(stream.show((RED, 38, 40), (GREEN, 158, 60), (BLUE, 98, 80))[first], 98, 80)
    assert [(target.id, target.label) for target in targets.snapshot().targets] == [(first, 7), ("other", 8)]


def test_detections_are_filtered_by_class_and_score_and_one_object_makes_one_target():
    stream = Stream(detection_classes="cup,mug")
    stream.show((RED, 30, 40), (GREEN, 100, 40), (BLUE, 170, 40))
    cup, wider = box_at(30, 40), box_at(30, 40).grown(2)
    stream.detect((wider, "mug", 0.6), (cup, "cup", 0.9), (box_at(100, 40), "cup", 0.4), (box_at(170, 40), "cat", 0.9))
    assert stream.intake.categories() == {"target_1": "cup"}
    assert at(stream.show((RED, 30, 40))["target_1"], 30, 40)


def test_late_detections_of_a_fast_object_confirm_it_also_while_it_starts(stream, gate):
    gate.clear()
    for number, x in enumerate(range(30, 200, 8)):
        seen = stream.show((RED, x, 40))
        if number >= 5:
            stream.intake.take(stream.stamp - 5 * TICK, [Detection(box_at(x - 40, 40), "cup")])
        if number == 9:
            gate.set()
            stream.settle()
    assert not stream.targets.starting
    assert (stream.told, stream.warned) == (["started target_1 from a detection of cup"], [])
    assert at(seen["target_1"], x, 40)


def test_a_users_target_takes_the_class_is_not_restarted_and_never_expires(stream):
    stream.targets.add(box_at(60, 60), "mine")
    stream.show((RED, 60, 60))
    trail = stream.targets.trails()["mine"]
    stream.detect((box_at(60, 60).grown(9), "cup"))
    assert (stream.targets.trails(), stream.intake.categories()) == ({"mine": trail}, {"mine": "cup"})
    stream.detect((Box(10, 5, 200, 110), "table"))
    assert stream.intake.categories() == {"mine": "cup", "target_1": "table"}
    stream.targets.remove("target_1")
    assert stream.show(times=40)["mine"].state == State.LOST


def lose(stream, monkeypatch):
    """Has a detector start a red cup, which is then lost and which no search of its own finds."""
    stream.show((RED, 30, 40))
    stream.detect((box_at(30, 40), "cup"))
    lost = stream.show(times=12)["target_1"]
    assert lost.state == State.LOST
    monkeypatch.setattr(stream.targets._entries["target_1"].target, "update", lambda *_: lost)


@pytest.mark.parametrize(
    ("colour", "category", "place", "expected", "returns"),
    [
        (RED, "cup", (190, 80), None, True),
        (RED, "cup", (190, 80), (30, 40), True),  # its place is in view and empty, so it has been moved
        (RED, "cup", (190, 80), (-400, 40), False),  # its place is out of view, so this is a twin
        (GREEN, "cup", (190, 80), None, False),
        (GREEN, "cup", (190, 80), (185, 80), True),
        (RED, "cat", (30, 40), None, False),
    ],
)
def test_a_detection_brings_back_a_lost_target_only_if_it_is_the_same(
    stream, monkeypatch, colour, category, place, expected, returns
):
    lose(stream, monkeypatch)
    stream.show((colour, *place), places=expected and {"target_1": np.array(expected)})
    stream.detect((box_at(*place), category))
    seen = stream.show((colour, *place))
    assert list(seen) == (["target_1"] if returns else ["target_1", "target_2"])
    assert at(list(seen.values())[-1], *place)
    assert stream.targets.snapshot().targets[0].label == 1


def test_a_detectors_target_expires_also_after_it_has_been_brought_back(stream, monkeypatch):
    lose(stream, monkeypatch)
    stream.show((RED, 190, 80))
    stream.detect((box_at(190, 80), "cup"))
    assert list(stream.show(times=28)) == ["target_1"]
    assert stream.show(times=20) == {}


def test_a_detection_waits_for_its_frame_and_bad_ones_are_explained(stream):
    stream.show()
    stream.detect((box_at(30, 40),), stamp=stream.stamp + 2 * TICK)
    stream.show()
    stream.show((RED, 30, 40))
    stream.settle()
    assert at(stream.show((RED, 30, 40))["target_1"], 30, 40)
    stream.detect((box_at(99, 40),), stamp=5)
    stream.detect((box_at(99, 40),), stamp=2 * stream.stamp)
    stream.detect((box_at(999, 40),))
    causes = ("older than the buffer", "copy the image's header", "outside")
    assert all(cause in warning for cause, warning in zip(causes, stream.warned, strict=True))
    assert list(stream.targets.states()) == ["target_1"]
