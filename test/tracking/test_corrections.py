"""Clicks, and corrections of a running tracker."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import disc

from contour_tracker import Box, Clicks, InputError, Point, State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import texture
from contour_tracker.evaluation.truth import prompt_from
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.io.masks import read_labels
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.prompts.correcting import corrected
from contour_tracker.models.model import open_model
from contour_tracker.tracking.prompts import first_region

SHAPE = 160, 240
GROUND = texture(np.random.default_rng(0), SHAPE, [(95, 125, 100), (120, 140, 150), (80, 95, 90)], 20).astype(np.uint8)
RED, BLUE = disc(SHAPE, (90, 80), 30), disc(SHAPE, (140, 80), 24) & ~disc(SHAPE, (90, 80), 30)


def picture(shift=0):
    image = GROUND.copy()
    image[RED], image[BLUE] = (40, 60, 220), (230, 120, 40)
    return np.roll(image, shift, axis=1)


def test_a_click_takes_off_what_came_with_the_mask_for_good_and_another_puts_it_back(recogniser):
    tracker = create_tracker(model=recogniser, crop_size=160)
    tracker.start(picture(), RED | BLUE)
    tracker.update(image := picture(2))
    image[:] = 0  # the caller's buffer is its own again
    assert jaccard(tracker.correct(Clicks([], [(147, 80)])).mask, np.roll(RED, 2, axis=1)) > 0.85
    estimate = [tracker.update(picture(shift)) for shift in (4, 6)][-1]
    assert jaccard(estimate.mask, np.roll(RED, 6, axis=1)) > 0.85
    assert jaccard(tracker.correct(Point(151, 80)).mask, np.roll(RED | BLUE, 6, axis=1)) > 0.85


def test_a_lone_click_takes_one_small_block_and_not_the_others_on_its_table(weights):
    image, blocks = np.full((192, 320, 3), 215, np.uint8), np.zeros((3, 192, 320), bool)
    for block, (x, y), colour in zip(blocks, [(134, 66), (195, 32), (70, 95)], np.eye(3) * 160 + 30, strict=True):
        block[y : y + 32, x : x + 18] = True
        image[block] = colour
    assert jaccard(create_tracker(model=weights).start(image, Point(142, 83)).mask, blocks[0]) > 0.8


def test_a_further_click_on_one_image_encodes_no_prompt_crop_again_and_keeps_the_earlier_clicks(weights, monkeypatch):
    tracker, network, sizes = create_tracker(model=weights, crop_size=160), open_model(weights).sam2, []
    tracker.start(picture(), Clicks([(90, 80), (145, 80)], box=Box(56, 46, 112, 68)))
    encode = network.encode
    monkeypatch.setattr(network, "encode", lambda image: sizes.append(len(image)) or encode(image))
    mask = tracker.correct(Clicks([], [(160, 80)])).mask
    assert mask[80, [90, 145, 160]].tolist() == [True, True, False]
    assert sizes == [160]


@pytest.mark.parametrize(("name", "ids"), [("judo", (1, 2)), ("schoolgirls", (1, 2))])
def test_on_real_objects_that_touch_a_click_only_adds_or_only_removes(davis, recogniser, name, ids):
    frame = Frame(cv2.imread(str(davis.parent / f"several/JPEGImages/{name}/00002.jpg")))
    labels = read_labels(davis.parent / f"several/Annotations/{name}/00002.png")
    (first, second), model = (labels == value for value in ids), open_model(recogniser)
    click, whole = prompt_from(second, "point"), Window.of_box(Box(0, 0, *frame.shape[::-1]))
    more = first_region(Clicks([click]), frame, model, Region.from_mask(first))[0].on(whole).mask
    less = first_region(Clicks([], [click]), frame, model, Region.from_mask(first | second))[0].on(whole).mask
    assert more[first].all() and more[second].mean() > 0.1
    assert not less[~(first | second)].any() and less[second].mean() < 0.9 and less[first].mean() > 0.5


def test_a_click_takes_a_small_ball_in_a_large_image_and_not_what_it_lies_on(weights):
    shape, model = (1080, 1920), open_model(weights)
    image, whole = cv2.resize(picture(), shape[::-1]), Window.of_box(Box(0, 0, 1920, 1080))
    first, second = disc(shape, (700, 500), 7), disc(shape, (1200, 560), 7)
    image[first | second] = (40, 220, 240)
    for clicks, truth in ([(700, 500)], first), ([(700, 500), (1200, 560)], first | second):
        assert jaccard(first_region(Clicks(clicks), Frame(image), model)[0].on(whole).mask, truth) > 0.7


def test_a_correction_finds_a_lost_object_again():
    tracker = create_tracker(model="none", recover=False)
    tracker.start(picture(), RED)
    assert [tracker.update(GROUND).state for _ in range(5)][-1] is State.LOST
    tracker.update(picture(60))
    assert tracker.correct(Box(118, 48, 64, 64)).state is State.TRACKING
    assert tracker.update(picture(62)).mask[80, 152]


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        (Clicks([]), "no click"),
        (Clicks([(5, 5)], [(5.2, 5)]), "both included and excluded"),
        (Clicks([(1, 2, 3)]), "list of points"),
        (Clicks([(np.nan, 2)]), "finite"),
        (Clicks([(90, 80)], [(500, 80)]), "outside the 240 x 160 image"),
        (Clicks([(90, 80)], box=(1, 2)), "four finite numbers"),
    ],
)
def test_a_bad_correction_is_refused_and_changes_nothing(prompt, message):
    tracker = create_tracker("bayes", model="none")
    tracker.start(picture(), RED)
    with pytest.raises(InputError, match=message):
        tracker.correct(prompt)
    assert jaccard(tracker.update(picture()).mask, RED) > 0.9


def test_there_must_be_something_to_correct_and_to_exclude_from():
    with pytest.raises(InputError, match="call start"):
        create_tracker(model="none").correct(Point(5, 5))
    with pytest.raises(InputError, match="give a point on the object, or a box"):
        create_tracker(model="none").start(picture(), Clicks([], [(5, 5)]))


@given(st.dictionaries(st.tuples(st.integers(0, 239), st.integers(0, 159)), st.booleans(), min_size=1, max_size=8))
def test_every_click_is_honoured_even_if_no_part_is_found(clicks):
    coarse = Region.from_mask(cv2.resize(RED.view(np.uint8), None, fx=0.25, fy=0.25) > 0, Window(1.5, 1.5, 4, 60, 40))
    include, exclude = (np.reshape([p for p in clicks if clicks[p] == on], (-1, 2)) for on in (True, False))
    box, codes = corrected(coarse, include, exclude, SHAPE, lambda *_: Region.from_mask(RED & False)).enlarged(SHAPE)
    mask = np.zeros(SHAPE, bool)
    mask[box.slices] = codes >= 128
    assert {(x, y): mask[y, x] for x, y in clicks} == clicks
    assert jaccard(mask, RED) > 0.85
