"""The localiser on the generated RGB-D scene, with true masks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from messages import camera_info
from scipy.spatial.transform import Rotation

from contour_tracker import InputError, State
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.transform_tree import NotYetError
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.body import Body
from contour_tracker.spatial.localiser import Localiser, Options
from contour_tracker.spatial.registration import DepthImage
from contour_tracker.spatial.rigid.tracker import RigidTracker
from contour_tracker.spatial.sensors import Calibration, ImageHeader
from contour_tracker.tracking.snapshot import Tracked
from tools.experiments.solids import exact_estimate

CARTON, BLOCK, DT = 1, 3, 1 / 15
BOTH_MODELS = pytest.mark.parametrize("model", ["surface", "rigid"])


@cache
def scene():
    return list(Scene("tabletop", frames=30, shape=(240, 320)))


class Stream:
    """Sensors that serve the scene, and one target in it. A frame's stamp is its number plus one."""

    depth_source, why_no_depth, has_info = "depth", "", True

    def __init__(self, label, **options):
        self.label, self.body, self.warnings, self.tf_until = label, Body(), [], np.inf
        self.localiser = Localiser(self, lambda text, kind: self.warnings.append(text))
        self.options = Options(target_frame="world")
        self.set(**options)

    def set(self, **options):
        self.options = self.options._replace(**options)
        self.localiser.configure(self.options)

    def calibration(self, header):
        if not self.has_info:
            raise InputError("no CameraInfo")
        return Calibration(camera_info(width=320, height=240, k=scene()[0].space.camera_matrix.ravel()), "info", False)

    def depth(self, header):
        return DepthImage(scene()[header.stamp_ns - 1].space.depth, "optical"), 0.0

    def lookup(self, target, source, stamp_ns):
        if stamp_ns - 1 > self.tf_until:
            raise NotYetError("TF is late")
        transform = scene()[stamp_ns - 1 if stamp_ns else self.tf_until].space.camera_pose.copy()
        transform[0, 3] += target == "map"
        return transform

    def locate(self, number, state=State.TRACKING, mask_of=None):
        """A target that is not TRACKING has no mask, unless it is given that of another object."""
        estimate = replace(exact_estimate(scene()[number].labels == (mask_of or self.label)), state=state)
        if state is not State.TRACKING and not mask_of:
            estimate = replace(estimate, pose=exact_estimate(scene()[0].labels == self.label).pose, _belief=None)
        target = Tracked("it", self.label, estimate, body=self.body)
        return self.localiser.locate(header_of(number), scene()[number].image, [target], DT)

    def place(self, number, state=State.TRACKING, mask_of=None):
        placed = self.localiser.place(self.locate(number, state, mask_of))
        return placed.poses.get("it"), placed.boxes.get("it")


def header_of(number):
    return ImageHeader("optical", number + 1, number + 1)


def degrees(first, second):
    return np.degrees(Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).magnitude())


def test_the_rigid_frame_and_its_box_turn_with_an_object_in_a_gripper():
    stream = Stream(CARTON, pose_model="rigid")
    (first, _), *_, (last, box) = (stream.place(number) for number in range(30))
    truths = [scene()[number].space.poses[CARTON] for number in (0, -1)]
    expected = truths[1] @ np.linalg.inv(truths[0]) @ first.matrix
    assert degrees(first.matrix, expected) > 140
    assert degrees(last.matrix, expected) < 5
    assert last.position == pytest.approx(expected[:3, 3], abs=0.005)
    assert np.sort(box.size) == pytest.approx([0.06, 0.11, 0.15], abs=0.015)
    assert box.centre == pytest.approx(truths[1][:3, 3], abs=0.01)
    assert stream.warnings == []


@BOTH_MODELS
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("seen", [1, 10])
def test_a_hidden_still_object_stays_where_it_is_while_the_camera_moves(model, lag, seen):
    stream = Stream(BLOCK, pose_model=model)
    *_, (last, last_box) = (stream.place(number) for number in range(seen))
    for number in range(seen, 25):
        stream.tf_until = max(number - lag, 0)
        located = stream.locate(number, State.OCCLUDED)
        if lag:
            with pytest.raises(NotYetError):
                stream.localiser.place(located, may_wait=True)
        stream.tf_until = number
        placed = stream.localiser.place(located)
    pose, box = placed.poses["it"], placed.boxes["it"]
    assert (pose.position, box.centre) == (
        pytest.approx(last.position, abs=0.002),
        pytest.approx(last_box.centre, abs=0.002),
    )
    assert degrees(pose.matrix, last.matrix) < 1
    assert np.trace(pose.covariance[:3, :3]) > 4 * np.trace(last.covariance[:3, :3])
    own = moved(last.position, np.linalg.inv(scene()[24 - lag].space.camera_pose))
    assert located.locations["it"].pose.position == pytest.approx(own, abs=0.002)


def test_a_hidden_object_of_which_a_part_shows_elsewhere_is_not_kept_in_its_place():
    stream = Stream(BLOCK)
    *_, (last, _) = (stream.place(number) for number in range(5))
    pose, box = stream.place(5, State.OCCLUDED, mask_of=2)
    shift = pose.position - last.position
    assert np.linalg.norm(shift) > 0.2
    assert shift @ np.linalg.solve(box.covariance[:3, :3], shift) < 4


@BOTH_MODELS
def test_a_still_object_is_expected_where_it_will_appear_from_its_first_frame_on(model):
    stream = Stream(BLOCK, pose_model=model)
    assert stream.localiser.places(header_of(0), (240, 320)) == {}
    stream.place(0)
    pixel = stream.localiser.places(header_of(29), (240, 320))["it"]
    assert pixel == pytest.approx(np.argwhere(scene()[29].labels == BLOCK).mean(axis=0)[::-1], abs=8)
    stream.set(target_frame="map")
    assert stream.localiser.places(header_of(29), (240, 320)) == {}


def test_the_rigid_frame_outlasts_a_change_of_model_and_of_target_frame_and_can_be_restored():
    stream = Stream(BLOCK, pose_model="rigid")
    first, _ = stream.place(0)
    stream.set(pose_model="surface")
    assert np.linalg.norm(stream.place(1)[0].position - first.position) > 0.01
    stream.set(pose_model="rigid", target_frame="map")
    *_, (moved_on, _) = (stream.place(number) for number in range(2, 6))
    assert moved_on.position - (1, 0, 0) == pytest.approx(first.position, abs=0.003)
    assert degrees(moved_on.matrix, first.matrix) < 3

    later = Stream(BLOCK, pose_model="rigid")
    later.body.rigid = RigidTracker(stream.body.rigid.stored())
    *_, (restored, _) = (later.place(number) for number in range(6, 12))
    assert restored.position == pytest.approx(first.position, abs=0.005)
    assert degrees(restored.matrix, first.matrix) < 5


def test_a_lost_object_is_out_of_view_only_if_the_camera_has_turned_away_from_its_place():
    stream = Stream(BLOCK)
    stream.place(0)
    assert not stream.locate(1, State.LOST).out_of_view
    aside = np.eye(4)
    aside[0, 3] = -0.3
    stream.lookup = lambda *_: scene()[0].space.camera_pose @ aside
    located = stream.locate(2, State.LOST)
    assert (located.out_of_view, located.locations) == ({"it"}, {})


def test_the_rigid_model_says_all_that_it_lacks_and_starts_once_that_comes():
    stream = Stream(BLOCK, pose_model="rigid", target_depth=1.0)
    stream.why_no_depth, stream.has_info = "none has come", False
    assert stream.place(0) == (None, None)
    lacks_depth, lacks_info = stream.warnings
    assert "rigid needs depth, but none has come; target_depth" in lacks_depth
    assert "no CameraInfo" in lacks_info
    stream.has_info = True
    assert stream.place(1) == (None, None)
    stream.why_no_depth = ""
    assert stream.place(2)[1].centre == pytest.approx(scene()[2].space.poses[BLOCK][:3, 3], abs=0.01)


def test_an_object_that_bends_is_named_in_a_warning(monkeypatch):
    update, stream = RigidTracker.update, Stream(BLOCK, pose_model="rigid")
    monkeypatch.setattr(RigidTracker, "update", lambda *given: replace(update(*given), is_rigid=False))
    stream.place(0)
    assert [text.startswith("it is not rigid") for text in stream.warnings] == [True]


def test_a_fault_costs_one_pose_and_is_reported(monkeypatch):
    stream = Stream(BLOCK, pose_model="rigid")
    with monkeypatch.context() as patch:
        patch.setattr(RigidTracker, "update", lambda *_: 1 / 0)
        assert stream.place(0) == (None, None)
    assert "ZeroDivisionError" in stream.warnings[0]
    assert stream.place(1)[0] is not None
