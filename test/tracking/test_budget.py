"""How the networks' time is shared among targets."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model, open_model
from contour_tracker.trackers.fusion import FusionParameters
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.target import Target

DT = 1 / 30
COLOUR = SimpleNamespace(search_cost=0)


class Waiting:
    """As much of a target as the scheduler sees."""

    def __init__(self, urgency=1.0, is_auto=False):
        self.urgency, self.is_auto, self.segmenter, self.may_segment = urgency, is_auto, "sam2.1-tiny", True
        self.senses = SimpleNamespace(queries=SimpleNamespace(spent=0.0, allowed=True, recogniser=COLOUR))

    def economise(self, is_crowded):
        before, self.segmenter = self.segmenter, "learned" if is_crowded and self.is_auto else "sam2.1-tiny"
        return before != self.segmenter


def live(frame_budget):
    scheduler = Scheduler(Model(sam2=SimpleNamespace(passes=SimpleNamespace(seconds=0.05))))
    scheduler.frame_budget = frame_budget
    return scheduler


@pytest.mark.parametrize(
    ("budget", "allowed"), [(0.01, [1]), (0.11, [1, 3]), (1.0, [0, 1, 2, 3]), (None, [0, 1, 2, 3])]
)
def test_the_most_urgent_targets_get_the_passes_that_fit_and_one_always_does(budget, allowed):
    targets = [Waiting(urgency) for urgency in (0.5, 4, 1, 2)]
    live(budget).serve(targets, DT)
    assert [i for i, target in enumerate(targets) if target.may_segment] == allowed


def test_in_a_crowd_auto_gives_up_sam2_one_target_at_a_time_and_does_not_flicker():
    scheduler, targets = live(0.08), [Waiting(is_auto=True) for _ in range(4)]

    def learned_after(count, frames):
        for _ in range(frames):
            scheduler.serve(targets[:count], DT)
        return sum(target.segmenter == "learned" for target in targets[:count])

    assert [learned_after(*step) for step in [(3, 5), (4, 1), (4, 3), (3, 5), (2, 5)]] == [0, 1, 4, 3, 0]


def test_without_sam2_late_frames_defer_up_to_half_of_the_targets_and_scans_go_by_turns():
    scheduler, targets = live(0.08), [Waiting(urgency, is_auto=True) for urgency in range(8)]
    for target in targets:
        target.economise(True)

    def after(frames, seconds):
        scans = []
        for _ in range(frames):
            scheduler.serve(targets, DT, seconds)
            scans += [i for i, target in enumerate(targets) if target.senses.queries.may_scan]
        return [i for i, target in enumerate(targets) if target.may_segment], sorted(scans)

    everyone = list(range(8))
    assert after(8, 0.05) == (everyone, everyone)
    assert after(32, 0.2) == ([4, 5, 6, 7], everyone)
    assert after(4, 0.05)[0] == everyone


def test_queries_keep_to_the_budget_and_every_target_gets_its_turn():
    scheduler, targets, counts = Scheduler(Model(), budget=6), [Waiting() for _ in range(4)], np.zeros(4)
    for _ in range(300):
        for i, queries in enumerate(target.senses.queries for target in targets):
            queries.spent += queries.allowed
            counts[i] += queries.allowed
        scheduler.serve(targets, DT)
    assert counts == pytest.approx([15] * 4, abs=1)


def test_a_target_without_a_pass_is_carried_and_grows_urgent_and_less_sure(weights, monkeypatch):
    first, *rest = islice(Scene("clutter", shape=(120, 160)), 4)
    model, parameters = open_model(weights), FusionParameters(max_carried=0, crop_size=160)
    target = Target("fusion", parameters, model, Frame(first.image), first.labels == 1)
    target.may_segment = False
    monkeypatch.setattr(model.sam2, "encode", lambda _: pytest.fail("it ran the network"))
    steps = [(target.update(Frame(rendering.image), DT).confidence, target.urgency) for rendering in rest]
    assert (np.sign(np.diff(steps, axis=0)) == (-1, 1)).all()
    assert target.estimate.mask[rest[-1].labels == 1].mean() > 0.8


def test_a_still_scene_costs_no_pass_and_no_query(weights, monkeypatch):
    first, model = next(iter(Scene("clutter", shape=(120, 160)))), open_model(weights)
    target = Target("fusion", FusionParameters(crop_size=160), model, Frame(first.image), first.labels == 1)
    for number in range(100):
        if number == 12:
            monkeypatch.setattr(model.sam2, "encode", lambda _: pytest.fail("it segmented"))
        if number == 70:  # by when it has searched once more for distractors
            monkeypatch.setattr(model.dinov2, "embed", lambda _: pytest.fail("it queried"))
        assert target.update(Frame(first.image), 3 * DT).mask.any()


def test_a_crowded_target_goes_on_with_the_learned_segmenter(weights):
    first, *rest = islice(Scene("clutter", shape=(120, 160)), 4)
    target = Target(
        "fusion", FusionParameters(crop_size=160), open_model(weights), Frame(first.image), first.labels == 1
    )
    assert [target.economise(True), target.economise(True)] == [True, False]
    for rendering in rest:
        assert target.update(Frame(rendering.image), DT).mask[rendering.labels == 1].mean() > 0.8
    assert target.senses.pipeline.method.segmenter.name == target.segmenter == "learned"
