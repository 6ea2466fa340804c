"""The rigid template: its place, its scale, and how much it says."""

import cv2
import numpy as np
import pytest
from support import disc

from contour_tracker.evaluation.rendering import smooth_noise
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.template import Template

SHAPE, CENTRE, STILL = (96, 128), (64, 48), np.zeros(2)
WHOLE = Window(0, 0, 1, 128, 96)
BODY = disc(SHAPE, CENTRE, 22)
REGION = Region.from_mask(BODY)


def pattern(seed):
    return (128 + 40 * smooth_noise(np.random.default_rng(seed), SHAPE, 4)).clip(0, 255).astype(np.uint8)


def camouflaged(shift=(0, 0), scale=1.0, skin=1):
    matrix = cv2.getRotationMatrix2D(CENTRE, 0, scale) + np.column_stack([np.zeros((2, 2)), shift])
    body, surface = (cv2.warpAffine(layer, matrix, SHAPE[::-1]) for layer in (BODY.astype(np.uint8), pattern(skin)))
    return Frame(np.where(body, surface, pattern(0)))


@pytest.mark.parametrize("shift", [(0, 0), (3, -2), (-11, 7)])
def test_it_follows_the_target_and_not_the_background(shift):
    assert Template(camouflaged(), REGION).find(camouflaged(shift), STILL) == pytest.approx(shift, abs=0.7)


def test_it_keeps_the_guess_on_a_blank_frame():
    template, guess = Template(camouflaged(), REGION), np.array([4.0, 1.0])
    assert template.find(Frame(np.zeros(SHAPE, np.uint8)), guess) == pytest.approx(guess, abs=0.01)
    assert template.zoom == pytest.approx(1)


@pytest.mark.parametrize("scale", [0.75, 1.35])
def test_it_has_a_scale_of_its_own(scale):
    template, zoom = Template(camouflaged(), REGION), 1.0
    for step in np.geomspace(1, scale, 10):
        template.find(camouflaged(scale=step), STILL)
        zoom *= template.zoom
    assert zoom == pytest.approx(scale, rel=0.06)


def test_it_holds_a_rigid_target_whole_when_the_mask_shrinks():
    template, half = Template(camouflaged(), REGION), Region.from_mask(BODY & (np.arange(96) < 48)[:, None])
    for _ in range(20):
        template.find(camouflaged(), STILL)
        template.learn(half)
    prior = template.prior(WHOLE, 1.0)
    assert prior[60, 64] > 0.5
    assert prior[48, 100] < -1.5


def test_it_says_nothing_of_a_target_whose_pattern_keeps_changing():
    template = Template(camouflaged(), REGION)
    for skin in range(2, 12):
        template.find(camouflaged(skin=skin), STILL)
    assert np.abs(template.prior(WHOLE, 1.0)).max() < 0.1
