import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import follow, mean_overlap

from contour_tracker import Box, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.trackers.fusion import Fusion, FusionParameters
from contour_tracker.tracking.propagation import Propagator
from tools.bench.contenders import Entry
from tools.bench.davis import load_sequence

SMALL = (180, 240)


def boundary_errors(run):
    """The distance to the true outline, and the sigma, at each point of each frame's main contour."""
    contours = [(estimate.contours[0], resample(truth.outlines[1], 4000)) for estimate, truth in run]
    errors = [cKDTree(outline).query(contour.points)[0] for contour, outline in contours]
    return np.concatenate(errors), np.concatenate([contour.sigma for contour, _ in contours])


@pytest.mark.parametrize("scene", ["infrared", "random_flow", "clutter"])
def test_contours_are_right_to_a_fraction_of_a_pixel_and_sigma_says_by_how_much(scene):
    run = follow("fusion", Scene(scene, frames=40))
    errors, sigma = boundary_errors(run)
    assert mean_overlap(run) > 0.96
    assert np.median(errors) < 0.4
    assert 0.6 < (errors < sigma).mean() < 0.93
    assert (errors < 2 * sigma).mean() > 0.9


def test_sigma_is_larger_where_the_boundary_cannot_be_seen():
    rng, mask = np.random.default_rng(0), np.zeros(SMALL, bool)
    mask[60:120, 80:160] = True
    clean = np.where(mask, 170.0, 80.0)
    clean[:, 160:] = 170  # the right side merges with a wall
    first, *rest = ((clean + rng.normal(0, 8, SMALL)).astype(np.uint8) for _ in range(6))
    tracker = create_tracker("fusion")
    tracker.start(first, mask)
    contour = [tracker.update(image) for image in rest][-1].contours[0]
    x, y = contour.points.T
    left, right = (contour.sigma[(abs(y - 90) < 20) & side].mean() for side in (x < 120, x > 120))
    assert right > 1.3 * left


def test_more_cells_give_a_finer_contour():
    scene = list(Scene("crossing", frames=60))[:10]
    coarse, fine = (boundary_errors(follow("fusion", scene, window_cells=cells))[0].mean() for cells in (1500, 24_000))
    assert fine < 0.6 * coarse


@pytest.mark.parametrize("scene", ["occlusion", "crossing"])
@pytest.mark.parametrize("seed", [0, 1])
def test_it_does_not_leak_into_what_passes_in_front(scene, seed):
    run = follow("fusion", Scene(scene, seed, frames=50, shape=SMALL))
    area = np.count_nonzero(run[0][1].labels == 1)
    assert max(np.count_nonzero(estimate.mask & (truth.labels != 1)) for estimate, truth in run) < 0.08 * area
    assert mean_overlap(run[-5:]) > 0.93


def test_it_keeps_both_sides_of_a_pole():
    def behind_pole(rendering):
        image, labels = rendering.image.copy(), rendering.labels.copy()
        image[:, 116:124], labels[:, 116:124] = (150, 150, 150), 0
        return replace(rendering, image=image, labels=labels)

    run = follow("fusion", map(behind_pole, Scene("clutter", frames=60, shape=SMALL)))
    assert min(jaccard(estimate.mask, truth.labels == 1) for estimate, truth in run) > 0.75


@pytest.mark.parametrize(
    ("scene", "gain", "least"),
    [("clutter", 0.45, 0.9), ("infrared", 0.5, 0.88), ("clutter", 1.6, 0.75)],  # the last clips the target's colours
)
def test_it_survives_a_sudden_change_of_exposure(scene, gain, least):
    renderings = list(Scene(scene, frames=60, shape=SMALL))[:24]
    renderings[10:] = [replace(r, image=cv2.convertScaleAbs(r.image, alpha=gain)) for r in renderings[10:]]
    assert mean_overlap(follow("fusion", renderings)[9:]) > least


def test_learning_on_2000_noisy_frames_of_a_still_target_neither_drifts_nor_grows():
    shape, rng = (90, 120), np.random.default_rng(0)
    clean = next(iter(Scene("infrared", noise=0, shape=shape)))
    truth, fusion = clean.labels == 1, Fusion(FusionParameters(window_cells=4000))

    def noisy():
        return Frame((clean.image + rng.normal(0, 30, shape)).clip(0, 255).astype(np.uint8))

    first, regions, sizes = Region.from_mask(truth), [], []
    fusion.start(noisy(), first)
    propagator = Propagator(fusion, noisy(), first)
    for k in range(2000):
        regions.append((belief := propagator.follow(noisy(), 1 / 30, Context())).region)
        if not belief.age:
            fusion.learn()
        if k in (100, 1999):
            sizes.append(len(pickle.dumps(fusion)))
    last = regions[-100:]
    early, late = (np.mean([region.size for region in part]) / np.pi**0.5 for part in (regions[300:400], last))
    assert late == pytest.approx(early, abs=0.15)  # the radius, in pixels
    assert late == pytest.approx(first.size / np.pi**0.5, abs=0.5)
    np.testing.assert_allclose(np.mean([region.centre for region in last], axis=0), first.centre, atol=0.3)
    assert min(jaccard(region.on(Window(0, 0, 1, 120, 90)).mask, truth) for region in last) > 0.85
    assert sizes[1] < 1.05 * sizes[0]


def test_a_burst_of_frames_and_then_a_pause_do_not_throw_it_off():
    first, *rest = list(Scene("clutter", frames=40, shape=SMALL))[:9]
    fusion = Fusion(FusionParameters())
    fusion.start(Frame(first.image), Region.from_mask(first.labels == 1))
    for rendering, dt in zip(rest, [0.001, 1.0] * 4, strict=True):
        region = fusion.update(Frame(rendering.image), dt).region
        assert jaccard(region.on(Window(0, 0, 1, 240, 180)).mask, rendering.labels == 1) > 0.85


@pytest.mark.parametrize("parameters", [{"smoothing": 0}, {"smoothing": 20}, {"window_cells": 250_000}])
def test_it_works_at_the_limits_of_its_parameters(parameters):
    assert mean_overlap(follow("fusion", list(Scene("crossing", shape=SMALL))[:4], **parameters)) > 0.9


def test_a_start_from_a_box_gets_better_than_its_first_guess():
    first, *rest = Scene("clutter", frames=60)
    tracker = create_tracker("fusion")
    guess = tracker.start(first.image, Box.bounding(first.labels == 1))
    run = [(tracker.update(rendering.image), rendering) for rendering in rest]
    assert jaccard(guess.mask, first.labels == 1) < 0.9 < 0.95 < mean_overlap(run[-20:])


@pytest.mark.parametrize(
    ("start", "grey", "least"), [("mask", False, 0.77), ("mask", True, 0.65), ("box", False, 0.68)]
)
def test_it_holds_a_real_object(davis, start, grey, least):
    images, truths = load_sequence(davis, "motorbike")
    results = Entry("fusion", start, grey).run(images, truths[0])
    assert np.mean([jaccard(result.mask, truth) for result, truth in zip(results, truths, strict=True)]) > least
