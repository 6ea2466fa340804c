"""What every segmenter must do, and what SAM 2's does besides."""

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
@pytest.mark.parametrize(("predicted", "jolt"), [((0, 0), (0, 0)), ((6, -8), (0, 0)), ((0, 0), (70, 0))])
def test_an_observation_makes_up_for_what_the_prediction_missed(segmentation, predicted, jolt, request):
    segmenter, predicted, motion = started(segmentation, request), np.array(predicted, float), MOTION + jolt
    segmenter.expect(Context(jolt=np.array(jolt, float)))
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

    memory = sam2_memory.Memory(Network(), ((object(), None),))
    for _ in range(500):
        memory = memory.with_view(None, None, None, is_good=True).joined([memory])
    assert (len(memory.prompts) + len(memory.recent) + len(memory.old), len(memory.pointers)) == (5, 15)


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
    assert len(segmenting) == 6
    for model, name in (weights, "sam2.1-tiny"), (dinov2_only, "learned"), ("none", "learned"):
        assert {create_tracker(tracker, model=model).segmenter for tracker in segmenting} == {name}
    assert create_tracker(model=weights, segmentation="mixture").segmenter == "mixture"


def test_sam2_without_its_weights_is_refused_at_once():
    with pytest.raises(InputError, match="no SAM 2: run `contour-tracker fetch-model`"):
        create_tracker(segmentation="sam2")
