"""Targets that touch are segmented together."""

import numpy as np
from discs import BLUE, GREEN, RADIUS, RED, discs
from support import disc

from contour_tracker import Box, State
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.segmenters.sam2_focus import FINE, Expected, shared_square
from contour_tracker.measurement.shared_crops import touching_sets
from contour_tracker.models.model import Model, open_model
from contour_tracker.trackers.fusion import FusionParameters
from contour_tracker.tracking.track_set import TrackSet

SHAPE = 120, 240
THINGS = (RED, 40, 60), (GREEN, 66, 60), (BLUE, 180, 60)


def scene(step):
    """The image, and each disc's visible part. The green one covers a little of the red one."""
    masks = [disc(SHAPE, (x + 2 * step, y), RADIUS) for _, x, y in THINGS]
    return discs(*((colour, x + 2 * step, y) for colour, x, y in THINGS)), [masks[0] & ~masks[1], *masks[1:]]


def started(weights, threads=1):
    targets = TrackSet("fusion", FusionParameters(crop_size=160, max_carried=0), Model(sam2=open_model(weights).sam2))
    targets.threads, (image, masks) = threads, scene(0)
    targets.update(image, 0)
    return targets, [targets.tracks[targets.add(mask)] for mask in masks]


def test_boxes_that_touch_are_joined_the_closest_first_while_they_may_share():
    boxes = [Box(0, 0, 20, 20), Box(200, 0, 20, 20), Box(22, 0, 20, 20), Box(30, 0, 20, 20)]
    assert touching_sets(boxes, lambda _: True) == [[0, 2, 3], [1]]
    assert touching_sets(boxes, lambda some: len(some) < 3) == [[0], [1], [2, 3]]


def test_a_shared_square_grows_to_keep_the_detail_of_its_smallest_target():
    def size(*radii):
        regions = [Region.from_mask(disc((800, 800), (400, 400), radius)) for radius in radii]
        return shared_square([Expected(region, np.zeros(2)) for region in regions], (800, 800), 224, FINE).size

    assert 224 == size(200, 190) < size(200, 100) < size(200, 20)


def test_neighbours_share_an_encoding_and_no_pixel_and_threads_change_nothing(weights, monkeypatch):
    (targets, tracks), (threaded, twins) = started(weights), started(weights, threads=2)
    network, crops = targets.setup.model.sam2, []
    encode = network.encode
    monkeypatch.setattr(network, "encode", lambda *given: crops.append(given) or encode(*given))
    for step in range(1, 4):
        image, masks = scene(step)
        for own in targets, threaded:
            crops.clear()
            own.update(image, 0)
            assert len(crops) == 2
        found = [track.estimate.mask for track in tracks]
        assert all(jaccard(*pair) > 0.8 for pair in zip(found, masks, strict=True))
        assert np.count_nonzero(found[0] & found[1]) < 5
        np.testing.assert_array_equal(found, [twin.estimate.mask for twin in twins])


def test_a_fault_in_a_shared_pass_costs_only_the_target_that_has_caused_it(weights, monkeypatch):
    targets, tracks = started(weights)
    monkeypatch.setattr(tracks[0].pipeline.method.segmenter, "recall", lambda *_: 1 / 0)
    (problem,) = targets.update(scene(1)[0], 0).problems
    assert "target_1 is lost" in problem
    assert [track.state for track in tracks] == [State.LOST, State.TRACKING, State.TRACKING]


def test_with_time_for_one_pass_a_group_and_a_lone_target_take_turns(weights):
    targets, tracks = started(weights)
    targets.scheduler.frame_budget, turns = 0.001, []
    for step in range(1, 5):
        targets.update(scene(step)[0], 0)
        turns.append([track.may_segment for track in tracks])
    assert turns == [[True, True, False], [False, False, True]] * 2


def test_a_shared_pass_that_does_not_fit_the_budget_gives_up_detail(weights, monkeypatch):
    network, sizes = open_model(weights).sam2, []
    targets = TrackSet("fusion", FusionParameters(max_carried=0), Model(sam2=network))
    targets.update(scene(0)[0], 0)
    for mask in scene(0)[1][:2]:
        targets.add(mask)
    encode = network.encode
    monkeypatch.setattr(network, "encode", lambda bgr, tiles: sizes.append(len(bgr)) or encode(bgr, tiles))
    for step, targets.scheduler.frame_budget in enumerate((60, 0.001), 1):
        targets.update(scene(step)[0], 0)
    assert len(sizes) == 2
    assert sizes[1] < 0.75 * sizes[0]
