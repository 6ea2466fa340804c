import copy
import itertools
import threading

import cv2
import numpy as np
import pytest
from discs import BLUE, RED, box_at, discs
from support import disc

from contour_tracker import Box, InputError, State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Scores
from contour_tracker.models.model import open_model
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.fusion import FusionParameters
from contour_tracker.tracking.frames import History
from contour_tracker.tracking.pipeline import Measured
from contour_tracker.tracking.requests import Remembered
from contour_tracker.tracking.roster import MAX_TARGETS
from contour_tracker.tracking.track import Track
from contour_tracker.tracking.track_set import TrackSet
from contour_tracker.tracking.views import ObjectView

SCENE = list(Scene("crossing", frames=60, shape=(180, 240)))
TICK = 33_333_333


def stamp(number):
    return 10**12 + number * TICK


def new_set(tracker="pixelwise", history=5.0):
    targets = TrackSet(tracker, method_class(tracker).Parameters())
    targets.history.seconds, targets.history.megabytes = history, 100
    return targets


def play(targets, numbers):
    return [targets.update(SCENE[n].image, stamp(n)) for n in numbers][-1]


def overlap(snapshot, number, label=1):
    return jaccard(snapshot.labels() == label, SCENE[number].labels == label)


def test_crossing_targets_keep_their_ids_and_share_no_pixel():
    targets = new_set(DEFAULT_TRACKER)
    for label, name in enumerate(("red", "blue"), 1):
        targets.add(SCENE[0].labels == label, name)
    for number in range(len(SCENE)):
        snapshot = play(targets, [number])
        red, blue = (target.estimate.mask for target in snapshot.targets)
        assert not (red & blue).any()
    assert [(target.id, target.label) for target in snapshot.targets] == [("red", 1), ("blue", 2)]
    assert min(overlap(snapshot, -1, 1), overlap(snapshot, -1, 2)) > 0.8


def test_further_threads_do_the_work_and_change_no_result(weights, monkeypatch):
    update, workers = Track.measure, set()
    monkeypatch.setattr(Track, "measure", lambda *a: workers.add(threading.current_thread()) or update(*a))
    alone, together = new_set(DEFAULT_TRACKER), new_set(DEFAULT_TRACKER)
    for targets in alone, together:
        targets.configure(DEFAULT_TRACKER, targets.setup.parameters, open_model(weights))
    together.threads = 2
    for targets, label in itertools.product((alone, together), (1, 2)):
        targets.add(SCENE[0].labels == label)
    for number in range(8):
        assert np.array_equal(play(alone, [number]).labels(), play(together, [number]).labels())
    assert workers - {threading.current_thread()}


def test_a_part_keeps_its_pixels_within_the_whole_and_the_contours_say_so():
    targets, whole = new_set(), disc((180, 240), (100, 90), 50)
    targets.add(whole)
    targets.add(part := disc((180, 240), (100, 90), 10))
    outer, inner = (target.estimate for target in play(targets, [0]).targets)
    assert np.array_equal(inner.mask, part)
    assert np.array_equal(outer.mask, whole & ~part)
    assert [contour.hole for contour in outer.contours] == [False, True]


def test_a_late_prompt_gives_what_a_timely_one_would():
    timely, late = new_set(), new_set()
    play(timely, range(3))
    timely.add(SCENE[2].labels == 1)
    play(late, range(15))
    late.add(SCENE[2].labels == 1, stamp_ns=stamp(2))
    expected, caught_up = play(timely, range(3, 16)), play(late, [15])
    assert np.array_equal(caught_up.labels(), expected.labels())
    assert overlap(caught_up, 15) > 0.85


def test_a_prompt_for_a_frame_still_to_come_waits_for_it():
    targets = new_set()
    play(targets, range(2))
    name = targets.add(SCENE[6].labels == 1, stamp_ns=stamp(6))
    assert play(targets, range(2, 6)).targets == []
    assert targets.states() == {name: None}
    assert overlap(play(targets, [6]), 6) == 1


@pytest.mark.parametrize(("number", "cause"), [(1, "older than the buffer"), (500, "no image has the stamp")])
def test_a_stamp_outside_the_buffer_is_refused_and_the_target_of_that_id_stays(number, cause):
    targets = new_set(history=0.2)
    targets.add(SCENE[0].labels == 1, "kept")
    play(targets, range(12))
    with pytest.raises(InputError, match=cause):
        targets.add(Box(5, 5, 20, 20), "kept", stamp(number))
    assert overlap(play(targets, [12]), 12) > 0.85


def test_the_buffer_is_bounded_by_memory_and_when_time_stands_still():
    for history, tick, most in ((History(60, 1), TICK, 7), (History(1, 1000), 0, 31)):
        for n in range(200):
            history.append(SCENE[0].image, 1 + n * tick)
        assert 1 < len(history._frames) <= most


def test_dt_comes_from_the_stamps_and_rides_out_jumps():
    history, steps = History(), []
    for seconds in (5.0, 5.1, 5.1, 1.0, 1.05, 99.0, 99.2, 101.2, 103.2):
        history.append(SCENE[0].image, round(seconds * 1e9))
        steps.append(history.dt)
    assert steps == pytest.approx([1 / 30, 0.1, 0.1, 0.1, 0.05, 0.05, 0.2, 0.2, 2.0])


@pytest.mark.parametrize("size", [(480, 360), (120, 90), (400, 225)])
def test_a_target_survives_a_change_of_resolution(size):
    targets = new_set()
    targets.add(SCENE[0].labels == 1)
    play(targets, range(4))
    for n in range(4, 9):
        (target,) = targets.update(cv2.resize(SCENE[n].image, size), stamp(n)).targets
    truth = cv2.resize((SCENE[8].labels == 1).astype(np.float32), size) > 0.5
    rows, columns = np.nonzero(truth)
    pose = target.estimate.pose
    assert jaccard(target.estimate.mask, truth) > 0.85
    assert (pose.x, pose.y) == pytest.approx((columns.mean(), rows.mean()), abs=2)
    assert pose.area == pytest.approx(truth.sum(), rel=0.1)
    assert target.estimate.contours[0].points.mean(axis=0) == pytest.approx((pose.x, pose.y), abs=5)


def test_a_target_survives_changes_of_encoding():
    targets, frames = new_set(DEFAULT_TRACKER), list(Scene("infrared", frames=40, noise=5, shape=(180, 240)))[:12]
    targets.add(frames[0].labels)
    for n, frame in enumerate(frames):
        image = frame.image if 4 <= n < 8 else cv2.merge([255 - frame.image, frame.image, frame.image])
        assert jaccard(targets.update(image, stamp(n)).labels() > 0, frame.labels > 0) > 0.8


def test_a_target_that_is_out_of_sight_when_the_colour_goes_is_found_in_grey_also_from_a_reused_buffer():
    frames = list(Scene("infrared", frames=40, noise=5, shape=(180, 240)))[:12]
    tracker, buffer = create_tracker(), cv2.merge([255 - frames[0].image, frames[0].image, frames[0].image])
    tracker.start(buffer, frames[0].labels)
    buffer[:] = 0
    assert tracker.update(buffer).state == State.LOST
    last = [tracker.update(frame.image) for frame in frames[1:]][-1]
    assert jaccard(last.mask, frames[-1].labels > 0) > 0.8


@pytest.mark.parametrize("threads", [1, 2])
def test_a_fault_in_one_tracker_costs_that_target_alone(monkeypatch, threads):
    targets = new_set()
    targets.threads = threads
    for label in (1, 2):
        targets.add(SCENE[0].labels == label)
    play(targets, range(2))
    monkeypatch.setattr(targets.tracks["target_1"].pipeline, "follow", lambda *_, **__: 1 / 0)
    snapshot = play(targets, [2])
    assert "target_1" in snapshot.problems[0]
    assert "ZeroDivisionError" in snapshot.problems[0]
    snapshot = play(targets, [3])
    assert [target.estimate.state for target in snapshot.targets] == [State.LOST, State.TRACKING]
    assert (overlap(snapshot, 3, 1), snapshot.problems) == (0, [])
    assert overlap(snapshot, 3, 2) > 0.85
    targets.add(SCENE[3].labels == 1, "target_1")
    assert overlap(play(targets, [4]), 4) > 0.85


def test_a_waiting_prompt_that_does_not_fit_the_first_frame_is_dropped_with_the_reason():
    targets = new_set()
    targets.add(Box(900, 900, 10, 10))
    snapshot = play(targets, [0])
    assert snapshot.targets == []
    assert "outside" in snapshot.problems[0]


def test_a_new_tracker_starts_from_the_current_mask():
    targets = new_set()
    targets.add(SCENE[0].labels == 1)
    play(targets, range(12))
    targets.configure("bayes", method_class("bayes").Parameters())
    assert overlap(play(targets, [12]), 12) > 0.85


def test_a_target_that_is_replaced_keeps_its_id_and_its_place():
    targets = new_set()
    names = [*targets.substitute([], [(Box(1, 1, 5, 5), None)]), targets.add(Box(9, 9, 5, 5), "later")]
    assert targets.substitute(names[:1], [(Box(2, 2, 5, 5), None)]) == names[:1]
    assert list(targets.states()) == names


def test_ids_labels_and_the_limit():
    targets = new_set()
    names = [targets.add(Box(1, 1, 5, 5)) for _ in range(MAX_TARGETS)]
    assert len(set(names)) == MAX_TARGETS
    with pytest.raises(InputError, match="limit"):
        targets.add(Box(1, 1, 5, 5))
    assert targets.add(Box(2, 2, 5, 5), names[3]) == names[3]
    assert (targets.remove(names[0]), targets.remove()) == (1, MAX_TARGETS - 1)
    with pytest.raises(InputError, match="no target 'target_1'"):
        targets.remove(names[0])
    targets.add(SCENE[0].labels == 1)
    (target,) = play(targets, [0]).targets
    assert (target.id, target.label) == (f"target_{MAX_TARGETS + 1}", MAX_TARGETS + 1)


def test_a_correction_keeps_the_id_and_the_label_and_a_bad_one_changes_nothing():
    targets = new_set()
    targets.add(SCENE[0].labels == 1, "mine", label=7)
    play(targets, range(3))
    for name, prompt, cause in (("other", Box(5, 5, 9, 9), "no target"), ("mine", Box(900, 900, 9, 9), "outside")):
        with pytest.raises(InputError, match=cause):
            targets.correct(name, prompt)
    assert jaccard(targets.snapshot().labels() == 7, SCENE[2].labels == 1) > 0.85
    targets.correct("mine", SCENE[1].labels == 2, stamp(1))
    snapshot = play(targets, [3])
    assert [(target.id, target.label) for target in snapshot.targets] == [("mine", 7)]
    assert jaccard(snapshot.labels() == 7, SCENE[3].labels == 2) > 0.85


def test_a_jump_back_in_time_is_no_motion():
    targets = new_set()
    targets.add(SCENE[0].labels == 1)
    assert abs(play(targets, range(8)).targets[0].estimate.pose.vx) > 20
    pose = targets.update(SCENE[6].image, stamp(0)).targets[0].estimate.pose
    assert (pose.vx, pose.vy, pose.omega) == (0, 0, 0)


def test_a_correction_keeps_the_track_its_velocity_and_its_twins():
    targets = new_set(DEFAULT_TRACKER)

    def show(*things, times=1):
        return [targets.update(discs(*things), 0).targets for _ in range(times)][-1]

    show((RED, 30, 40), (RED, 200, 90))
    track = targets.tracks[targets.add(box_at(30, 40), "cup")]
    for x in range(32, 72, 2):
        show((RED, x, 40), *[(RED, 200, 90)] * (x < 60))
    body = track.body
    targets.correct("cup", box_at(70, 40))
    assert (targets.tracks["cup"], track.body) == (track, body)
    assert track.estimate.pose.vx == pytest.approx(60, rel=0.15)
    show((RED, 70, 40), times=5)
    show(times=10)
    assert show((RED, 200, 90), times=20)[0].estimate.state is State.LOST
    targets.correct("cup", box_at(200, 90))  # the user may say that it is the twin after all
    assert show((RED, 200, 90), times=5)[0].estimate.state is State.TRACKING


def test_another_segmenter_does_not_inherit_a_leak(weights, monkeypatch):
    image, red, parameters = discs((RED, 60, 60), (BLUE, 86, 60)), disc((120, 240), (60, 60), 14), FusionParameters
    targets = TrackSet("fusion", parameters(crop_size=160, segmentation="learned", max_carried=0), open_model(weights))
    targets.update(image, 0)
    track = targets.tracks[targets.add(red)]
    leak = Measured(Belief(Region.from_mask(red | disc((120, 240), (86, 60), 14))), Scores(9.0, 0.9))
    monkeypatch.setattr(track.pipeline, "follow", lambda *_: leak)
    monkeypatch.setattr(track.pipeline, "learn", lambda *_: None)
    assert targets.update(image, 0).labels()[60, 90]
    targets.configure("fusion", parameters(crop_size=160))
    assert jaccard(targets.update(image, 0).labels() > 0, red) > 0.75


def test_a_suspended_target_is_not_sought_until_it_is_corrected():
    targets = new_set()
    name = targets.add(SCENE[0].labels == 1)
    play(targets, range(2))
    targets.suspend(name)
    assert play(targets, range(2, 6)).targets[0].estimate.state is State.LOST
    targets.correct(name, SCENE[5].labels == 1)
    assert overlap(play(targets, [6]), 6) > 0.85


@pytest.mark.parametrize("scale", [1, 2])
def test_a_remembered_target_starts_lost_and_is_found_at_any_resolution(recogniser, scale):
    def resized(number):
        return cv2.resize(SCENE[number].image, None, fx=scale, fy=scale)

    targets = TrackSet(DEFAULT_TRACKER, FusionParameters(), open_model(recogniser))
    view = ObjectView.of(Frame(SCENE[0].image), Region.from_mask(SCENE[0].labels == 1))
    targets.add(Remembered((view,), "disc"), "mine")
    assert targets.update(resized(8), stamp(8)).targets[0].estimate.state is State.LOST
    found = [targets.update(resized(number), stamp(number)) for number in range(9, 13)][-1]
    assert jaccard(found.labels()[::scale, ::scale] > 0, SCENE[12].labels == 1) > 0.8
    assert targets.tracks["mine"].category == "disc"


def test_a_correction_keeps_the_velocity_after_a_change_of_resolution():
    tracker = create_tracker(model="none")
    tracker.start(discs((RED, 30, 40)), box_at(30, 40))
    for x in range(32, 72, 2):
        tracker.update(cv2.resize(discs((RED, x, 40)), None, fx=2, fy=2))
    assert tracker.correct(Box(*2 * np.array(box_at(70, 40)))).pose.vx == pytest.approx(120, rel=0.15)


def test_a_started_tracker_can_be_copied_and_the_copies_go_their_own_ways():
    tracker = create_tracker(model="none")
    tracker.start(discs((RED, 30, 40)), box_at(30, 40))
    tracker.update(discs((RED, 32, 40)))
    twin = copy.deepcopy(tracker)
    assert twin.update(discs()).state is not State.TRACKING
    assert tracker.update(discs((RED, 34, 40))).state is State.TRACKING
