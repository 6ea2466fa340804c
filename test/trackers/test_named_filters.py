"""What `local_ekf`, `particle`, `pixelwise` and `centroid` do as shipped, on a segmenter's masks."""

import numpy as np
import pytest
from support import disc

from contour_tracker import create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.models.model import open_model
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.centroid.method import RIGID
from contour_tracker.tracking.pipeline import Pipeline
from contour_tracker.tracking.propagation import Propagator
from tools.bench import strengths
from tools.bench.davis import load_sequence
from tools.experiments.running import published, track

SHAPE, DT = (120, 160), 1 / 30
BODY = disc(SHAPE, (70, 60), 30)


def picture(mask):
    return np.where(mask[..., None], (40, 60, 220), (90, 140, 90)).astype(np.uint8)


def started(name, image, mask, model=None, **parameters):
    method = method_class(name)(method_class(name).Parameters(**parameters), model)
    method.start(Frame(image), Region.from_mask(mask))
    return method


@pytest.mark.parametrize("name", ["particle", "centroid"])
def test_a_limb_that_is_new_is_taken_up_at_once(name):
    limb = np.zeros(SHAPE, bool)
    limb[53:68, 101:120] = True
    whole = BODY | limb | np.roll(limb, -10, axis=1)
    *_, last = track(name, [picture(BODY)] * 4 + [picture(whole)], BODY, segmentation="gaussian")
    assert last.mask[limb].mean() > 0.6


@pytest.mark.parametrize("name", ["local_ekf", "particle", "centroid"])
def test_sigma_grows_between_keyframes(name):
    frame = Frame(picture(BODY))
    propagator = Propagator(started(name, frame.image, BODY), frame, Region.from_mask(BODY))
    beliefs = [propagator.follow(frame, DT, Context(may_segment=not age)) for age in range(4)]
    assert (np.diff([np.median(belief.contours()[0].sigma) for belief in beliefs]) > 0).all()


def test_confidence_describes_the_published_mask_and_not_the_segmenters(weights, monkeypatch):
    frame, region = Frame(picture(BODY)), Region.from_mask(BODY)
    pipeline = Pipeline(method := started("fusion", frame.image, BODY, open_model(weights), crop_size=160), None)
    pipeline.begin(frame, region)
    update = method.update
    monkeypatch.setattr(method, "update", lambda *a: Belief(update(*a).region.shifted(np.array([30.0, 0]))))
    assert pipeline.follow(frame, DT, Context()).scores.overlap < 0.3 < 0.8 < method.segmenter.scores.overlap


def test_pixelwise_takes_a_segmenter_unless_its_own_mixtures_are_chosen_or_tuned(weights):
    def segmenter(**parameters):
        return create_tracker("pixelwise", model=weights, **parameters).segmenter

    assert segmenter() == segmenter(process_noise=1) == "sam2.1-tiny"
    assert segmenter(segmentation="mixture") == segmenter(components=2) == "mixture"
    assert segmenter(**published("pixelwise")) == "mixture"


def test_pixelwise_steadies_a_segmenters_map_in_noise():
    clip = list(Scene("infrared", 0, 60, 80, SHAPE))[:20]

    def errors(**parameters):
        outcomes = track("pixelwise", [frame.image for frame in clip], clip[0].labels == 1, **parameters)
        wrong = [ours.mask != (frame.labels == 1) for ours, frame in zip(outcomes, clip[1:], strict=True)]
        return np.sum(wrong)

    assert errors() < errors(gain=1)


@pytest.mark.parametrize(("stiffness", "least"), [(0, 0.9), (RIGID, 0.75)])
def test_centroid_keeps_to_a_turning_car_through_uneven_gaps(davis, weights, stiffness, least):
    shots = list(strengths.with_dropped_frames(list(map(strengths.Shot, *load_sequence(davis, "car-turn"))), 8))
    run = strengths.follow(shots, "centroid", model=weights, stiffness=stiffness, crop_size=160)
    assert strengths.overlap(run) > least
    assert max(estimate.confidence - jaccard(estimate.mask, truth) for estimate, truth in run) < 0.2


def test_a_rigid_centroid_completes_a_real_car_behind_a_wall(davis, weights):
    shots = list(strengths.behind_a_wall(list(map(strengths.Shot, *load_sequence(davis, "car-turn", 14)))))
    run = strengths.follow(shots, "centroid", model=weights, stiffness=RIGID, crop_size=160)
    assert strengths.overlap(run[-4:]) > 0.78  # the visible part alone scores at most 0.67


@pytest.mark.parametrize("sam2", [False, True])
def test_a_segmenter_that_resumes_an_earlier_one_does_not_learn_a_leak(sam2, request):
    model = open_model(request.getfixturevalue("weights")) if sam2 else None
    image, leak = picture(BODY), disc(SHAPE, (115, 60), 18)
    image[leak & ~BODY] = 200, 90, 30
    earlier, kept = started("fusion", image, BODY, model, crop_size=160), []
    for resumes in (False, True):
        method = started("fusion", image, BODY | leak, model, crop_size=160)
        if resumes:
            method.segmenter.resume(earlier.segmenter)
        for _ in range(3):
            region = method.update(Frame(image), DT).region
        kept.append(region.on(Region.from_mask(leak).window).mask.sum() / leak.sum())
    assert kept[1] < 0.5 < kept[0]
