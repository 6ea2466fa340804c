"""The 3D pose, over real DDS."""

import numpy as np
from geometry_msgs.msg import PoseStamped
from messages import K, compressed, raw, rendered_plate
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from contour_tracker import Box, State
from tools.rig import TICK

CENTRE = np.array([0.3, -0.2, 2.0])
TILT = Rotation.from_euler("zy", [0.4, 0.5])
IMAGE, DEPTH, MASK = rendered_plate(CENTRE, TILT.as_matrix(), K, (480, 640))
TRACKING = {"initial_box": list(Box.bounding(MASK).grown(4))}


def calibrate(rig):
    """Sends one CameraInfo, with a stamp that matches no image."""
    rig.connect(rig.harness.node.create_publisher(CameraInfo, "camera_info", 1)).publish(
        CameraInfo(width=640, height=480, k=K.ravel())
    )
    rig.harness.settle()


def show_with_depth(rig, publisher, plain, lag_ns=0):
    message = rig.as_message(plain, publisher.msg_type)
    publisher.publish(message)
    rig.harness.settle()
    return rig.show(IMAGE, rig.stamp_ns + lag_ns)


def error(pose):
    position = pose.pose_3d.pose.position
    return np.linalg.norm((position.x, position.y, position.z) - CENTRE) / np.linalg.norm(CENTRE)


def test_a_rendered_scene_gives_its_position_within_two_percent_on_every_output(start):
    rig = start(TRACKING)
    transforms, poses = rig.listen(TFMessage, "/tf"), rig.listen(PoseStamped, "contour_tracker/pose")
    markers = rig.listen(MarkerArray, "contour_tracker/markers")
    depth = rig.connect(rig.harness.node.create_publisher(Image, "depth", 5))
    calibrate(rig)
    assert not rig.show(IMAGE).objects[0].pose.has_3d

    holed = np.where(np.random.default_rng(0).random(DEPTH.shape) < 0.3, 0, DEPTH)
    for plain in (raw(holed, "32FC1"), raw(np.uint16(1000 * holed), "16UC1")):
        answer = show_with_depth(rig, depth, plain, lag_ns=TICK // 3)
        pose = answer.objects[0].pose
        assert pose.has_3d
        assert error(pose) < 0.02
    q = pose.pose_3d.pose.orientation
    assert (Rotation.from_quat([q.x, q.y, q.z, q.w]) * TILT.inv()).magnitude() < 0.1
    assert np.linalg.eigvalsh(np.reshape(pose.pose_3d.covariance, (6, 6))).min() > 0

    frame = f"{rig.harness.namespace[1:]}/contour_tracker/target_1"

    def ours():
        return [t for message in transforms for t in message.transforms if t.child_frame_id == frame]

    rig.harness.wait(lambda: (len(ours()), len(poses), len(markers)) == (2, 2, 3), "the 3D outputs")
    assert (poses[-1].header, poses[-1].pose) == (answer.header, pose.pose_3d.pose)
    assert (ours()[-1].header, ours()[-1].transform.translation.z) == (answer.header, pose.pose_3d.pose.position.z)
    assert {Marker.SPHERE, Marker.LINE_STRIP, Marker.TEXT_VIEW_FACING} <= {m.type for m in markers[-1].markers}

    late = rig.show(IMAGE, rig.stamp_ns + 10 * TICK).objects[0]
    assert (late.state, late.pose.has_3d) == (State.TRACKING, False)
    rig.wait_for_log("depth_tolerance")


def test_a_known_size_gives_a_position_and_nothing_is_broadcast_once_lost(start):
    rig = start({**TRACKING, "target_size": 0.5})
    transforms, poses = rig.listen(TFMessage, "/tf"), rig.listen(PoseStamped, "contour_tracker/pose")
    flat, _, mask = rendered_plate(CENTRE, np.eye(3), K, (480, 640))
    assert not rig.show(flat).objects[0].pose.has_3d
    rig.wait_for_log("no CameraInfo")
    calibrate(rig)
    assert rig.add(mask=mask, id="target_1").success
    assert error(rig.show(flat).objects[0].pose) < 0.02

    gone = rendered_plate(CENTRE + 50 * np.eye(3)[0], np.eye(3), K, (480, 640))[0]
    for _ in range(5):
        rig.show(gone)
    rig.harness.settle()
    transforms.clear()
    poses.clear()
    (lost,) = rig.show(gone).objects
    rig.harness.settle()
    assert (lost.state, lost.pose.has_3d, poses) == (State.LOST, False, [])
    assert not [
        t for message in transforms for t in message.transforms if rig.harness.namespace[1:] in t.child_frame_id
    ]


def test_compressed_depth_is_read_and_rvl_is_refused_by_name(start):
    rig = start({**TRACKING, "depth_transport": "compressedDepth"})
    depth = rig.connect(rig.harness.node.create_publisher(CompressedImage, "depth/compressedDepth", 5))
    calibrate(rig)
    plain = compressed(np.uint16(1000 * DEPTH), "16UC1; compressedDepth png", header=bytes(12))
    assert error(show_with_depth(rig, depth, plain).objects[0].pose) < 0.02
    plain.format = "16UC1; compressedDepth rvl"
    assert not show_with_depth(rig, depth, plain).objects[0].pose.has_3d
    rig.wait_for_log("RVL")
