"""The node among others: a detector, a lifecycle manager and a viewer, over real DDS."""

import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from contour_tracker.srv import AddTarget
from discs import BLUE, GREEN, RED, box_at, discs
from geometry_msgs.msg import Point, Point32, PointStamped, Polygon
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from support import message_mask
from vision_msgs.msg import Detection2D, Detection2DArray

from contour_tracker.io.compressed import decode_compressed
from contour_tracker.io.raw import decode_raw
from contour_tracker.ros.conversion import filled, image_message
from contour_tracker.ros.middleware import use_large_image_profile

BOTH = discs((RED, 40, 40), (GREEN, 180, 80))


def places(answer):
    return [(target.pose.x, target.pose.y) for target in answer.objects]


def near(*points):
    return [pytest.approx(point, abs=3) for point in points]


def test_a_slow_detector_starts_one_target_which_comes_out_with_its_class_and_pose_and_expires(start):
    rig = start({"detection_classes": ["red", "cup"], "target_depth": 2.0})
    node, out = rig.harness.node, rig.listen(Detection2DArray, "contour_tracker/detections")
    info = CameraInfo(k=[100.0, 0.0, 120.0, 0.0, 100.0, 60.0, 0.0, 0.0, 1.0])
    rig.connect(node.create_publisher(CameraInfo, "camera_info", 1)).publish(info)
    rig.harness.start([sys.executable, str(Path(__file__).with_name("detector.py"))])
    rig.harness.wait(lambda: rig.camera.get_subscription_count() == 2, "the detector")
    for x in range(30, 170, 7):  # in the detector's delay it moves by its own width
        answer = rig.show(discs((RED, x, 40), (GREEN, 200, 90)))
    rig.harness.wait(lambda: places(rig.show(discs((RED, x, 40), (GREEN, 200, 90)))) == near((x, 40)), "one target")
    for _ in range(8):
        answer = rig.show(discs((RED, x, 40), (GREEN, 200, 90)))
    assert places(answer) == near((x, 40))
    assert rig.process.log.count("started target_") == 1  # on a busy machine it may be lost once, and brought back

    rig.harness.wait(lambda: out and out[-1].header == answer.header, "the detections")
    ((detection,), (target,)) = out[-1].detections, answer.objects
    (result,), box = detection.results, detection.bbox
    assert (detection.id, result.hypothesis.class_id) == (target.id, "red")
    assert result.hypothesis.score == pytest.approx(target.confidence)
    assert (result.pose, result.pose.pose.position.z) == (target.pose.pose_3d, 2.0)
    sides = (box.center.position.x, box.center.position.y, box.size_x, box.size_y)
    assert sides == pytest.approx((x + 0.5, 40.5, 29, 29), abs=2)

    result.hypothesis.score = 0.9
    fractions = filled(Detection2D(results=[result]), {"bbox": {"size_x": 0.2, "size_y": 0.3}})
    rig.connect(node.create_publisher(Detection2DArray, "detections", 1)).publish(
        Detection2DArray(detections=[fractions])
    )
    rig.wait_for_log("fractions of the image")
    assert rig.set({"detection_timeout": 0.3}).successful
    rig.harness.wait(lambda: not rig.show(discs()).objects, "the target to expire")
    rig.wait_for_log(f"removed {target.id}")


def test_yolo_ross_own_messages_start_targets_and_another_type_is_named(start):
    yolo = pytest.importorskip("yolo_msgs.msg")
    rig = start({"detection_size": [480, 240]})
    node, out = rig.harness.node, rig.listen(Detection2DArray, "contour_tracker/detections")
    wrong = node.create_publisher(Polygon, "detections", 1)
    assert "geometry_msgs/msg/Polygon" in rig.wait_for_log("Cannot take detections")
    node.destroy_publisher(wrong)
    detector = rig.connect(node.create_publisher(yolo.DetectionArray, "detections", 1))
    bbox = {"center": {"position": {"x": 81.0, "y": 81.0}}, "size": {"x": 58.0, "y": 58.0}}
    cup = filled(yolo.Detection(class_id=41, class_name="cup", score=0.9, id="12"), {"bbox": bbox})
    detector.publish(yolo.DetectionArray(header=rig.show(BOTH).header, detections=[cup]))
    rig.wait_for_log("started 12")
    answer = rig.show(BOTH)
    assert places(answer) == near((40, 40))
    rig.harness.wait(lambda: out and out[-1].header == answer.header, "the detections")
    assert [(found.id, found.results[0].hypothesis.class_id) for found in out[-1].detections] == [("12", "cup")]


def test_the_node_answers_while_a_target_starts_or_a_model_loads(start, tmp_path):
    gate = tmp_path / "gate"
    script = (  # a node in which no target can start and no model can load while that file is there
        "import os, sys, time; from contour_tracker.ros import run; from contour_tracker.models import model\n"
        "from contour_tracker.tracking.track import Track\n"
        "def gated(work):\n"
        "    def slowly(*arguments, **options):\n"
        f"        while os.path.exists({str(gate)!r}): time.sleep(0.01)\n"
        "        return work(*arguments, **options)\n"
        "    return slowly\n"
        "Track.__init__, model.open_model = gated(Track.__init__), gated(model.open_model)\n"
        "sys.exit(run('tracker_node'))"
    )
    rig = start({"initial_box": list(box_at(180, 80))}, executable=[sys.executable, "-c", script])
    gate.touch()
    rig.camera.publish(image_message(BOTH, first := rig.header()))
    rig.harness.wait(lambda: rig.report()["received frames"] == "1", "the first frame")
    rig.camera.publish(image_message(BOTH, second := rig.header()))
    assert (rig.remove("nothing").success, rig.answers) == (False, [])
    gate.unlink()
    rig.harness.wait(lambda: len(rig.answers) == 2, "both answers")
    assert [(answer.header, places(answer)) for answer in rig.answers] == [
        (h, near((180, 80))) for h in (first, second)
    ]

    assert "target_1 goes on as it was" in rig.add(box_at(900, 80), id="target_1").message
    assert rig.set({"threads": 1}).successful
    gate.touch()
    clients = {client.srv_type: client for client in rig.harness.node.clients}
    box = dict(zip(("x_offset", "y_offset", "width", "height"), box_at(40, 40), strict=True))
    call = clients[AddTarget].call_async(filled(AddTarget.Request(id="red", stamp=second.stamp), {"box": box}))
    change = SetParametersAtomically.Request(parameters=[Parameter("model", value="none").to_parameter_msg()])
    loading = clients[SetParametersAtomically].call_async(change)
    for step in range(1, 11):
        answer = rig.show(discs((RED, 40 + 5 * step, 40), (GREEN, 180 - 2 * step, 80)))
    assert (places(answer), call.done(), loading.done()) == (near((160, 80)), False, False)
    gate.unlink()
    rig.harness.wait(lambda: call.done() and loading.done(), "the services' answers")
    assert (call.result().success, call.result().id, call.result().message) == (True, "red", "started red")
    assert loading.result().result.successful
    assert places(rig.show(discs((RED, 95, 40), (GREEN, 158, 80)))) == near((158, 80), (95, 40))


def test_an_inactive_node_listens_to_nothing_and_keeps_its_targets_and_an_impossible_transition_is_answered(start):
    script = (  # a node whose rclpy raises for an impossible transition, as Jazzy's does
        "import sys; from contour_tracker.ros import run; from rclpy.lifecycle import LifecycleNodeMixin as Mixin\n"
        "change = Mixin._LifecycleNodeMixin__change_state\n"
        "def strictly(node, number):\n"
        "    possible = [transition[0] for transition in node._state_machine.available_transitions]\n"
        "    if number not in possible: node._state_machine.trigger_transition_by_id(number, True)\n"
        "    return change(node, number)\n"
        "Mixin._LifecycleNodeMixin__change_state = strictly; sys.exit(run('tracker_node'))"
    )
    rig = start({"initial_box": list(box_at(40, 40))}, executable=[sys.executable, "-c", script])
    rig.harness.wait(lambda: rig.camera.topic_name in rig.topics(subscribed=True), "the node's subscriptions")
    rig.show(BOTH)
    assert not rig.transition(Transition.TRANSITION_CONFIGURE)
    rig.wait_for_log("Refused the transition 1")
    assert rig.transition("deactivate")
    rig.harness.wait(lambda: not rig.topics(subscribed=True), "the node to unsubscribe")
    assert rig.add(box_at(150, 80), id="green").message == "green starts when its image comes"
    report = rig.report()
    assert (report["message"], report["target target_1"], report["target green"]) == ("inactive", "TRACKING", "WAITING")

    assert rig.transition("activate")
    rig.connect(rig.camera)
    moved = discs((RED, 44, 40), (GREEN, 150, 80))
    rig.harness.wait(lambda: len(rig.show(moved).objects) == 2, "both targets")
    assert places(rig.answers[-1]) == near((44, 40), (150, 80))

    assert all(map(rig.transition, ("deactivate", "cleanup", "configure")))
    rig.harness.wait(lambda: not rig.camera.get_subscription_count(), "the node to unsubscribe")
    assert rig.transition("activate")
    rig.connect(rig.camera)
    assert places(rig.show(BOTH)) == near((40, 40))
    assert rig.transition("shutdown")
    assert (rig.process.stop(), "fault" in rig.process.log) == (0, False)


def test_without_autostart_it_waits_and_a_missing_model_is_said_once(harness, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    process = harness.start("tracker_node", {"autostart": False, "model": str(tmp_path / "nowhere")})
    assert harness.call(GetState, "contour_tracker/get_state", GetState.Request()).current_state.label == "unconfigured"
    assert not harness.node.count_subscribers(f"{harness.namespace}/image")
    (error,), (warning,) = ([line for line in process.log.splitlines() if kind in line] for kind in ("ERROR", "WARN"))
    assert "nowhere does not exist" in error
    assert "contour_tracker]: recognising by colour alone" in warning


def test_one_click_starts_a_target_in_three_ways_and_a_viewer_gets_jpeg(start):
    rig = start({"initial_point": [40, 40]})
    jpegs = rig.listen(CompressedImage, "contour_tracker/overlay/compressed")
    clicks = rig.connect(rig.harness.node.create_publisher(PointStamped, "contour_tracker/click", 10))
    old = rig.show(discs((RED, 40, 40), (GREEN, 120, 80), (RED, 200, 30))).header
    for step in range(1, 9):
        rig.show(image := discs((RED, 40, 40), (GREEN, 120 + 5 * step, 80), (RED, 200, 30)))
    clicks.publish(PointStamped(header=old, point=Point(x=120.0, y=80.0)))
    rig.wait_for_log("started target_2")
    assert rig.add(polygon=Polygon(points=[Point32(x=200.0, y=30.0)])).success
    clicks.publish(PointStamped(point=Point(x=999.0, y=80.0)))
    assert "outside the 240 x 120 image" in rig.wait_for_log("Refused the click")
    overlays = rig.listen(Image, "contour_tracker/overlay")
    answer = rig.show(image)
    assert places(answer) == near((40, 40), (160, 80), (200, 30))
    rig.harness.wait(lambda: overlays and jpegs and jpegs[-1].header == answer.header, "the overlays")
    jpeg = decode_compressed(jpegs[-1]).astype(int)
    assert np.abs(jpeg - decode_raw(overlays[-1])).mean() < np.abs(jpeg - image).mean() / 1.5


def test_a_mask_is_corrected_by_the_service_and_by_clicks_and_a_click_on_it_makes_no_duplicate(start):
    rig, pair = start({"initial_box": list(box_at(60, 60))}), discs((RED, 60, 60), (BLUE, 86, 60))
    start_clicks, corrections = (
        rig.connect(rig.harness.node.create_publisher(PointStamped, f"contour_tracker/{name}", 10))
        for name in ("click", "correct")
    )

    def covers():
        answer = rig.show(pair)
        assert [target.id for target in answer.objects] == ["target_1"]
        return message_mask(answer)[60, [56, 90]].tolist()

    assert covers() == [True, False]
    response = rig.correct("target_1", [(90, 60)], stamp=rig.answers[-1].header.stamp)
    assert (response.success, response.id, response.message) == (True, "target_1", "corrected target_1")
    for cause, refused in {
        "no target 'cup'": rig.correct("cup", [(9, 9)]),
        "no click": rig.correct("target_1"),
    }.items():
        assert (refused.success, cause in refused.message) == (False, True)
    assert covers() == [True, True]
    start_clicks.publish(PointStamped(point=Point(x=90.0, y=60.0)))
    assert "it is on target_1" in rig.wait_for_log("Refused the click")
    corrections.publish(PointStamped(point=Point(x=90.0, y=60.0)))
    rig.harness.wait(lambda: rig.process.log.count("corrected target_1") == 2, "the correction")
    assert covers() == [True, False]


def test_the_real_models_are_loaded_live_and_follow_a_target_and_a_damaged_one_is_refused(start, weights, tmp_path):
    rig = start({"initial_box": list(box_at(40, 40))})
    rig.show(BOTH)
    (tmp_path / "model.safetensors").write_bytes(b"half a download")
    assert "is damaged" in rig.set({"model": str(tmp_path)}).reason
    assert "has no SAM 2" in rig.set({"fusion.segmentation": "sam2"}).reason
    assert [rig.report()[part] for part in ("recogniser", "segmenter")] == ["colour", "learned"]
    assert rig.set(
        {"model": str(weights), "model_budget": 2, "frame_budget": 10, "fusion.segmentation": "sam2"}
    ).successful
    assert rig.add(box_at(180, 80)).success
    for step in range(1, 3):
        answer = rig.show(discs((RED, 40 + 3 * step, 40), (GREEN, 180 - 3 * step, 80)))
    assert places(answer) == near((46, 40), (174, 80))
    report = rig.report()
    assert (report["recogniser"], report["segmenter"]) == ("dinov2-small", "sam2.1-tiny")
    assert rig.set({"model": "none", "fusion.segmentation": "auto"}).successful
    assert (rig.process.stop(), "ERROR" in rig.process.log) == (0, False)


@pytest.mark.parametrize("obstacle", ["", "transports", "own file", "small shared memory"])
def test_our_dds_profile_applies_only_where_it_fits_and_nothing_was_chosen(obstacle, monkeypatch, tmp_path):
    environment = {"AMENT_PREFIX_PATH": os.environ["AMENT_PREFIX_PATH"]}
    if obstacle == "transports":
        environment["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"
    if obstacle == "own file":
        (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").touch()
    free = 64 << 20 if obstacle == "small shared memory" else 1 << 30
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.chdir(tmp_path)
    use_large_image_profile()
    assert any(value.endswith("fastdds.xml") for value in environment.values()) == (not obstacle)
