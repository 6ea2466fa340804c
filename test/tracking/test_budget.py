"""How the networks' time is shared among targets."""

import math
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from discs import RADIUS, RED, discs
from support import disc

from contour_tracker import State
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.measurement.segmenters.learned import Learned
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.models.model import open_model
from contour_tracker.trackers.fusion import FusionParameters
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.track_set import TrackSet

DT = 1 / 30
COLOUR = SimpleNamespace(search_cost=0)


class Waiting:
    """As much of a track as the scheduler sees."""

    def __init__(self, urgency=1.0, segmenter=Sam2Segmenter):
        self.urgency, self.may_segment = urgency, True
        self.pipeline = SimpleNamespace(method=SimpleNamespace(segmenter=object.__new__(segmenter)))
        self.reid = SimpleNamespace(queries=SimpleNamespace(spent=0.0, allowed=True, recogniser=COLOUR))


def admitted(scheduler, targets, passes=None):
    """The indices of those that may be segmented. Each pass is some indices and its seconds."""
    passes = [([i], 0.05) for i in range(len(targets))] if passes is None else passes
    groups = [SimpleNamespace(tracks=[targets[i] for i in some], seconds=s) for some, s in passes]
    scheduler.admit(targets, groups)
    return [i for i, target in enumerate(targets) if target.may_segment]


def live(frame_budget):
    scheduler = Scheduler()
    scheduler.frame_budget = frame_budget
    return scheduler


def started(weights, image, mask, **parameters):
    targets = TrackSet("fusion", FusionParameters(crop_size=160, **parameters), open_model(weights))
    targets.update(image, 0)
    return targets, targets.tracks[targets.add(mask)]


@pytest.mark.parametrize(
    ("budget", "allowed"), [(0.01, [1]), (0.11, [1, 3]), (1.0, [0, 1, 2, 3]), (None, [0, 1, 2, 3])]
)
def test_the_most_urgent_targets_get_the_passes_that_fit_and_one_always_does(budget, allowed):
    assert admitted(live(budget), [Waiting(urgency) for urgency in (1, 4, 1.5, 2)]) == allowed


def test_a_shared_pass_counts_once_and_a_cheap_one_fills_what_is_left():
    targets, passes = [Waiting(9 - i) for i in range(5)], [([0, 1, 2], 0.06), ([3], 0.04), ([4], 0.015)]
    assert admitted(live(0.08), targets, passes) == [0, 1, 2, 4]


def test_no_target_starves_beside_more_urgent_ones_and_a_doubted_one_goes_first():
    scheduler, targets = live(0.01), [Waiting(urgency) for urgency in (50, 50, 50, 1)]
    assert [admitted(scheduler, targets) for _ in range(9)] == [[0], [1], [2], [3]] * 2 + [[0]]
    targets[0].urgency = math.inf
    assert admitted(scheduler, targets) == [0]
    load = scheduler.collect_load()
    assert (load.due, load.deferred, scheduler.collect_load().due) == (40, 30, 0)


def test_without_sam2_late_frames_defer_up_to_half_of_the_targets_and_scans_go_by_turns():
    scheduler, targets = live(0.08), [Waiting(urgency, Learned) for urgency in range(8)]

    def after(frames, seconds):
        scans = []
        for _ in range(frames):
            scheduler.settle(targets, DT, seconds)
            scheduler.admit(targets, [])
            scans += [i for i, target in enumerate(targets) if target.reid.queries.may_scan]
        return [i for i, target in enumerate(targets) if target.may_segment], sorted(scans)

    everyone = list(range(8))
    assert after(8, 0.05) == (everyone, everyone)
    allowed, scans = after(32, 0.2)
    assert (len(allowed), scans) == (4, everyone)
    assert after(4, 0.05)[0] == everyone


def test_queries_keep_to_the_budget_and_every_target_gets_its_turn():
    scheduler, targets, counts = Scheduler(budget=6), [Waiting() for _ in range(4)], np.zeros(4)
    for _ in range(300):
        for i, queries in enumerate(target.reid.queries for target in targets):
            queries.spent += queries.allowed
            counts[i] += queries.allowed
        scheduler.settle(targets, DT)
    assert counts == pytest.approx([15] * 4, abs=1)


def test_urgent_queries_may_borrow_one_second_of_the_budget():
    scheduler, target, counts = Scheduler(budget=6), Waiting(), []
    queries = target.reid.queries
    for is_urgent in (False, True, False):
        counts.append(0)
        for _ in range(150):
            scheduler.settle([target], DT)
            queries.spent += queries.may_borrow if is_urgent else queries.allowed
            counts[-1] += queries.spent
    assert counts == pytest.approx([30, 36, 24], abs=1)


def test_a_target_without_a_pass_is_propagated_and_grows_urgent_and_less_sure(weights, monkeypatch):
    first, *rest = islice(Scene("clutter", shape=(120, 160)), 4)
    targets, track = started(weights, first.image, first.labels == 1, max_carried=0)
    track.may_segment = False
    monkeypatch.setattr(targets.setup.model.sam2, "encode", lambda *_: pytest.fail("it ran the network"))
    steps = [(targets.update(r.image, 0).targets[0].estimate.confidence, track.urgency) for r in rest]
    assert (np.sign(np.diff(steps, axis=0)) == (-1, 1)).all()
    assert track.estimate.mask[rest[-1].labels == 1].mean() > 0.8


@pytest.mark.parametrize("is_there", [True, False])
def test_without_a_turn_a_target_stays_tracking_only_while_nothing_has_changed(weights, is_there):
    targets, track = started(weights, discs((RED, 60, 60)), disc((120, 240), (60, 60), RADIUS))
    track.may_segment = False
    for _ in range(20):
        targets.update(discs(*[(RED, 60, 60)] * is_there), 0, dt=0.1)
    assert (track.state is State.TRACKING) == is_there
    track.may_segment = True
    targets.update(discs(*[(RED, 60, 60)] * is_there), 0, dt=0.1)
    assert track.estimate.mask.any() == is_there


def test_a_still_scene_costs_no_pass_and_no_query(weights, monkeypatch):
    first = next(iter(Scene("clutter", shape=(120, 160))))
    targets, _ = started(weights, first.image, first.labels == 1)
    for number in range(100):
        if number == 12:
            monkeypatch.setattr(targets.setup.model.sam2, "encode", lambda *_: pytest.fail("it segmented"))
        if number == 70:  # by when it has searched once more for distractors
            monkeypatch.setattr(targets.setup.model.dinov2, "embed", lambda _: pytest.fail("it queried"))
        assert targets.update(first.image, 0, dt=3 * DT).labels().any()
