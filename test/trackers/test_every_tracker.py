"""What the public interface promises, whichever tracker is behind it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import follow, mean_overlap

import contour_tracker
from contour_tracker import InputError, State, create_tracker, tracker_names
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.fields import coverage
from contour_tracker.trackers import method_class
from contour_tracker.tracking.snapshot import POSE_FIELDS

SCENE = list(Scene("crossing", shape=(180, 240)))[:12]
SEGMENTING = [name for name in tracker_names() if "segmentation" in method_class(name).Parameters.specs()]
every_tracker = pytest.mark.parametrize(
    ("name", "sam2"), [*((name, False) for name in tracker_names()), *((name, True) for name in SEGMENTING)]
)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def setup(sam2, request):
    """The parameters for a run with both models, on the smallest crop, or else for one with none."""
    return {"model": request.getfixturevalue("weights"), "crop_size": 160} if sam2 else {}


def assert_well_formed(estimate, shape):
    assert (estimate.mask.shape, estimate.mask.dtype) == (shape, bool)
    assert 0 <= estimate.confidence <= 1
    assert np.isfinite([*(getattr(estimate.pose, name) for name in POSE_FIELDS), *estimate.pose.covariance.flat]).all()
    for contour in estimate.contours:
        assert np.isfinite(contour.points).all()
        assert contour.sigma is None or (len(contour.sigma) == len(contour.points) and (contour.sigma >= 0).all())
    if estimate.state == State.LOST:
        assert not estimate.mask.any()
        assert estimate.contours == []


@every_tracker
def test_mask_contours_and_pose_describe_the_object(name, setup):
    run = follow(name, SCENE, **setup)
    assert mean_overlap(run) > 0.8
    estimate, truth = run[-1]
    assert_well_formed(estimate, (180, 240))
    assert estimate.state == State.TRACKING
    assert jaccard(coverage([c.points for c in estimate.contours], (180, 240)) > 0.5, estimate.mask) > 0.95
    rows, columns = np.nonzero(truth.labels == 1)
    assert (estimate.pose.x, estimate.pose.y) == pytest.approx((columns.mean(), rows.mean()), abs=3)
    assert (estimate.pose.vx, estimate.pose.vy) == pytest.approx(np.array([0.64 * 240, 0.16 * 180]) * 30 / 89, abs=20)


@every_tracker
def test_the_same_input_gives_the_same_output_also_from_a_reused_buffer(name, setup):
    tracker, buffer = create_tracker(name, **setup), SCENE[0].image.copy()
    tracker.start(buffer, SCENE[0].labels == 1)
    for expected, rendering in follow(name, SCENE[: 4 if setup else 5], **setup):
        buffer[:] = rendering.image
        assert np.array_equal(tracker.update(buffer).probability, expected.probability)


AWKWARD_MASKS = {
    "one pixel": np.s_[0:1, 0:1],
    "thin row": np.s_[-1:, :],
    "thin column": np.s_[:, 1:2],
    "at the border": np.s_[:9, -9:],
    "whole image": np.s_[:, :],
}


@pytest.mark.parametrize("name", tracker_names())
@pytest.mark.parametrize("where", AWKWARD_MASKS)
@settings(max_examples=3)
@given(
    shape=st.sampled_from([(48, 64), (2, 2), (5, 300), (200, 3)]),
    kinds=st.lists(st.sampled_from(["noise", "black", "white"]), min_size=4, max_size=4),
    channels=st.sampled_from([(3,), ()]),
    dt=st.sampled_from([1 / 30, 1e-9, 500.0]),
)
def test_awkward_masks_and_blank_frames_are_survived(name, where, shape, kinds, channels, dt):
    survive(create_tracker(name), where, shape, kinds, channels, dt)


@pytest.mark.parametrize("name", SEGMENTING)
@pytest.mark.parametrize(
    ("where", "shape", "channels", "dt"), [("one pixel", (5, 300), (), 1e-9), ("whole image", (48, 64), (3,), 500.0)]
)
def test_awkward_masks_and_blank_frames_are_survived_with_sam2(name, weights, where, shape, channels, dt):
    survive(create_tracker(name, model=weights, crop_size=160), where, shape, ["noise", "noise"], channels, dt)


def survive(tracker, where, shape, kinds, channels, dt):
    noise = np.random.default_rng(0).integers(0, 256, shape + channels, np.uint8)
    first, *rest = ({"noise": noise, "black": noise * 0, "white": noise | 255}[kind] for kind in kinds)
    mask = np.zeros(shape, bool)
    mask[AWKWARD_MASKS[where]] = True
    assert np.array_equal(tracker.start(first, mask).mask, mask)
    for image in (*rest, noise * 0):
        assert_well_formed(tracker.update(image, dt), shape)


def test_sixteen_bit_images_are_tracked_by_the_range_that_they_fill():
    frames = list(Scene("infrared", noise=10, shape=(180, 240)))[:8]
    tracker = create_tracker()
    tracker.start(frames[0].image.astype(np.uint16) + 29_000, frames[0].labels)
    for frame in frames[1:]:
        assert jaccard(tracker.update(frame.image.astype(np.uint16) + 29_000).mask, frame.labels > 0) > 0.85


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: t.update(None), "NumPy array"),
        (lambda t: t.update(np.zeros((0, 5), np.uint8)), "empty"),
        (lambda t: t.update(np.zeros((5, 5, 2), np.uint8)), "shape"),
        (lambda t: t.update(SCENE[1].image, 0), "dt"),
        (lambda t: t.update(SCENE[1].image, np.nan), "dt"),
        (lambda t: t.start(SCENE[1].image, SCENE[1].labels * 0), "empty"),
        (lambda t: create_tracker().update(SCENE[1].image), "call start"),
        (lambda t: create_tracker("pixelwize"), "did you mean 'pixelwise'"),
        (lambda t: create_tracker("pixelwise", process_nois=1), "did you mean 'process_noise'"),
        (lambda t: create_tracker("pixelwise", neighbours=5), "one of 0, 4, 8"),
        (lambda t: create_tracker("pixelwise", seed=1.5), "whole number"),
        (lambda t: create_tracker("pixelwise", seed=True), "whole number"),
    ],
)
def test_bad_input_is_refused_with_the_cause_and_the_target_is_kept(call, cause):
    tracker = create_tracker("pixelwise")
    tracker.start(SCENE[0].image, SCENE[0].labels == 1)
    with pytest.raises(InputError, match=cause):
        call(tracker)
    assert jaccard(tracker.update(SCENE[1].image).mask, SCENE[1].labels == 1) > 0.85


def test_every_public_name_exists():
    assert [getattr(contour_tracker, name).__name__ for name in contour_tracker.__all__] == contour_tracker.__all__
