"""What a detector's lists do to the targets."""

import math
import threading
from dataclasses import replace

import cv2
import numpy as np
import pytest
from discs import BLUE, GREEN, RADIUS, RED, box_at, discs
from stream import PARAMETERS, TICK, Stream, at
from support import disc

from contour_tracker import Box, InputError, State
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.dinov2 import Dinov2
from contour_tracker.models.model import Model, open_model
from contour_tracker.tracking import pending, roster, starting
from contour_tracker.tracking.detection_lists import Detection, ListReader
from contour_tracker.tracking.reid import Reid
from contour_tracker.tracking.requests import Remembered
from contour_tracker.tracking.settings import Settings
from contour_tracker.tracking.trail import box_of
from contour_tracker.tracking.views import ObjectView

CUP = box_at(30, 40), "cup"


def read(*detections, shape=(480, 640), **parameters):
    warned = []
    reader = ListReader(Settings().with_values(parameters).node, lambda text, _: warned.append(text))
    return [reader.read([Detection(*detection) for detection in detections], shape) for _ in range(2)][1], warned


def test_detections_are_filtered_by_class_and_score_and_one_object_makes_one_target():
    stream = Stream(detection_classes="cup,mug")
    stream.show((RED, 30, 40), (GREEN, 100, 40), (BLUE, 170, 40))
    cup, wider = box_at(30, 40), box_at(30, 40).grown(2)
    stream.detect((wider, "mug", 0.6), (cup, "cup", 0.9), (box_at(100, 40), "cup", 0.4), (box_at(170, 40), "cat", 0.9))
    assert (stream.intake.categories(), stream.warned) == ({"target_1": "cup"}, [])
    assert at(stream.show((RED, 30, 40))["target_1"], 30, 40)


@pytest.mark.parametrize(
    "names", [["person", "", "teddy bear"], "0=person, 2 = teddy bear", "['person','','teddy bear']"]
)
def test_numbered_classes_get_names_and_are_filtered_by_either(names):
    detections = [(CUP[0], number) for number in "0123"]
    boxes, _ = read(*detections, detection_names=names, detection_classes=["teddy bear", "0", "1"])
    assert [one.category for one in boxes] == ["person", "1", "teddy bear"]


@pytest.mark.parametrize(
    ("size", "fit", "sides"),
    [
        ([320, 320], "stretch", (80, 80, 40, 40)),
        ("320x320", "pad", (80, 100, 40, 30)),
        ("240,240", "crop", (40, 60, 40, 30)),
        ([1.0, 1.0], "stretch", (0.25, 0.25, 0.125, 0.125)),
    ],
)
def test_boxes_in_a_networks_pixels_are_put_on_the_image(size, fit, sides):
    (one,), _ = read((sides,), detection_size=size, detection_fit=fit)
    assert one.box == (160, 120, 80, 60)


@pytest.mark.parametrize("size", ["640", "0,480", [640, 480, 3], "wide,high", "-1,5"])
def test_a_bad_size_is_refused(size):
    with pytest.raises(InputError, match="detection_size: cannot read"):
        read(detection_size=size)


@pytest.mark.parametrize(
    ("detection", "parameters", "words", "times"),
    [
        ((CUP[0], "41"), {"detection_classes": "cup"}, ["detection_classes is cup", "'41'", "detection_names"], 1),
        ((*CUP, 0.3), {}, ["detection_score is 0.5", "0.30"], 1),
        (((0.1, 0.1, 0.2, 0.2),), {}, ["fractions", "detection_size"], 2),
        (((700, 10, 20, 20),), {}, ["outside the 640 x 480", "detection_size"], 2),
    ],
)
def test_a_detection_that_has_no_effect_is_explained(detection, parameters, words, times):
    boxes, warned = read(detection, **parameters)
    assert (boxes, len(warned)) == ([], times)
    assert all(word in warned[0] for word in words)


def test_late_detections_of_a_fast_object_confirm_it_also_while_it_starts(stream, gate):
    gate.clear()
    for number, x in enumerate(range(30, 200, 8)):
        seen = stream.show((RED, x, 40))
        if number >= 5:
            stream.intake.take(stream.stamp - 5 * TICK, [Detection(box_at(x - 40, 40), "cup")])
        if number == 9:
            gate.set()
            stream.settle()
    assert not stream.intake.busy
    assert (stream.told, stream.warned) == (["started target_1 from a detection of cup"], [])
    assert at(seen["target_1"], x, 40)


@pytest.mark.parametrize(("misses", "left"), [(3, ["target_1"]), (0, ["target_1", "target_2"])])
def test_a_target_that_was_detected_once_goes_when_lists_miss_it_and_a_confirmed_one_stays(misses, left):
    stream, things = Stream(detection_misses=misses), [(RED, 30, 40), (GREEN, 150, 60)]
    stream.show(*things)
    stream.detect(CUP, (box_at(150, 60), "person"))
    assert len(stream.show(*things, times=5)) == 2  # silence is no miss
    stream.detect(CUP)
    stream.detect()
    assert len(stream.show(*things)) == 2
    for _ in range(4):
        stream.detect((box_at(150, 60), "person", 0.1))
        assert list(stream.show(*things)) == left


def test_detections_that_keep_disagreeing_correct_a_target_and_one_odd_box_does_not(stream):
    things, half, whole = [(RED, 60, 40), (BLUE, 60, 66)], box_at(60, 40), Box(46, 26, 29, 55)
    stream.show(*things)
    stream.detect((half, "person"))
    for box in (whole, half, whole, whole):
        stream.show(*things)
        stream.detect((box, "person"))
    assert box_of(stream.show(*things)["target_1"]).height < 35
    stream.detect((whole, "person"))
    ((name, estimate),) = stream.show(*things).items()
    assert (name, box_of(estimate).height) == ("target_1", pytest.approx(55, abs=3))
    assert stream.told[1:] == ["corrected target_1 from a detection of person"]


def test_boxes_that_are_always_loose_correct_a_target_ever_more_rarely(stream, monkeypatch):
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    start = starting.prompted_track
    monkeypatch.setattr(starting, "prompted_track", lambda setup, tick, _, old: start(setup, tick, CUP[0], old))
    for _ in range(23):
        stream.detect((CUP[0].grown(5), "cup"))
    assert sum("corrected" in text for text in stream.told) == 3


def test_a_users_target_takes_the_class_is_not_corrected_and_never_goes(stream):
    stream.targets.add(box_at(60, 60), "mine")
    stream.show((RED, 60, 60))
    for _ in range(3):
        stream.detect((Box(10, 5, 200, 110), "table", 0.1))
    for _ in range(3):
        stream.detect((box_at(60, 60).grown(9), "cup"))
    assert (stream.told, stream.intake.categories()) == ([], {"mine": "cup"})
    stream.detect((Box(10, 5, 200, 110), "table"))
    assert stream.intake.categories() == {"mine": "cup", "target_1": "table"}
    stream.targets.remove("target_1")
    assert stream.show(times=40)["mine"].state == State.LOST


def test_a_detections_id_becomes_the_targets_if_it_is_free(stream):
    places = [(30, 40), (90, 40), (150, 40), (210, 40)]
    stream.show(*((RED, *place) for place in places))
    stream.detect(*((box_at(*place), "", 1, name) for place, name in zip(places, ("7", "7", "a\n", ""), strict=True)))
    assert list(stream.targets.states()) == ["7", "target_1", "target_2", "target_3"]


def test_a_user_neither_waits_for_a_detectors_starts_nor_is_crowded_out(stream, gate, monkeypatch):
    for module in (pending, roster):
        monkeypatch.setattr(module, "MAX_TARGETS", 3)
    things = [(RED, 30, 40), (GREEN, 90, 40), (BLUE, 150, 40), (RED, 210, 80), (GREEN, 100, 90)]
    stream.show(*things)
    gate.only_detector = True
    gate.clear()
    stream.intake.take(0, [Detection(box_at(*thing[1:])) for thing in things[:3]])
    stream.wait(stream.request(box_at(210, 80), "mine").done)
    assert list(stream.show(*things)) == ["mine"]
    gate.set()
    stream.settle()
    assert list(stream.show(*things)) == ["mine", "target_1", "target_2"]
    stream.wait(stream.request(box_at(100, 90), "also mine").done)
    assert "removed the detector's target_2" in stream.targets.snapshot().problems[0]
    assert list(stream.show(*things)) == ["mine", "target_1", "also mine"]


def lose(stream, monkeypatch):
    """Has a detector start a red cup, which is then lost and which no search of its own finds."""
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    lost = stream.show(times=12)["target_1"]
    assert lost.state == State.LOST
    monkeypatch.setattr(Reid, "search", lambda *_: None)
    monkeypatch.setattr("contour_tracker.tracking.reid._VACATED", 0.01)


@pytest.mark.parametrize(
    ("colour", "category", "place", "expected", "returns"),
    [
        (RED, "cup", (190, 80), None, True),
        (RED, "cup", (190, 80), (30, 40), True),  # its place is in view and empty, so it has been moved
        (RED, "cup", (190, 80), (-400, 40), False),  # its place is out of view, so this is a twin
        (GREEN, "cup", (30, 40), None, False),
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


@pytest.mark.parametrize(("missed", "pause", "keeps_id"), [(False, 3, True), (True, 3, False), (False, 20, False)])
def test_an_object_that_the_detector_keeps_finding_keeps_its_id_though_it_is_lost_and_has_changed(
    monkeypatch, missed, pause, keeps_id
):
    stream = Stream()
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    with monkeypatch.context() as patch:
        patch.setattr(starting, "prompted_track", lambda *_: 1 / 0)  # no correction succeeds meanwhile
        states = []
        for _ in range(14):
            stream.detect(CUP)
            states.append(stream.show((BLUE, 30, 40), times=5)["target_1"].state)
    assert (states[0], states[-1]) == (State.OCCLUDED, State.LOST)
    stream.show((GREEN, 30, 40), times=pause)
    if missed:
        stream.detect()
    stream.detect(CUP)
    seen = stream.show((GREEN, 30, 40))
    assert list(seen) == (["target_1"] if keeps_id else ["target_1", "target_2"])
    assert at(list(seen.values())[-1], 30, 40)


def test_another_object_in_the_place_of_one_that_has_just_gone_is_a_new_target(stream):
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    stream.detect(CUP)
    assert stream.show(times=12)["target_1"].state == State.LOST
    stream.show((GREEN, 30, 40))
    stream.detect(CUP)
    assert at(stream.show((GREEN, 30, 40))["target_2"], 30, 40)


def test_a_mask_that_has_left_its_objects_boxes_is_corrected_at_once(stream):
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    stream.detect(CUP)
    for x in range(33, 70, 3):
        stream.show((GREEN, 30, 40), (RED, x, 40))
    stream.detect(CUP)
    ((name, estimate),) = stream.show((GREEN, 30, 40), (RED, x, 40)).items()
    assert name == "target_1" and at(estimate, 30, 40)


def test_a_detectors_target_expires_also_after_it_has_been_brought_back(stream, monkeypatch):
    lose(stream, monkeypatch)
    stream.show((RED, 190, 80))
    stream.detect((box_at(190, 80), "cup"))
    assert list(stream.show(times=28)) == ["target_1"]
    assert stream.show(times=20) == {}


def test_a_detection_waits_for_its_frame_and_bad_stamps_are_explained(stream):
    stream.show()
    stream.detect(CUP, stamp=stream.stamp + 2 * TICK)
    stream.show()
    stream.show((RED, 30, 40))
    stream.settle()
    assert at(stream.show((RED, 30, 40))["target_1"], 30, 40)
    stream.targets.history.note_stamp(skipped := stream.stamp - TICK // 3)
    for stamp in (5, 2 * stream.stamp, *[skipped] * 3, *[stream.stamp - TICK // 2] * 3):
        stream.detect(CUP if stamp == skipped else (CUP[0].grown(5), "cup"), stamp=stamp)
    causes = ("older than the buffer", "the newest image's is", "are no image's")
    assert all(cause in warning for cause, warning in zip(causes, stream.warned, strict=True))
    assert stream.told == ["started target_1 from a detection of cup"]


def test_a_saved_target_is_brought_back_among_many_and_stays_the_users(stream, monkeypatch):
    monkeypatch.setattr(Reid, "search", lambda *_: None)
    stream.show()
    for number, colour in enumerate([GREEN, BLUE, GREEN, BLUE, RED]):
        view = ObjectView.of(Frame(discs((colour, 60, 60))), Region.from_mask(disc((120, 240), (60, 60), RADIUS)))
        stream.wait(stream.request(Remembered((view,), "cup"), f"saved {number}").done)
    stream.show((RED, 190, 80))
    stream.detect((box_at(190, 80), "cup"))
    assert stream.told == ["brought back saved 4 from a detection of cup"]
    assert at(stream.show((RED, 190, 80))["saved 4"], 190, 80)
    assert not stream.targets.tracks["saved 4"].from_detector


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("with_sam2", [True, False])
def test_an_object_that_lies_in_another_is_a_target_of_its_own(stream, request, together, with_sam2):
    if with_sam2:
        stream.targets.configure("fusion", PARAMETERS, open_model(request.getfixturevalue("weights")))
    image = cv2.circle(cv2.circle(discs(), (100, 60), 40, BLUE, -1), (100, 60), 31, RED, -1)
    bowl, pizza = (Box(60, 20, 81, 81), "bowl"), (Box(69, 29, 63, 63), "pizza")
    stream.targets.update(image, stream.stamp)
    stream.detect(*[bowl, pizza][: 1 + together])
    stream.detect(bowl, pizza)
    assert stream.intake.categories() == {"target_1": "bowl", "target_2": "pizza"}


def test_a_second_box_on_one_object_is_segmented_once_and_explained(stream, monkeypatch):
    starts, start = [], starting.prompted_track
    monkeypatch.setattr(starting, "prompted_track", lambda *given: starts.append(given) or start(*given))
    for _ in range(5):
        stream.show((RED, 30, 40))
        stream.detect(CUP, (CUP[0].grown(3), "mug"))
    assert (len(starts), stream.intake.categories()) == (2, {"target_1": "cup"})
    assert stream.told[1:] == ["ignored a detection of mug whose box overlaps target_1, since it shows the same object"]


def test_a_box_that_agrees_spares_a_segmentation_and_a_miss_brings_one_first(stream):
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    track = stream.targets.tracks["target_1"]
    assert track.urgency >= 1
    stream.detect(CUP)
    assert track.urgency < 1
    stream.detect()
    assert track.urgency == math.inf
    assert at(stream.show((RED, 30, 40))["target_1"], 30, 40)
    assert track.urgency < math.inf


@pytest.mark.parametrize(("is_detected", "identity"), [(True, -9), (False, -9), (False, 9)])
def test_a_mask_that_neither_the_detector_nor_the_recogniser_bears_out_is_not_tracking(
    stream, monkeypatch, is_detected, identity
):
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    stream.detect(CUP)
    monkeypatch.setattr(Reid, "log_odds", lambda *_: identity)
    for _ in range(10):
        seen = stream.show((RED, 30, 40), times=3)["target_1"]
        stream.detect(*[CUP] * is_detected)
    assert (seen.state is State.TRACKING) == (is_detected or identity > 0)


def test_a_target_that_has_gone_astray_takes_its_objects_detection_back(stream, monkeypatch):
    stream.show((RED, 30, 40))
    stream.detect(CUP)
    stream.show((RED, 30, 40), (RED, 190, 80), times=160)  # until the recogniser has been asked
    monkeypatch.setattr(Reid, "log_odds", lambda _, match: 9 if match.region.centre[0] > 100 else -9)
    stream.detect((box_at(190, 80), "cup"))
    assert stream.told[1:] == ["brought back target_1 from a detection of cup"]
    assert at(stream.targets.tracks["target_1"].estimate, 190, 80)


@pytest.mark.parametrize(("lists", "seconds"), [(102, 5), (1, 0.1)])
def test_lists_that_cannot_wait_are_not_dropped_in_silence(stream, gate, lists, seconds):
    stream.targets.history.seconds = seconds
    stream.show((RED, 30, 40))
    gate.clear()
    for _ in range(1 + lists):
        stream.intake.take(stream.stamp, [Detection(*CUP)])
    stream.show((RED, 30, 40), times=6)
    gate.set()
    stream.settle()
    assert "waited too long" in stream.warned[0]


def test_waiting_lists_do_not_outlive_the_removal_of_all_targets(stream):
    stream.show((RED, 30, 40))
    stream.detect(CUP, stamp=stream.stamp + TICK)
    stream.targets.remove()
    stream.show((RED, 30, 40), times=2)
    stream.settle()
    assert not stream.targets.states()


def test_the_boxes_of_a_list_share_one_crop_and_catch_up_without_a_pass(stream, weights, gate, monkeypatch):
    stream.targets.configure("fusion", PARAMETERS, model := open_model(weights))
    sizes, encode = [], model.sam2.encode
    monkeypatch.setattr(model.sam2, "encode", lambda bgr, *rest: sizes.append(len(bgr)) or encode(bgr, *rest))
    things = [(RED, 60, 60), (GREEN, 90, 60), (BLUE, 120, 60)]
    stream.show(*things)
    gate.clear()
    stream.intake.take(stream.stamp, [Detection(box_at(x, y)) for _, x, y in things])
    for step in range(1, 5):
        stream.show(*((colour, x + 2 * step, y) for colour, x, y in things))
    gate.set()
    stream.settle()
    assert all(at(stream.targets.tracks[f"target_{n + 1}"].estimate, x + 8, y) for n, (_, x, y) in enumerate(things))
    assert len(sizes) == 1


def test_detections_start_before_the_recogniser_has_learned_them_and_their_twins_are_noted_next(
    stream, weights, monkeypatch
):
    stream.targets.configure("fusion", PARAMETERS, model := open_model(weights))
    stream.show((RED, 60, 60), (RED, 180, 60))
    with monkeypatch.context() as patch:
        patch.setattr(model.dinov2, "embed", lambda _: 1 / 0)
        stream.detect((box_at(60, 60),))
    for step in range(1, 12):
        assert at(stream.show((RED, 60 + step, 60), (RED, 180, 60))["target_1"], 60 + step, 60)
    assert len(stream.targets.tracks["target_1"].reid.distractors.twins) == 1


@pytest.mark.parametrize("is_users", [False, True])
def test_a_box_that_fits_loosely_prompts_one_pass_unless_the_target_is_a_users(stream, weights, monkeypatch, is_users):
    network = open_model(weights).sam2
    stream.targets.configure("fusion", replace(PARAMETERS, max_carried=0), Model(sam2=network))
    stream.show((RED, 60, 60))
    if is_users:
        stream.wait(stream.request(box_at(60, 60)).done)
    stream.detect((box_at(60, 60), "cup"))
    stream.detect((box_at(60, 60)._replace(height=40), "cup"))
    corners, recall = [], network.recall
    monkeypatch.setattr(network, "recall", lambda *given: corners.append(given[-1]) or recall(*given))
    assert all(at(stream.show((RED, x, 60))["target_1"], x, 60) for x in (64, 68))
    assert [len(own) for own in corners] == [0 if is_users else 2, 0]


def test_a_correction_that_would_take_a_part_of_another_target_is_not_made(stream, monkeypatch):
    things, start = [(RED, 40, 40), (GREEN, 120, 40), (BLUE, 120, 66)], starting.prompted_track
    stream.show(*things)
    stream.wait(stream.request(disc((120, 240), (120, 40), RADIUS) | disc((120, 240), (120, 66), RADIUS), "mine").done)
    stream.detect((box_at(40, 40), "cup"))
    part = disc((120, 240), (120, 40), RADIUS - 4)
    monkeypatch.setattr(starting, "prompted_track", lambda setup, tick, _, old: start(setup, tick, part, old))
    for _ in range(3):
        stream.detect((box_at(40, 40).grown(5), "cup"))
    assert at(stream.show(*things)["target_1"], 40, 40)


def test_a_target_that_is_corrected_before_the_recogniser_has_learned_it_is_still_known_by_its_first_box(
    stream, weights
):
    stream.targets.configure("fusion", PARAMETERS, open_model(weights))
    stream.show(*(things := [(RED, 60, 60), (GREEN, 180, 60)]))
    stream.detect((box_at(60, 60),))
    stream.wait(stream.request(box_at(180, 60), "target_1", corrects=True).done)
    recogniser = stream.targets.tracks["target_1"].appearance.recogniser
    first, second = (
        recogniser.verify(Frame(discs(*things)), Region.from_mask(disc((120, 240), place, RADIUS))).identity
        for _, *place in things
    )
    assert first == pytest.approx(second, abs=1)


def test_no_frame_waits_for_the_recogniser_to_learn_a_target_that_is_corrected_at_once(stream, weights, monkeypatch):
    threads, embed = set(), Dinov2.embed
    monkeypatch.setattr(Dinov2, "embed", lambda *given: threads.add(threading.current_thread()) or embed(*given))
    stream.targets.configure("fusion", PARAMETERS, open_model(weights, live=True))
    stream.show((RED, 60, 60), (GREEN, 180, 60))
    stream.detect((box_at(60, 60),))
    stream.wait(stream.request(box_at(180, 60), "target_1", corrects=True).done)
    assert threads
    assert threading.current_thread() not in threads


@pytest.mark.parametrize(("is_back", "left"), [(True, ["target_1", "target_2"]), (False, ["target_2"])])
def test_a_lost_target_does_not_expire_before_the_lists_that_are_waiting_have_been_read(gate, is_back, left):
    stream, other = Stream(detection_timeout=0.3), (GREEN, 150, 60)
    stream.targets.configure("fusion", replace(PARAMETERS, recover=False), Model())
    stream.show((RED, 30, 40), other)
    stream.detect(CUP)
    gate.clear()
    stream.intake.take(stream.stamp, [Detection(*CUP), Detection(box_at(150, 60), "person")])  # it holds up the next
    stream.show(other, times=5)
    things = [other, (RED, 90, 80)] if is_back else [other]
    stream.show(*things)
    stream.intake.take(stream.stamp, [Detection(box_at(x, y)) for _, x, y in things])
    assert stream.show(*things, times=15)["target_1"].state != State.TRACKING
    gate.set()
    stream.settle()
    assert list(stream.show(*things)) == left
    stream.targets.close()
