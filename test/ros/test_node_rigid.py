"""The rigid pose and MoveIt's collision objects, over real DDS."""

import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection2DArray, Detection3DArray
from visualization_msgs.msg import Marker, MarkerArray

from contour_tracker import State
from contour_tracker.evaluation.feeds import feeds
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.transforms import from_transform, moved
from contour_tracker.io.raw import decode_raw
from contour_tracker.ros.conversion import filled
from tools.rig import FRAME_ID, TICK

moveit = pytest.importorskip("moveit_msgs.msg")
CollisionObject = moveit.CollisionObject
CARTON, CAN, BLOCK = 1, 2, 3


@cache
def scene():
    return list(Scene("tabletop", frames=45, shape=(240, 320)))


class Camera:
    """Shows the scene to a node. Each frame's depth and TF go first."""

    def __init__(self, rig):
        self.rig, kinds = rig, {"camera_info": CameraInfo, "depth": Image, "/tf": TFMessage}
        self.publishers = {name: rig.connect(rig.harness.node.create_publisher(kinds[name], name, 5)) for name in kinds}

    def show(self, number, image=None):
        stamp_ns = self.rig.stamp_ns + TICK
        for name, fields in feeds(scene()[number].space, stamp_ns, FRAME_ID).items():
            self.publishers[name].publish(filled(self.publishers[name].msg_type(), fields))
        self.rig.harness.spin(0.03)
        return self.rig.show(scene()[number].image if image is None else image, stamp_ns)


def matrix(pose):
    return from_transform(SimpleNamespace(translation=pose.position, rotation=pose.orientation))


def degrees(first, second):
    return np.degrees(Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).magnitude())


def test_every_output_has_the_rigid_frame_which_outlasts_a_correction_and_a_change_of_tracker(start):
    rig = start({"target_frame": "world"})
    kinds = {"pose": PoseStamped, "detections": Detection2DArray, "detections_3d": Detection3DArray, "overlay": Image}
    kinds |= {"markers": MarkerArray, "models": PointCloud2, "collision_object": CollisionObject}
    heard = {name: rig.listen(kind, f"contour_tracker/{name}") for name, kind in kinds.items()}
    assert rig.set({"pose_model": "rigid"}).successful
    assert rig.add(mask=scene()[0].labels == CARTON, id="carton").success
    (target,) = rig.show(scene()[0].image).objects
    assert (target.state, target.pose.has_3d) == (State.TRACKING, False)
    assert "remap depth" in rig.wait_for_log("pose_model rigid needs depth")
    rig.wait_for_log("no CameraInfo has come")

    camera, links = Camera(rig), rig.listen(TFMessage, "/tf")
    rig.harness.wait(lambda: camera.show(0).objects[0].pose.has_3d and heard["pose"], "the first pose")
    for number in range(1, 20):
        answer = camera.show(number)
        if number == 8:
            assert rig.correct("carton", include=[np.argwhere(scene()[8].labels == CARTON).mean(axis=0)[::-1]]).success
        if number == 12:
            assert rig.set({"tracker": "pixelwise"}).successful

    def newest(name):
        def header(message):
            return (message.markers[0] if name == "markers" else message).header

        rig.harness.wait(lambda: heard[name] and header(heard[name][-1]).stamp == answer.header.stamp, name)
        return heard[name][-1]

    pose, first, space = newest("pose").pose, matrix(heard["pose"][0].pose), scene()[number].space
    expected = space.poses[CARTON] @ np.linalg.inv(scene()[0].space.poses[CARTON]) @ first
    assert (degrees(first, expected) > 50, degrees(matrix(pose), expected) < 6) == (True, True)
    assert matrix(pose)[:3, 3] == pytest.approx(expected[:3, 3], abs=0.01)
    own = answer.objects[0].pose.pose_3d
    assert space.camera_pose @ matrix(own.pose) == pytest.approx(matrix(pose), abs=1e-6)
    assert newest("detections").detections[0].results[0].pose.pose == own.pose

    def ours():
        return [link for link in rig.links_to("carton", links) if link.header.stamp == answer.header.stamp]

    rig.harness.wait(ours, "the object's frame on /tf")
    assert from_transform(ours()[0].transform) == pytest.approx(matrix(pose))

    box, collision = newest("detections_3d").detections[0].bbox, newest("collision_object")
    size, (primitive,) = [box.size.x, box.size.y, box.size.z], collision.primitives
    assert sorted(size) == pytest.approx([0.06, 0.11, 0.15], abs=0.02)
    assert (collision.id, collision.header.frame_id, collision.operation) == ("carton", "world", CollisionObject.ADD)
    assert (collision.pose, primitive.type, list(primitive.dimensions)) == (box.center, primitive.BOX, size)
    assert matrix(collision.primitive_poses[0]) == pytest.approx(np.eye(4))
    markers = {marker.type: marker.pose for marker in newest("markers").markers[1:]}
    assert (markers[Marker.LINE_LIST], markers[Marker.CUBE]) == (pose, box.center)

    points = np.frombuffer(newest("models").data, [("xyz", "<f4", 3), ("label", "<u4")])
    local = moved(points["xyz"], np.linalg.inv(space.poses[CARTON]))
    assert (len(points) > 1000, set(points["label"])) == (True, {answer.objects[0].label})
    assert np.percentile(np.abs((np.abs(local) - (0.03, 0.055, 0.075)).max(axis=1)), 90) < 0.008
    assert (decode_raw(newest("overlay")) == (255, 90, 30)).all(axis=2).any()  # the z axis


def test_a_collision_object_goes_with_its_target_however_that_goes(start):
    rig = start({"target_frame": "world"})
    camera, messages = Camera(rig), rig.listen(CollisionObject, "contour_tracker/collision_object")

    def in_scene():
        operations = {message.id: message.operation for message in messages}
        return {name for name, operation in operations.items() if operation == CollisionObject.ADD}

    def add(**labels):
        for name, label in labels.items():
            assert rig.add(mask=scene()[0].labels == label, id=name).success
        rig.harness.wait(lambda: camera.show(0) and in_scene() == labels.keys(), "the objects")

    add(carton=CARTON, can=CAN, block=BLOCK)
    assert rig.remove("can").success
    rig.harness.wait(lambda: in_scene() == {"carton", "block"}, "a removal with no further image")
    taken_away = scene()[0].image.copy()
    taken_away[120:, 205:] = taken_away[190:, 90:205].repeat(3, axis=0)[:120]
    rig.harness.wait(lambda: camera.show(0, taken_away) and in_scene() == {"carton"}, "the lost block's removal")
    assert rig.remove().success
    rig.harness.wait(lambda: not in_scene(), "the removal of all")

    add(can=CAN)
    assert rig.transition("deactivate")
    rig.harness.settle()
    assert in_scene() == {"can"}
    assert rig.transition("cleanup")
    rig.harness.wait(lambda: not in_scene(), "the removal at cleanup")
    assert (rig.transition("configure"), rig.transition("activate")) == (True, True)
    for publisher in (rig.camera, *camera.publishers.values()):
        rig.connect(publisher)
    add(block=BLOCK)
    assert rig.process.stop() == 0
    rig.harness.wait(lambda: not in_scene(), "the removal at the end")


def test_the_manuals_planning_scene_passes_on_all_but_the_object_in_the_gripper(monkeypatch):
    monkeypatch.setattr(moveit, "AttachedCollisionObject", SimpleNamespace, raising=False)
    page, sent = (Path(__file__).parents[2] / "docs" / "3d.md").read_text(), []
    exec(re.findall(r"```python\n(from moveit.*?)```", page, re.DOTALL)[0], recipe := {})
    node = SimpleNamespace(
        create_publisher=lambda *_: SimpleNamespace(publish=sent.append), create_subscription=lambda *_: None
    )
    relay, cup, plate = recipe["PlanningScene"](node), CollisionObject(id="cup"), CollisionObject(id="plate")
    for change in (relay.attach, relay.release):
        change("cup")
        relay.forward(cup)
        relay.forward(plate)
    attached, first, released, *rest = sent
    assert (attached.object.operation, released.object.operation) == (CollisionObject.ADD, CollisionObject.REMOVE)
    assert [first, *rest] == [plate, cup, plate]
