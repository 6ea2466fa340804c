"""SAM 2's graphs with the real weights. `python -m tools.bench.published_sam2` compares them with `transformers`."""

from itertools import islice

import cv2
import numpy as np
import pytest

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.models.model import open_model
from contour_tracker.models.sam2.layout import _order
from contour_tracker.models.sam2.network import Label, Sam2, Slot
from contour_tracker.models.sam2.timing import PassTimer
from contour_tracker.models.weights import SAM2, read_weights

SIZE = 160
FIRST, *_, LATER = islice(Scene("clutter", shape=(SIZE, SIZE)), 6)


def truth(rendering):
    return cv2.resize((rendering.labels == 1).astype(np.float32), None, fx=0.25, fy=0.25, interpolation=3) > 0.5


def prompted_and_recalled(network):
    x, y, width, height = Box.bounding(FIRST.labels == 1)
    first = network.encode(FIRST.image)
    prompted = network.prompt(first, [(x, y), (x + width, y + height)], [Label.TOP_LEFT, Label.BOTTOM_RIGHT])
    keyframe = network.memorise(first, (FIRST.labels == 1).astype(np.float32), Slot.PROMPT)
    return prompted, network.recall(network.encode(LATER.image), [keyframe], prompted.pointers[:1], np.ones(1))


def test_eight_bits_find_the_object_from_a_box_and_from_memory_as_floats_do(weights):
    exact = prompted_and_recalled(Sam2(Sam2.build(read_weights(weights, SAM2), exact=True)))
    for ours, floats, rendering in zip(
        prompted_and_recalled(open_model(weights).sam2), exact, (FIRST, LATER), strict=True
    ):
        best = floats.overlaps.argmax()
        assert jaccard(ours.log_odds[best] > 0, floats.log_odds[best] > 0) > 0.95
        assert jaccard(ours.log_odds[best] > 0, truth(rendering)) > 0.85
        assert ours.overlaps[best] == pytest.approx(floats.overlaps[best], abs=0.05)
        assert ours.presence > 3


def test_two_threads_give_the_same_masks_but_for_rounding(weights):
    one, two = (prompted_and_recalled(open_model(weights, threads=threads).sam2)[1] for threads in (2, 1))
    assert jaccard(one.log_odds > 0, two.log_odds > 0) > 0.98


def test_leaving_out_far_tiles_keeps_the_mask_and_marks_them_as_background(weights):
    network, (x, y, width, height) = open_model(weights).sam2, Box.bounding(FIRST.labels == 1)
    corners = [(x, y), (x + width, y + height)], [Label.TOP_LEFT, Label.BOTTOM_RIGHT]
    tiles = (FIRST.labels == 1).reshape(5, 32, 5, 32).any(axis=(1, 3))
    whole, listed, part = (
        network.prompt(network.encode(FIRST.image, shown), *corners).log_odds[0]
        for shown in (None, np.ones_like(tiles), tiles)
    )
    np.testing.assert_array_equal(listed, whole)
    assert jaccard(part > 0, whole > 0) > 0.9
    assert part[~tiles.repeat(8, axis=0).repeat(8, axis=1)].max() < -5


def test_some_tiles_of_an_encoding_give_the_mask_that_all_of_it_gives(weights):
    network, (x, y, width, height) = open_model(weights).sam2, Box.bounding(FIRST.labels == 1)
    corners = [(x, y), (x + width, y + height)], [Label.TOP_LEFT, Label.BOTTOM_RIGHT]
    tiles, image = (FIRST.labels == 1).reshape(5, 32, 5, 32).any(axis=(1, 3)), network.encode(FIRST.image)
    whole, part = (network.prompt(shown, *corners).log_odds[0] for shown in (image, image.only(tiles)))
    assert len(image.only(tiles).tokens) == 4 * tiles.sum() < len(image.tokens)
    assert jaccard(part > 0, whole > 0) > 0.9


def test_passes_that_run_side_by_side_share_their_time():
    clock = [0.0]
    timer = PassTimer(lambda: clock[0])
    for _ in range(10):
        with timer.timed(1), timer.timed(1):
            clock[0] += 0.2
    assert timer.seconds == pytest.approx(0.1)
    for _ in range(10):
        with timer.timed(4):
            clock[0] += 0.8
    assert timer.seconds == pytest.approx(0.2)


def test_in_the_networks_order_each_window_and_each_block_of_four_is_one_run():
    rows, columns = np.divmod(_order(side=112, windows=2, halvings=3), 112)
    for side in 2, 4, 8, 56:
        runs = (rows // side * 112 + columns // side).reshape(-1, side**2)
        assert (runs == runs[:, :1]).all()
    assert (rows[:4].tolist(), columns[:4].tolist()) == ([0, 0, 1, 1], [0, 1, 0, 1])
