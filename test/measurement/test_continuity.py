"""Cuts and changes of exposure, on busy scenes and on bare ones."""

import cv2
import numpy as np
import pytest

from contour_tracker.evaluation.rendering import smooth_noise
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity

SHAPE, RNG = (240, 320), np.random.default_rng(0)
BUSY, OTHER = (120 + 25 * smooth_noise(RNG, SHAPE, 16) for _ in range(2))
BARE = np.full(SHAPE, 150.0)


class Video:
    def __init__(self, scene, noise=2):
        self.rng, self.noise = np.random.default_rng(1), noise
        self.continuity = Continuity(self.frame(scene))

    def frame(self, scene):
        return Frame(np.rint(scene + self.rng.normal(0, self.noise, SHAPE)).clip(0, 255).astype(np.uint8))

    def show(self, scene):
        """The mean brightness that a tracker would see."""
        frame = self.frame(scene)
        self.continuity.follow(frame, 1 / 30)
        return self.continuity.corrected(frame).view(Window(0, 0, 1, *SHAPE[::-1])).grey.mean()


@pytest.mark.parametrize("scene", [BUSY, BARE], ids=["busy", "bare"])
def test_a_change_of_exposure_is_undone_and_is_no_cut(scene):
    video = Video(scene)
    for gain in (0.5, 0.55, 1.3):
        assert video.show(gain * scene) == pytest.approx(scene.mean(), rel=0.02)
        assert not video.continuity.cut


def test_neither_noise_nor_a_hand_over_a_bare_table_is_a_cut():
    video = Video(BARE, noise=8)
    for scene in (BARE, cv2.circle(BARE.copy(), (160, 200), 70, 60, -1), BARE):
        video.show(scene)
        assert not video.continuity.cut


@pytest.mark.parametrize("between", [OTHER, 0 * BUSY], ids=["another scene", "a blackout"])
def test_the_exposure_is_measured_across_a_cut(between):
    video = Video(BUSY)
    video.show(between)
    assert video.continuity.cut
    video.show(between)
    assert video.continuity.away and not video.continuity.cut
    for gain in (1.4, 1.2, 1.0, 0.8):
        assert video.show(gain * BUSY) == pytest.approx(BUSY.mean(), rel=0.02)
    assert not video.continuity.away


def test_a_new_scenes_exposure_counts_only_once_it_is_the_videos_own():
    video = Video(BUSY)
    video.show(1.4 * OTHER)
    assert video.show(OTHER) == pytest.approx(OTHER.mean(), rel=0.02)
    video.continuity.settle()
    assert video.show(0.5 * OTHER) == pytest.approx(OTHER.mean(), rel=0.02)
