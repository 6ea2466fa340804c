"""The 3D pose, over real DDS."""

import struct
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from kitchen import RATE, Kitchen
from messages import K, compressed, raw, rendered_plate
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import Marker, MarkerArray

from contour_tracker import Box, State
from contour_tracker.geometry.transforms import moved
from contour_tracker.io.stamps import to_time
from contour_tracker.ros.conversion import filled, image_message
from contour_tracker.ros.sensors import LiveSensors
from contour_tracker.ros.subscriptions import Inboxes
from contour_tracker.spatial.sensors import ImageHeader
from tools.experiments import solids
from tools.rig import TICK

CENTRE = np.array([0.3, -0.2, 2.0])
TILT = Rotation.from_euler("zy", [0.4, 0.5])
IMAGE, DEPTH, MASK = rendered_plate(CENTRE, TILT.as_matrix(), K, (480, 640))
TRACKING = {"initial_box": list(Box.bounding(MASK).grown(4))}


def calibrate(rig, matrix=K, shape=(480, 640)):
    """Sends one CameraInfo, with a stamp that matches no image."""
    rig.connect(rig.harness.node.create_publisher(CameraInfo, "camera_info", 1)).publish(
        CameraInfo(width=shape[1], height=shape[0], k=matrix.ravel())
    )
    rig.harness.settle()


def show_with_depth(rig, publisher, plain, lag_ns=0):
    message = rig.as_message(plain, publisher.msg_type)
    publisher.publish(message)
    rig.harness.settle()
    return rig.show(IMAGE, rig.stamp_ns + lag_ns)


def vector(point):
    return np.array([point.x, point.y, point.z])


def error(pose):
    return np.linalg.norm(vector(pose.pose_3d.pose.position) - CENTRE) / np.linalg.norm(CENTRE)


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

    ours = partial(rig.links_to, "target_1", transforms)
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


def test_compressed_depth_is_read_as_png_and_as_rvl(start):
    rig = start({**TRACKING, "depth_transport": "compressedDepth"})
    depth = rig.connect(rig.harness.node.create_publisher(CompressedImage, "depth/compressedDepth", 5))
    calibrate(rig)
    plain = compressed(np.uint16(1000 * DEPTH), "16UC1; compressedDepth png", header=bytes(12))
    assert error(show_with_depth(rig, depth, plain).objects[0].pose) < 0.02
    flat = struct.pack("<12x5I", 4, 3, 0x0C18CE70, 0, 0)  # no zeros, then twelve pixels: +2000, and no change
    plain = SimpleNamespace(format="16UC1; compressedDepth rvl", data=flat)
    assert error(show_with_depth(rig, depth, plain).objects[0].pose) < 0.02


def test_depth_from_another_camera_is_doubted_until_its_camera_info_and_tf_register_it(start):
    rig = start(TRACKING, ["-r", "depth:=tof/image_raw"])
    depth = rig.connect(rig.harness.node.create_publisher(Image, "tof/image_raw", 5))
    calibrate(rig)
    into_tof, wide = np.eye(4), np.array([[160.0, 0, 160], [0, 160, 120], [0, 0, 1]])
    into_tof[:3, 3] = (0.1, 0.05, -0.2)
    pixels = rendered_plate(CENTRE + into_tof[:3, 3], TILT.as_matrix(), wide, (240, 320))[1]

    def pose():
        message = rig.as_message(raw(pixels, "32FC1"))
        message.header.frame_id = "tof"
        depth.publish(message)
        return rig.show(IMAGE, rig.stamp_ns).objects[0].pose

    rig.harness.wait(lambda: pose().has_3d, "a pose")
    warning = rig.wait_for_log("in the frame tof and the image in eye")
    assert f"no CameraInfo has come on {rig.harness.namespace}/tof/camera_info" in warning
    info = CameraInfo(header=Header(frame_id="tof"), width=320, height=240, k=wide.ravel())
    rig.connect(rig.harness.node.create_publisher(CameraInfo, "tof/camera_info", 1)).publish(info)
    rig.harness.wait(lambda: not pose().has_3d, "the depth to be refused")
    rig.wait_for_log("not aligned with the image")
    rig.place_camera(into_tof, "tof", static=True)
    rig.harness.wait(lambda: pose().has_3d, "the depth to be registered")
    assert error(pose()) < 0.02


def test_in_a_real_kitchen_the_poses_are_in_the_world_and_the_points_in_the_images_frame(start):
    """Each transform comes after its image, as from a localiser."""
    kitchen = Kitchen()
    first, box, place = kitchen.objects["mug"]
    script = (  # a node that also says where it tells the target to expect its object
        "import sys; from contour_tracker.ros import run; from contour_tracker.spatial.localiser import Localiser;"
        "places = Localiser.places; say = lambda found: [print('expect', *p, flush=True) for p in found.values()];"
        "Localiser.places = lambda *given: (found := places(*given), say(found))[0];"
        "sys.exit(run('tracker_node'))"
    )
    rig = start({"initial_box": list(box), "target_frame": "world"}, executable=[sys.executable, "-c", script])
    node = rig.harness.node
    poses, clouds = rig.listen(PoseStamped, "contour_tracker/pose"), rig.listen(PointCloud2, "contour_tracker/points")
    markers, links = rig.listen(MarkerArray, "contour_tracker/markers"), rig.listen(TFMessage, "/tf")
    depth = rig.connect(node.create_publisher(Image, "depth", 5))
    calibrate(rig, kitchen.matrix)
    for count, number in enumerate(range(first, first + 12, 2), 1):
        image, millimetres, into_world = kitchen.frame(number)
        rig.stamp_ns = (1000 + number) * 10**9 // RATE
        depth.publish(rig.as_message(raw(millimetres, "16UC1")))
        rig.harness.settle()
        (target,) = rig.show(image, rig.stamp_ns).objects
        assert len(poses) < count
        rig.place_camera(into_world, "world")
        rig.harness.wait(lambda n=count: len(poses) == len(clouds) == len(markers) == n, "the 3D outputs")

        own = vector(target.pose.pose_3d.pose.position)
        assert (poses[-1].header.frame_id, poses[-1].header.stamp) == ("world", clouds[-1].header.stamp)
        assert vector(poses[-1].pose.position) == pytest.approx(moved(own, into_world), abs=1e-3)
        assert np.linalg.norm(vector(poses[-1].pose.position) - place) < 0.05
        cloud = clouds[-1]
        assert (cloud.header.frame_id, [field.name for field in cloud.fields]) == ("eye", ["x", "y", "z", "label"])
        points = np.frombuffer(cloud.data, [("xyz", "<f4", 3), ("label", "<u4")])
        assert len(points) == cloud.width > 0.5 * target.pose.area
        assert (points["label"] == target.label).all()
        assert np.linalg.norm(points["xyz"] - own, axis=1).max() < 0.15

    latest = kitchen.into_world[number - 2]
    u, v, w = kitchen.matrix @ moved(vector(poses[-1].pose.position), np.linalg.inv(latest))
    expected = rig.process.log.rpartition("expect")[2].split()[:2]
    assert list(map(float, expected)) == pytest.approx((u / w, v / w), abs=6)

    body, _, outline, cube = markers[-1].markers[1:]
    assert (cube.type, vector(cube.scale)) == (Marker.CUBE, pytest.approx([0.09] * 3, abs=0.02))
    assert (body.header, body.pose) == (poses[-1].header, poses[-1].pose)
    assert np.linalg.norm([vector(point) - place for point in outline.points], axis=1).max() < 0.15
    ours = partial(rig.links_to, "target_1", links)
    rig.harness.wait(lambda: len(ours()) == count, "the target's frames on /tf")
    link = ours()[-1]
    assert (link.header, link.transform.translation.x) == (poses[-1].header, poses[-1].pose.position.x)

    assert rig.set({"target_frame": "moon"}).successful
    assert rig.show(image, rig.stamp_ns + 1_000_000).objects[0].pose.has_3d
    rig.wait_for_log("No pose in the target_frame moon")
    assert len(poses) == count


CARTON = solids.Solid.standing("cuboid", (0.16, 0.1, 0.06))


def start_on_carton(start, **parameters):
    """A rig, and a function that shows it the carton from an azimuth, with the depth unless that is left out."""
    rig = start({"tracker": "pixelwise", **parameters})
    depth = rig.connect(rig.harness.node.create_publisher(Image, "depth", 5))
    calibrate(rig, solids.CAMERA.matrix, solids.SHAPE)

    def show(azimuth, stamp_ns, with_depth=True):
        sight = solids.render(CARTON, solids.looking_at(CARTON.centre, azimuth, 35))
        if with_depth:
            rig.stamp_ns = stamp_ns - TICK
            depth.publish(rig.as_message(raw(sight.depth, "32FC1")))
            rig.harness.settle()
        return sight, rig.show(sight.image, stamp_ns)

    return rig, show


def test_boxes_are_in_the_target_frame_through_a_bags_loop_and_the_pose_is_the_pinned_targets(start):
    rig, show = start_on_carton(start, target_frame="odom", pose_target="carton")
    boxes = rig.listen(Detection3DArray, "contour_tracker/detections_3d")
    poses = rig.listen(PoseStamped, "contour_tracker/pose")
    sight, _ = show(0, 99 * 10**9)
    assert rig.add(Box(5, 5, 20, 20), id="oldest").success
    assert rig.add(mask=sight.mask, id="carton").success

    def found(stamp_ns):
        sight, answer = show(0, stamp_ns)
        rig.place_camera(sight.transform, "odom")
        rig.harness.wait(lambda: boxes and boxes[-1].header.stamp == answer.header.stamp, "the boxes")
        return {detection.id: detection for detection in boxes[-1].detections}

    for seconds in (100, 120, 99):  # the last is older than all the TF that is remembered
        carton = found(seconds * 10**9)["carton"]
        assert (carton.header.frame_id, carton.results[0].pose.pose) == ("odom", carton.bbox.center)
        assert vector(carton.bbox.center.position) == pytest.approx(CARTON.centre, abs=0.01)
        assert vector(carton.bbox.size) == pytest.approx(CARTON.size, abs=0.015)
    assert rig.remove("carton").success
    assert found(99 * 10**9 + TICK).keys() <= {"oldest"}
    rig.harness.settle()
    assert [np.linalg.norm(vector(pose.pose.position) - CARTON.centre) < 0.05 for pose in poses] == [True] * 3


def test_depth_from_a_stopped_stream_gives_no_pose_even_though_the_stamps_stand_still(start):
    rig, show = start_on_carton(start)
    assert rig.add(mask=show(0, 10**9)[0].mask).success
    assert show(0, 10**9)[1].objects[0].pose.has_3d
    rig.harness.wait(lambda: not show(0, 10**9, with_depth=False)[1].objects[0].pose.has_3d, "the pose to go")
    rig.wait_for_log("Not using the depth")


def test_an_images_depth_is_kept_however_many_more_come_while_it_is_tracked(harness):
    inboxes, header = Inboxes(harness.node), ImageHeader("", TICK, TICK)
    sensors, publisher = LiveSensors(harness.node, inboxes), harness.node.create_publisher(Image, "depth", 50)
    inboxes.open()
    harness.wait(publisher.get_subscription_count, "the subscription")
    sensors.expect(header)
    for number in range(1, 31):
        message = image_message(np.full((2, 2), number, np.uint16), filled(Header(), {"stamp": to_time(number * TICK)}))
        publisher.publish(filled(message, {"encoding": "16UC1"}))
    last = ImageHeader("", 30 * TICK, 30 * TICK)
    harness.wait(
        lambda: sensors.poll(header) or (not sensors.why_no_depth and sensors.depth(last)[1] == 0), "all depth"
    )
    depth, gap = sensors.depth(header)
    assert (depth.pixels[0, 0], gap) == (1, 0)
