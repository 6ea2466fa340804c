"""What every segmenter must do, and what SAM 2's does besides."""

import cv2
import numpy as np
import pytest

from contour_tracker import InputError, create_tracker, tracker_names
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.crops import crop_around, from_crop, to_crop
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters import sam2_memory
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.measurement.segmenters.sam2_focus import square_size
from contour_tracker.models.model import open_model
from contour_tracker.trackers.base import SegmentingParameters, new_segmenter

FIRST = next(iter(Scene("crossing", shape=(240, 320))))
REGION = Region.from_mask(FIRST.labels == 1)
MOTION = np.array([9, -5])


def started(segmentation, request):
    model = open_model(request.getfixturevalue("weights") if segmentation == "sam2" else "none")
    parameters = SegmentingParameters(segmentation=segmentation, crop_size=160)
    return new_segmenter(parameters, model, np.random.default_rng(0), Frame(FIRST.image), REGION, None)


def moved(motion):
    return Frame(np.roll(FIRST.image, motion[::-1], axis=(0, 1)))


@pytest.mark.parametrize("segmentation", ["sam2", "learned", "mixture", "gaussian"])
@pytest.mark.parametrize(("predicted", "camera_shift"), [((0, 0), (0, 0)), ((6, -8), (0, 0)), ((0, 0), (70, 0))])
def test_an_observation_makes_up_for_what_the_prediction_missed(segmentation, predicted, camera_shift, request):
    segmenter, predicted, motion = started(segmentation, request), np.array(predicted, float), MOTION + camera_shift
    segmenter.expect(Context(camera_shift=np.array(camera_shift, float)))
    seen = segmenter.observe(moved(motion), REGION.shifted(predicted), predicted)
    truth = REGION.shifted(motion).on(seen.view.window).mask
    np.testing.assert_allclose(predicted + seen.shift, motion, atol=1)
    assert jaccard(seen.region.mask, truth) > 0.9
    assert seen.before.window == seen.view.window
    assert np.abs(seen.flow[truth]).mean() * seen.view.window.step < 1  # `before` is aligned on the target


def test_sam2_says_when_its_target_is_not_there(request):
    segmenter = started("sam2", request)
    seen = segmenter.observe(Frame(np.full_like(FIRST.image, 90)), REGION, np.zeros(2))
    assert seen.region.empty
    assert segmenter.scores.presence < 0


def test_sam2_remembers_only_what_it_is_told_to_and_leaves_a_neighbour_its_pixels(request, monkeypatch):
    masks, with_view = [], sam2_memory.Memory.with_view
    monkeypatch.setattr(sam2_memory.Memory, "with_view", lambda *a: masks.append(a[2] > 0.5) or with_view(*a))
    segmenter = started("sam2", request)
    left = REGION.within(REGION.window.grid()[..., 0] < REGION.window.width / 2)
    for learns, neighbours in (False, []), (True, []), (True, [Region(left.window, 10 * left.log_odds)]):
        segmenter.observe(Frame(FIRST.image), REGION, np.zeros(2))
        if learns:
            segmenter.learn(REGION)
        segmenter.expect(Context(neighbours=neighbours))
    alone, shared = masks
    assert shared.sum() / alone.sum() == pytest.approx(0.5, abs=0.15)


def test_sam2s_memory_is_bounded():
    class Network:
        def memorise(self, *_):
            return object()

        def recall(self, image, keyframes, pointers, ages, corners):
            return keyframes, pointers

    memory = sam2_memory.Memory(Network(), ((object(), None),))
    for _ in range(500):
        memory = memory.with_view(None, None, None, is_good=True).joined([memory])
    keyframes, pointers = memory.recall(None)
    assert (len(keyframes), len(pointers)) == (5, 3 + 15)


def passes_of(segmenter, monkeypatch):
    """The number of tiles that each later pass is shown."""
    counts, encode = [], segmenter.network.encode

    def counted(*arguments):
        image = encode(*arguments)
        counts.append(len(image.layout.tiles))
        return image

    monkeypatch.setattr(segmenter.network, "encode", counted)
    return counts


def pole(foot):
    """A textured bar from the top left to `foot`, whose box is mostly background."""
    mask = cv2.line(np.zeros((400, 400), np.uint8), (80, 80), foot, 1, 50) > 0
    texture = cv2.resize(np.random.default_rng(0).integers(0, 60, (50, 50, 3), np.uint8), (400, 400))
    return texture + np.where(mask[..., None], np.uint8([20, 40, 190]), np.uint8([120, 130, 90])), mask


def test_sam2_is_shown_only_the_tiles_near_its_target(weights, monkeypatch):
    image, mask = pole((320, 320))
    segmenter = Sam2Segmenter(open_model(weights).sam2, Frame(image), region := Region.from_mask(mask), 15_000, 224)
    counts = passes_of(segmenter, monkeypatch)
    found = segmenter.observe(Frame(image), region, np.zeros(2)).region
    assert len(counts) == 1
    assert counts[0] < 49 / 2
    assert jaccard(found.mask, region.on(found.window).mask) > 0.9


def test_sam2_saves_nothing_on_a_crop_that_shows_a_neighbour(request, monkeypatch):
    segmenter = started("sam2", request)
    counts = passes_of(segmenter, monkeypatch)
    for gap in 500, 5:
        segmenter.expect(Context(neighbours=[REGION.shifted(np.array([REGION.box.width + gap, 0]))]))
        segmenter.observe(Frame(FIRST.image), REGION, np.zeros(2))
    assert counts[0] <= (128 // 32) ** 2
    assert counts[1:] == [(160 // 32) ** 2]


def test_sam2_looks_again_at_all_tiles_when_the_target_runs_beyond_those_shown(weights, monkeypatch):
    image, mask = pole((320, 320))
    mask |= cv2.line(np.zeros((400, 400), np.uint8), (200, 200), (280, 120), 1, 130) > 0  # a branch
    image[mask] = 20, 40, 190
    segmenter = Sam2Segmenter(open_model(weights).sam2, Frame(image), region := Region.from_mask(mask), 15_000, 224)
    counts = passes_of(segmenter, monkeypatch)
    found = segmenter.observe(Frame(image), Region.from_mask(pole((320, 320))[1]), np.zeros(2)).region
    assert counts[0] < counts[1] == 49
    assert jaccard(found.mask, region.on(found.window).mask) > 0.9


@pytest.mark.parametrize(("usual", "sizes"), [(160, [128, 160, 160]), (224, [160, 192, 224]), (448, [320, 384, 448])])
def test_a_small_crop_is_scaled_to_a_smaller_square(usual, sizes):
    assert [square_size(Box(0, 0, 64, length), usual) for length in (64, 160, 900)] == sizes


@pytest.mark.parametrize("box", [Box(100, 80, 60, 30), Box(-20, 200, 50, 90), Box(5, 5, 1, 1), Box(0, 0, 320, 240)])
def test_a_crop_lies_on_the_image_and_holds_its_box(box):
    crop = crop_around(box, 0.4, (240, 320))
    assert crop.clipped((240, 320)) == crop
    assert crop.intersection(box) == box.clipped((240, 320))


def test_a_region_comes_back_from_a_crop_where_it_was():
    crop = crop_around(REGION.box, 0.4, FIRST.image.shape[:2])._replace(width=150)
    back = Region(window := Window.of_box(crop.grown(5)), from_crop(to_crop(REGION, crop, 224), crop, window))
    assert back.centre == pytest.approx(REGION.centre, abs=0.1)
    assert back.size == pytest.approx(REGION.size, rel=0.01)


def test_auto_is_sam2_only_with_its_weights(weights, dinov2_only):
    segmenting = [name for name in tracker_names() if "segmentation" in create_tracker(name).parameters]
    assert len(segmenting) == 7
    for model, name in (weights, "sam2.1-tiny"), (dinov2_only, "learned"), ("none", "learned"):
        assert {create_tracker(tracker, model=model).segmenter for tracker in segmenting} == {name}
    assert create_tracker(model=weights, segmentation="mixture").segmenter == "mixture"


def test_sam2_without_its_weights_is_refused_at_once():
    with pytest.raises(InputError, match="no SAM 2: run `contour-tracker fetch-model`"):
        create_tracker(segmentation="sam2")
