"""One short run through each part that leans on a library, for `make test-jazzy` to try on the newest ones."""

import json

import pytest
from contour_tracker.msg import TrackedObjectArray
from footage import write_video
from sensor_msgs.msg import CameraInfo
from support import message_mask

from contour_tracker import Box, State
from contour_tracker.cli import main
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.ros.conversion import message_type

FRAMES = list(Scene("clutter", frames=60, shape=(180, 240)))[:4]
BOX = Box.bounding(FRAMES[0].labels)


def test_the_node_fills_every_topic_that_it_offers(start):
    rig = start({"target_size": 0.5})
    node, namespace = rig.harness.node, rig.harness.namespace
    main_ones = {f"{namespace}/contour_tracker/{name}" for name in ("objects", "pose", "labels", "markers", "overlay")}
    rig.harness.wait(lambda: main_ones <= set(rig.topics()), "the node's topics")
    own = {name: kind for name, kind in rig.topics().items() if name.startswith(namespace) and "transition" not in name}
    heard = {name: rig.listen(message_type(kind), name) for name, kind in own.items()}
    info = CameraInfo(width=240, height=180, k=[200.0, 0.0, 120.0, 0.0, 200.0, 90.0, 0.0, 0.0, 1.0])
    rig.connect(node.create_publisher(CameraInfo, "camera_info", 1)).publish(info)
    rig.show(FRAMES[0].image)
    assert rig.add(BOX).success
    answer = [rig.show(frame.image) for frame in FRAMES[1:]][-1]
    assert jaccard(message_mask(answer), FRAMES[-1].labels > 0) > 0.8
    assert answer.objects[0].pose.has_3d
    rig.harness.wait(lambda: all(heard.values()), "a message on every topic")
    assert rig.report()["recogniser"] == "colour"
    assert "ERROR" not in rig.process.log


def test_a_video_is_played_to_a_node_with_both_models(harness, weights, tmp_path):
    video = write_video(tmp_path / "clutter.mp4", [frame.image for frame in FRAMES])
    answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
    node = harness.start("tracker_node", {"initial_box": list(BOX), "model": str(weights)})
    harness.greet()
    harness.start("player", {"input": str(video), "lockstep": True, "loop": True})
    harness.wait(lambda: any(answer.objects for answer in answers), "the target")
    first = len(answers)
    harness.wait(lambda: len(answers) > first + len(FRAMES), "another round of the video")
    assert answers[-1].objects[0].state == State.TRACKING
    assert max(jaccard(message_mask(answers[-1]), frame.labels > 0) for frame in FRAMES) > 0.8
    assert "ERROR" not in node.log


def test_a_bag_is_written_tracked_and_scored(tmp_path, monkeypatch):
    pytest.importorskip("rosbags")
    monkeypatch.chdir(tmp_path)
    box = Box.bounding(next(iter(Scene("clutter", shape=(90, 120)))).labels)
    for command in (
        "simulate clutter --bag --frames 20 --width 120 --height 90 --out sim",
        f"track sim/bag --topic /camera/image_raw --box {box} --set model=none --bag --out tracked",
        "evaluate sim/bag --truth-topic /truth --tracker none --masks tracked --out scores",
    ):
        assert main(command.split()) == 0
    assert json.loads((tmp_path / "scores" / "results.json").read_text())["trackers"]["tracked"]["summary"]["J"] > 0.7
