"""The node's inputs as robots give them: absent, stopping, and TF in any QoS and at any rate."""

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from discs import RED, box_at, discs
from geometry_msgs.msg import PoseStamped, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from contour_tracker import InputError
from contour_tracker.io.stamps import SECOND, to_time
from contour_tracker.ros.conversion import filled, image_message
from contour_tracker.ros.subscriptions import Inboxes
from contour_tracker.ros.transforms import Transforms

IMAGE = discs((RED, 120, 60))
INFO = CameraInfo(k=[100.0, 0.0, 120.0, 0.0, 100.0, 60.0, 0.0, 0.0, 1.0])
OWN_TF = ("-r", "/tf:=tf", "-r", "/tf_static:=tf_static")


def tf(parent, child, x, stamp_ns=0):
    fields = {"header": {"frame_id": parent, "stamp": to_time(stamp_ns)}, "transform": {"translation": {"x": float(x)}}}
    return TFMessage(transforms=[filled(TransformStamped(child_frame_id=child), fields)])


def test_each_input_that_is_expected_and_absent_is_warned_of_until_it_comes_and_when_it_stops(start):
    rig = start({"target_frame": "odom"}, [*OWN_TF, "-r", "depth:=tof/depth", "-r", "detections:=yolo/boxes"])
    node, reports = rig.harness.node, rig.listen(DiagnosticArray, "/diagnostics")
    elsewhere = node.create_publisher(Image, "tof/depth_raw", 1)
    sends = {}

    def problems_become(*names):
        """Plays the camera and `sends` until just these statuses warn, and returns all the messages."""
        found = {}

        def play():
            header = rig.show(IMAGE, rig.stamp_ns + SECOND // 5).header
            for send in sends.values():
                send(header)
            rig.harness.spin(0.1)
            ours = [r.status for r in reports if r.status[0].name.startswith(rig.harness.namespace[1:])]
            found.update({status.name.partition(": ")[2]: status for status in (ours[-1] if ours else ())})
            return found and {name for name, s in found.items() if s.level != DiagnosticStatus.OK} == set(names)

        rig.harness.wait(play, f"warnings of just {names}")
        return {name: status.message for name, status in found.items()}

    said = problems_become("tracking", "camera_info", "depth", "detections", "tf")
    assert said["tracking"] == "check camera_info; check depth; check detections; check tf"
    assert (said["image"], said["depth/camera_info"]) == ("ok", "not used")
    assert said["tf"] == "TF does not join eye to odom, as it has no frame eye or odom"
    assert f"`depth` to: {elsewhere.topic_name}." in rig.wait_for_log("No depth message has come")
    for text in ("No camera_info message has come", "No detections message has come", "target_frame odom"):
        assert "Nothing publishes" in rig.wait_for_log(text)

    infos, depths, links = (
        rig.connect(node.create_publisher(kind, topic, 10))
        for kind, topic in ((CameraInfo, "camera_info"), (Image, "tof/depth"), (TFMessage, "tf"))
    )
    infos.publish(INFO)
    sends["depth"] = lambda header: depths.publish(image_message(np.ones(IMAGE.shape[:2], np.uint16), header))
    sends["tf"] = lambda _: links.publish(tf("odom", "eye", 0, rig.stamp_ns))
    problems_become("tracking", "detections")
    sends.clear()
    said = problems_become("tracking", "detections", "depth", "tf")
    assert ("have stopped" in said["depth"], "TF from odom to eye ends" in said["tf"]) == (True, True)
    assert rig.process.log.count("No detections") == 1


def test_best_effort_tf_and_static_tf_that_is_not_latched_give_poses(start):
    rig = start({"target_frame": "odom", "target_depth": 2.0, "initial_box": list(box_at(120, 60))}, OWN_TF)
    node, poses = rig.harness.node, rig.listen(PoseStamped, "contour_tracker/pose")
    latched = node.create_publisher(
        TFMessage, "tf_static", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    latched.publish(tf("base", "mast", 10))
    plain = node.create_publisher(TFMessage, "tf_static", 1)
    moving = node.create_publisher(TFMessage, "tf", QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT))
    rig.connect(node.create_publisher(CameraInfo, "camera_info", 1)).publish(INFO)

    def drive():
        rig.show(IMAGE)
        plain.publish(tf("mast", "eye", 100))
        moving.publish(tf("odom", "base", 1, rig.stamp_ns))
        return poses

    rig.harness.wait(drive, "a pose in odom")
    assert poses[-1].pose.position.x == pytest.approx(111, abs=0.05)


@pytest.mark.parametrize("queue", [None, 50], ids=["queued", "overflowing"])
def test_tf_that_comes_during_a_stall_is_kept_or_else_not_interpolated_across(harness, monkeypatch, queue):
    if queue:
        monkeypatch.setattr("contour_tracker.ros.transforms._QUEUE", queue)
    arguments = ["--ros-args", *OWN_TF]
    node = rclpy.create_node("stalled", context=harness.node.context, namespace=harness.namespace, cli_args=arguments)
    harness.callback(node.destroy_node)
    (inboxes := Inboxes(node)).open()
    (transforms := Transforms(node, inboxes)).poll()
    publisher = harness.node.create_publisher(TFMessage, "tf", 1000)

    def knows(step):
        try:
            return transforms.lookup("odom", "base", SECOND + step * SECOND // 500)[0, 3] == step**2
        except InputError:
            return False

    harness.wait(lambda: publisher.publish(tf("odom", "base", 0, SECOND)) or knows(0), "the first transform")
    for step in range(1, 1001):  # two seconds at 500 Hz, in which nothing is looked up
        publisher.publish(tf("odom", "base", step**2, SECOND + step * SECOND // 500))
    harness.settle()
    harness.wait(lambda: knows(1000), "the last transform")
    if queue:
        with pytest.raises(InputError, match="messages were lost"):
            transforms.lookup("odom", "base", 2 * SECOND)
    else:
        assert all(map(knows, range(1, 1000, 37)))
