"""The first guess at the object in a box, and its revision by motion."""

import cv2
import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import smooth_noise
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.prompts.box import barrier_distance, segment_box
from contour_tracker.measurement.prompts.box_revision import BoxRevision


def pixels(region, shape):
    return region.on(Window(0, 0, 1, shape[1], shape[0])).mask


def test_the_barrier_is_the_range_of_values_on_the_best_path():
    image, seeds = np.zeros((9, 9, 1), np.float32), np.zeros((9, 9), bool)
    seeds[0, 0] = True
    image[2:7, 2:7], image[3:6, 3:6] = 5, -2  # a wall about a pit
    image[4, 6] = 1  # its lowest gate, on the far side
    distance = barrier_distance(image, seeds)
    assert (distance[8, 8], distance[2, 2], distance[4, 6], distance[4, 3]) == (0, 5, 1, 3)


@pytest.mark.parametrize("scene", ["infrared", "occlusion"])
@pytest.mark.parametrize("slack", [0, 12])
def test_the_object_is_found_in_a_tight_or_a_loose_box(scene, slack):
    first = next(iter(Scene(scene)))
    truth = first.labels == 1
    guess = segment_box(Frame(first.image), Box.bounding(truth).grown(slack).clipped(truth.shape))
    assert jaccard(pixels(guess, truth.shape), truth) > 0.9


@pytest.mark.parametrize("colour", [(255, 255, 255), (0, 0, 0), (40, 60, 220)])
@pytest.mark.parametrize("box", [Box(29, 30, 41, 41), Box(33, 33, 35, 35), Box(22, 26, 44, 50)])
def test_a_box_that_cuts_a_flat_object_still_selects_it(colour, box):
    truth, in_box = disc((100, 100), (50, 50), 20), np.zeros((100, 100), bool)
    in_box[box.slices] = True
    image = (120 + 15 * smooth_noise(np.random.default_rng(0), truth.shape, 4)[..., None] * (1, 1, 1)).astype(np.uint8)
    image[truth] = colour
    assert jaccard(pixels(segment_box(Frame(image), box), truth.shape), truth & in_box) > 0.9


def test_a_box_in_which_nothing_stands_out_gives_its_ellipse():
    guess = segment_box(Frame(np.full((80, 80), 90, np.uint8)), Box(20, 20, 41, 41))
    assert jaccard(pixels(guess, (80, 80)), disc((80, 80), (40, 40), 20.5)) > 0.97


def test_a_small_object_in_a_very_loose_box_is_found_on_a_bare_ground():
    truth = disc((200, 200), (90, 105), 14)
    image = np.where(truth, 60, 170) + np.random.default_rng(0).normal(0, 2, truth.shape)
    guess = segment_box(Frame(image.astype(np.uint8)), Box(45, 45, 110, 110))
    assert jaccard(pixels(guess, truth.shape), truth) > 0.9


def test_real_objects_are_found_in_their_boxes(davis):
    overlaps = []
    for folder in sorted((davis / "JPEGImages").iterdir()):
        image = cv2.imread(str(folder / "00000.jpg"))
        truth = cv2.imread(str(davis / "Annotations" / folder.name / "00000.png"), cv2.IMREAD_GRAYSCALE) > 127
        overlaps.append(jaccard(pixels(segment_box(Frame(image), Box.bounding(truth)), truth.shape), truth))
    assert np.mean(overlaps) > 0.69


@pytest.mark.parametrize("speed", [0, 3])
def test_motion_takes_background_out_of_a_guess_and_stillness_leaves_it(speed):
    shape, rng = (120, 160), np.random.default_rng(0)
    ground, skin = ((128 + 40 * smooth_noise(rng, shape, 4)).clip(0, 255).astype(np.uint8) for _ in range(2))
    body, box = disc(shape, (70, 70), 22), Box(48, 28, 45, 65)
    guess = body | disc(shape, (70, 46), 18)

    def frame(k):
        return Frame(np.where(np.roll(body, k * speed, axis=1), np.roll(skin, k * speed, axis=1), ground))

    window = Window(0, 0, 1, 160, 120)
    revision = BoxRevision(frame(0).view(window), Region(window, np.where(guess, 1, -3).astype(np.float32)), box)
    masks = []
    while not revision.done:
        masks.append(revision.follow(frame(len(masks) + 1), np.array([speed, 0])))
    assert all(mask is None for mask in masks[:-1])
    if speed:
        assert len(masks) == 3 and jaccard(guess, body) < 0.72 < 0.85 < jaccard(masks[-1], body)
    else:
        assert masks[-1] is None
