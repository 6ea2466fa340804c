"""What a robot's camera does to real footage, with the model and without it."""

import cv2
import numpy as np
import pytest

from contour_tracker import Box, Point, State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.tracking.prompts import whole_box
from tools.bench.davis import load_sequence


def follow(tracker, images, prompt):
    return [tracker.start(images[0], prompt), *map(tracker.update, images[1:])]


def clip(root, name, frames):
    video, boxes = (
        cv2.VideoCapture(str(root / name / "video.mp4")),
        np.loadtxt(root / name / "boxes.txt", delimiter=","),
    )
    return [video.read()[1] for _ in range(frames)], boxes[:frames]


def box_overlap(estimate, truth):
    found, truth = Box.bounding(estimate.mask), whole_box(*truth)
    shared = found.intersection(truth).area
    return shared / (found.area + truth.area - shared)


@pytest.mark.parametrize("scales", [(0.35, 1.4), (1.4, 0.35)], ids=["grows", "shrinks"])
@pytest.mark.parametrize("name", ["flamingo", "hockey"])
def test_an_object_that_grows_or_shrinks_fourfold_in_two_seconds_is_kept(davis, name, scales):
    images, truths = [], []
    for image, truth, scale in zip(*load_sequence(davis, name), np.geomspace(*scales, 60), strict=False):
        x, y, width, height = Box.bounding(truth)
        matrix = np.column_stack([scale * np.eye(2), (320, 240) - scale * np.array([x + width / 2, y + height / 2])])
        images.append(cv2.warpAffine(image, matrix, (640, 480), borderMode=cv2.BORDER_REPLICATE))
        truths.append(cv2.warpAffine(truth.astype(np.uint8), matrix, (640, 480)) > 0)
    estimates = follow(create_tracker(model="none"), images, truths[0])
    assert {estimate.state for estimate in estimates} == {State.TRACKING}
    assert np.mean([jaccard(e.mask, truth) for e, truth in zip(estimates[-10:], truths[-10:], strict=True)]) > 0.65


def test_it_is_kept_through_night_mode_and_goes_back_to_colour(davis):
    """Once the colour is back it counts again: the same object in another hue, as bright, is doubted or let go."""
    images, truths = (each[:31] for each in load_sequence(davis, "flamingo"))
    night = [cv2.convertScaleAbs(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), alpha=1.3) for image in images[8:20]]
    night = [cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) for image in night]
    tracker = create_tracker(model="none")
    estimates = follow(tracker, [*images[:8], *night, *images[20:]], truths[0])
    assert min(jaccard(estimate.mask, truth) for estimate, truth in zip(estimates, truths, strict=True)) > 0.6

    dyed = images[-1].copy()
    lab = cv2.cvtColor(dyed, cv2.COLOR_BGR2Lab)
    lab[..., 1:] = 100, 100
    dyed[truths[-1]] = cv2.cvtColor(lab, cv2.COLOR_Lab2BGR)[truths[-1]]
    before, after = estimates[-1], [tracker.update(dyed) for _ in range(3)][-1]
    held_before, held_after = (e.confidence * jaccard(e.mask, truths[-1]) for e in (before, after))
    assert held_after < held_before - 0.2


def test_sam2_follows_a_real_object_from_a_box_into_night_mode(davis, weights):
    images, truths = (each[::3] for each in load_sequence(davis, "flamingo", 15))
    images[3:] = [cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images[3:]]
    estimates = follow(create_tracker(model=weights, max_carried=0), images, Box.bounding(truths[0]))
    overlaps = [jaccard(estimate.mask, truth) for estimate, truth in zip(estimates, truths, strict=True)]
    assert min(overlaps) > 0.8
    assert [estimate.confidence for estimate in estimates] == pytest.approx(overlaps, abs=0.15)


@pytest.mark.parametrize(("name", "models", "least"), [("bus", "weights", 0.9), ("bus", "dinov2_only", 0.7)])
def test_one_click_takes_the_whole_object(davis, name, models, least, request):
    images, truths = load_sequence(davis, name, 2)
    click = cv2.minMaxLoc(cv2.distanceTransform(truths[0].astype(np.uint8), cv2.DIST_L2, 3))[3]
    estimates = follow(create_tracker(model=request.getfixturevalue(models)), images, Point(*click))
    assert jaccard(estimates[-1].mask, truths[-1]) > least


def test_one_click_takes_a_real_ball(long_clips, recogniser):
    images, boxes = clip(long_clips, "ball", 3)
    x, y, width, height = boxes[0]
    estimates = follow(create_tracker(model=recogniser), images, Point(x + width / 2, y + height / 2))
    assert box_overlap(estimates[-1], boxes[-1]) > 0.5


def test_a_box_holds_the_whole_person_and_not_the_shirt(long_clips):
    images, boxes = clip(long_clips, "person", 200)
    estimates = follow(create_tracker(model="none"), images, whole_box(*boxes[0]))
    assert np.mean([box_overlap(e, box) for e, box in zip(estimates[-50:], boxes[-50:], strict=True)]) > 0.7


@pytest.mark.parametrize("tracker", ["fusion", "pixelwise"])
def test_the_model_knows_a_mug_when_the_camera_looks_back(long_clips, weights, tracker):
    images, boxes = clip(long_clips, "kitchen-mug", 225)
    images = [*images[:110:10], *images[110:160:10], *images[205:]]
    estimates = follow(create_tracker(tracker, model=weights), images, whole_box(*boxes[0]))
    assert {estimate.state for estimate in estimates[11:16]} == {State.LOST}
    assert estimates[-1].state is State.TRACKING
    assert box_overlap(estimates[-1], boxes[-1]) > 0.4
