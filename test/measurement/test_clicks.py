"""Corrections by clicks, from colour alone."""

import cv2
import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.tracking.prompts import Clicks, first_region

SHAPE = (120, 160)
RED = disc(SHAPE, (60, 60), 14)
BLUE, TWIN = disc(SHAPE, (86, 60), 14) & ~RED, disc(SHAPE, (130, 25), 14)


def corrected(image, mask, include=(), exclude=()):
    before = Region.from_mask(mask) if mask.any() else None
    region, _ = first_region(Clicks(include, exclude), Frame(image), Model(), before)
    return region.on(Window.of_box(Box(0, 0, *mask.shape[::-1]))).mask


@pytest.fixture(params=["colour", "grey"])
def image(request):
    image = np.random.default_rng(0).normal(170, 3, (*SHAPE, 3)).astype(np.uint8)
    image[RED], image[BLUE | TWIN] = (60, 80, 240), (130, 30, 20)
    return image if request.param == "colour" else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


@pytest.mark.parametrize("click", [(90, 60), (78, 62), (86, 71)])
def test_a_click_anywhere_on_a_part_adds_or_removes_all_of_it_and_not_its_twin(image, click):
    assert jaccard(corrected(image, RED, include=[click]), RED | BLUE) > 0.95
    assert jaccard(corrected(image, RED | BLUE, exclude=[click]), RED) > 0.95


def test_a_click_far_from_the_mask_adds_nothing_between_them():
    first = next(iter(Scene("clutter")))
    truth, drifted = first.labels == 1, np.zeros(first.labels.shape, bool)
    drifted[-40:-10, -40:-10] = True
    mask = corrected(first.image, drifted, [np.argwhere(truth).mean(axis=0)[::-1]])
    assert (mask & truth).sum() > 0.5 * (mask & ~drifted).sum()


def test_clicks_that_agree_with_the_mask_change_nothing(image):
    assert np.array_equal(corrected(image, RED, [(60, 60)], [(86, 60), (0, 119)]), RED)


def test_a_click_on_an_empty_mask_starts_afresh(image):
    assert jaccard(corrected(image, np.zeros(SHAPE, bool), [(130, 25)]), TWIN) > 0.9


def test_clicks_are_honoured_where_the_image_shows_nothing():
    mask = corrected(np.full(SHAPE, 90, np.uint8), RED, [(55, 60), (159, 0)], [(68, 60)])
    assert (mask[60, 55], mask[0, 159], mask[60, 68]) == (True, True, False)


def test_each_click_on_the_deepest_error_improves_real_masks(davis):
    overlaps = []
    for folder in sorted((davis / "JPEGImages").iterdir()):  # all, since rounding can tip any one of them
        image = cv2.imread(str(folder / "00000.jpg"))
        truth = cv2.imread(str(davis / "Annotations" / folder.name / "00000.png"), cv2.IMREAD_GRAYSCALE) > 127
        mask, clicks = np.zeros_like(truth), ([], [])
        for _ in range(4):
            depths = [
                cv2.distanceTransform(np.uint8(error), cv2.DIST_L2, 5) for error in (truth & ~mask, mask & ~truth)
            ]
            kind, y, x = np.unravel_index(np.argmax(depths), np.shape(depths))
            clicks[kind].append((x, y))
            mask = corrected(image, mask, *clicks)
            overlaps.append(jaccard(mask, truth))
    means = np.reshape(overlaps, (-1, 4)).mean(axis=0)
    assert (np.diff(means) > 0).all()
    assert means[-1] > 0.7
