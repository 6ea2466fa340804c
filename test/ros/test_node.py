"""The node's topics, services and parameters, over real DDS."""

import os
import signal
import subprocess
import sys
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
from contour_tracker.msg import TrackedObject, TrackedObjectArray
from geometry_msgs.msg import Point, Point32, Polygon
from rcl_interfaces.srv import DescribeParameters, GetParameters
from sensor_msgs.msg import Image
from support import message_mask

from contour_tracker import Box, State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from contour_tracker.io.raw import decode_raw
from contour_tracker.io.stamps import from_time
from contour_tracker.tracking.settings import all_specs

ROOT = Path(__file__).parents[2]
SCENE = list(islice(Scene("crossing", frames=60, shape=(180, 240)), 13))
BOX = Box.bounding(SCENE[0].labels == 1)


def overlap(answer, number, label=1, index=0):
    return jaccard(message_mask(answer, index), SCENE[number].labels == label)


def value_of(rig, name):
    request = GetParameters.Request(names=[name])
    return rig.harness.call(GetParameters, "contour_tracker/get_parameters", request).values[0]


def test_a_davis_sequence_played_to_the_node_gives_the_librarys_masks(harness, davis):
    folder, first = davis / "JPEGImages" / "rollerblade", image_files(davis / "Annotations" / "rollerblade")[0]
    answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
    node = harness.start("tracker_node", {"initial_mask": str(first), "model": "none"})
    harness.greet()
    player = harness.start("player", {"input": str(folder), "lockstep": True})
    images = [read_image(path) for path in image_files(folder)]
    harness.wait(lambda: len(answers) == len(images) and not player.running, "every frame")
    tracker = create_tracker(model="none")
    expected = [tracker.start(images[0], read_labels(first)), *(tracker.update(image) for image in images[1:])]
    for answer, estimate in zip(answers, expected, strict=True):
        assert np.array_equal(message_mask(answer), estimate.mask)
    assert (player.stop(), node.stop(signal.SIGINT)) == (0, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_both_nodes_quietly_in_mid_stream(harness, number):
    answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
    parameters = {"initial_box": "60,140,120,90", "image_transport": "compressed", "model": "none"}
    node = harness.start("tracker_node", parameters)
    player = harness.start("player", {"input": "clutter", "loop": True, "image_transport": "compressed"})
    harness.wait(lambda: len(answers) > 3, "some answers")
    for process in (node, player):
        assert process.stop(number) == 0
        assert "Traceback" not in process.log
        assert "ERROR" not in process.log


def test_the_outputs_carry_the_images_header_and_agree_with_the_library(start):
    rig = start({"initial_box": list(BOX)})
    labels, overlays = (rig.listen(Image, f"contour_tracker/{name}") for name in ("labels", "overlay"))
    tracker = create_tracker(model="none")
    for number, rendering in enumerate(SCENE[:5]):
        answer = rig.show(rendering.image, 10**9 + number * 100_000_000)
        estimate = tracker.update(rendering.image, 0.1) if number else tracker.start(rendering.image, BOX)
    rig.harness.wait(lambda: len(labels) == len(overlays) == 5, "the images")
    (target,) = answer.objects
    assert labels[-1].header == overlays[-1].header == answer.header
    assert (labels[-1].encoding, overlays[-1].encoding) == ("mono8", "bgr8")
    assert np.array_equal(decode_raw(labels[-1]), target.label * estimate.mask)
    assert (decode_raw(overlays[-1]) != SCENE[4].image).any(axis=2)[estimate.mask].mean() > 0.9
    assert overlap(answer, 4) > 0.85
    assert (target.state, target.confidence) == (estimate.state, pytest.approx(estimate.confidence))
    assert np.column_stack([target.contours[0].x, target.contours[0].y]) == pytest.approx(estimate.contours[0].points)
    assert list(target.contours[0].sigma) == pytest.approx(estimate.contours[0].sigma)
    assert (target.pose.x, target.pose.vx, target.pose.has_3d) == (estimate.pose.x, estimate.pose.vx, False)
    assert [getattr(TrackedObject, state.name) for state in State] == list(State)


def test_targets_from_a_mask_and_a_polygon_are_followed_and_removed(rig):
    assert rig.show(SCENE[0].image).objects == []
    assert rig.add(mask=SCENE[0].labels == 1, id="red").id == "red"
    generated = rig.add(polygon=Polygon(points=[Point32(x=x, y=y) for x, y in SCENE[0].outlines[2].tolist()])).id
    for rendering in SCENE[1:6]:
        answer = rig.show(rendering.image)
        assert not (message_mask(answer, 0) & message_mask(answer, 1)).any()
    assert [target.id for target in answer.objects] == ["red", generated]
    assert min(overlap(answer, 5, 1, 0), overlap(answer, 5, 2, 1)) > 0.8

    assert rig.remove("red").success
    assert not rig.remove("red").success
    assert [target.id for target in rig.show(SCENE[6].image).objects] == [generated]
    assert rig.remove().success
    assert rig.show(SCENE[6].image).objects == []


def test_prompts_that_are_early_late_or_bad(start):
    rig = start({"history_seconds": 0.2})
    assert rig.add(BOX, id="early").success
    stamps = [rig.show(rendering.image).header.stamp for rendering in SCENE[:10]]
    assert rig.add(mask=SCENE[6].labels == 2, stamp=stamps[6]).success
    refusals = {
        "older than the buffer": rig.add(BOX, id="early", stamp=stamps[1]),
        "outside the 240 x 180 image": rig.add(Box(300, 10, 20, 20), id="early"),
        "is empty": rig.add(Box(10, 10, 0, 20)),
        "has none": rig.add(),
        "box and mask": rig.add(BOX, SCENE[0].labels),
        "the mask is 5 x 4": rig.add(mask=np.ones((4, 5))),
    }
    for cause, response in refusals.items():
        assert not response.success
        assert cause in response.message
    answer = rig.show(SCENE[10].image)
    assert len(answer.objects) == 2
    assert min(overlap(answer, 10, 1, 0), overlap(answer, 10, 2, 1)) > 0.8


def test_two_clicks_start_a_target(start):
    rig = start(arguments=["-r", "image:=camera/image_raw"], topic="camera/image_raw")
    rig.show(SCENE[0].image)
    clicks = rig.connect(rig.harness.node.create_publisher(Point, "camera/image_raw_mouse_left", 10))
    for x, y in ((BOX.x + BOX.width, BOX.y), (BOX.x, BOX.y + BOX.height)):
        clicks.publish(Point(x=float(x), y=float(y)))
    rig.wait_for_log("started")
    assert overlap(rig.show(SCENE[1].image), 1) > 0.85


def test_every_parameter_is_described_and_the_shipped_file_loads_in_a_namespace(start, tmp_path):
    text = (ROOT / "config" / "tracker.yaml").read_text()
    (tmp_path / "p.yaml").write_text(text.replace("target_depth: 0.0", "target_depth: 3"))
    rig, specs = start(arguments=["--params-file", str(tmp_path / "p.yaml")]), all_specs()
    assert value_of(rig, "target_depth").integer_value == 3
    assert "ERROR" not in rig.process.log
    request = DescribeParameters.Request(names=list(specs))
    described = rig.harness.call(DescribeParameters, "contour_tracker/describe_parameters", request).descriptors
    for spec, descriptor in zip(specs.values(), described, strict=True):
        assert descriptor.description.startswith(spec.meaning)
        if spec.limits:
            (limits,) = (*descriptor.floating_point_range, *descriptor.integer_range)
            assert (limits.from_value, limits.to_value) == spec.limits


def test_parameters_change_live_and_bad_ones_change_nothing(start, tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(SCENE[0].labels == 1))
    rig = start(
        {"initial_mask": str(tmp_path / "mask.png"), "pixelwise.gain": 7.0, "trakcer": "bayes", "initial_box": []}
    )
    assert "from 0 to 1" in rig.wait_for_log("pixelwise.gain")
    assert "did you mean 'tracker'" in rig.wait_for_log("trakcer")
    for rendering in SCENE[:10]:
        answer = rig.show(rendering.image)
    assert len(answer.objects[0].contours[0].sigma)

    assert rig.set(
        {"tracker": "pixelwise", "pixelwise.segmentation": "mixture", "pixelwise.process_noise": 1}
    ).successful
    answer = rig.show(SCENE[10].image)
    assert not len(answer.objects[0].contours[0].sigma)
    assert overlap(answer, 10) > 0.85
    detail = len(answer.objects[0].contours[0].x)
    assert rig.set({"pixelwise.window_cells": 1500}).successful
    assert len(rig.show(SCENE[11].image).objects[0].contours[0].x) < 0.7 * detail

    bad = {"tracker": "magic", "pixelwise.gain": 2.0, "pixelwise.seed": "x", "initial_box": [900, 900, 5, 5]}
    for name, value in bad.items():
        result = rig.set({"target_size": 0.5, name: value})
        assert not result.successful
        assert name.removeprefix("initial_") in result.reason
    assert "did you mean 'pixelwise.gain'" in rig.set({"pixelwise.gian": 0.5}).reason
    assert (value_of(rig, "tracker").string_value, value_of(rig, "target_size").double_value) == ("pixelwise", 0)

    for _ in range(2):
        assert rig.set({"initial_box": list(Box.bounding(SCENE[11].labels == 2))}).successful
    rig.harness.wait(lambda: len(rig.show(SCENE[11].image).objects) > 1, "the new target")
    answer = rig.show(SCENE[12].image)
    assert len(answer.objects) == 2
    assert min(overlap(answer, 12, 1, 0), overlap(answer, 12, 2, 1)) > 0.8


def test_the_player_keeps_a_bags_pace_and_frame_id_and_loops_forward_in_time(harness, tmp_path):
    from contour_tracker.io.bags.writer import BagWriter

    bag = BagWriter(tmp_path / "bag")
    for number, rendering in enumerate(SCENE[:3]):
        bag.write_image("/left", rendering.image, 10**9 + number * 50_000_000, "left_optical")
    bag.close()
    images = harness.listen(Image, "image")
    harness.start("player", {"input": str(tmp_path / "bag"), "loop": True})
    harness.wait(lambda: len(images) >= 5, "a second round")
    assert np.diff([from_time(image.header.stamp) for image in images[:5]]).tolist() == [50_000_000] * 4
    assert images[4].header.frame_id == "left_optical"
    assert np.array_equal(decode_raw(images[4]), SCENE[1].image)


def test_the_player_refuses_a_missing_input_in_one_line(harness):
    player = harness.start("player", {"input": "nowhere.mp4"})
    harness.wait(lambda: not player.running, "the player to end")
    (line,) = player.log.splitlines()
    assert (player.stop(), "does not exist" in line) == (2, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("    tracker: bayes  # réglé", "line 3 is not UTF-8"), ("\ttracker: bayes", "line 3 is not valid YAML")],
)
def test_a_parameter_file_that_ros_refuses_is_explained(harness, tmp_path, line, cause):
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters:\n{line}\n", encoding="cp1252")
    node = harness.start("tracker_node", None, "--params-file", str(tmp_path / "p.yaml"))
    harness.wait(lambda: not node.running, "the node to end")
    assert (node.stop(), cause in node.log) == (2, True)


def test_the_demo_ends_by_itself_with_a_score_and_a_video():
    variables = {name: value for name, value in os.environ.items() if name not in ("INPUT", "TRACKER")}
    done = subprocess.run([sys.executable, "-m", "tools.demo"], cwd=ROOT, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.partition(" J ")[2].split()[0]) > 0.8
    assert Path(done.stdout.partition("Overlay video: ")[2].strip()).stat().st_size > 10_000
