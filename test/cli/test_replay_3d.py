import csv
import struct

import cv2
import numpy as np
import pytest
from bags import IMAGE, START, TENTH, header, image, write_bag
from messages import rendered_plate
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from contour_tracker import InputError
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io.bags.depth import InStep, find_depth
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.bags.transforms import BagTransforms
from contour_tracker.tracking.track_set import TrackSet

SHAPE = (120, 160)
K = np.array([[150.0, 0, 79.5], [0, 150, 59.5], [0, 0, 1]])
WIDE = np.array([[95.0, 0, 82], [0, 95, 57], [0, 0, 1]])
BASELINE = np.array([0.3, 0, 0])  # where the depth camera is, in the colour camera's frame
CENTRES = [np.array([0.1, -0.05, 1.5 + 0.06 * n]) for n in range(4)]
INFO, COLOUR = "sensor_msgs/msg/CameraInfo", "/camera/color/image_raw"


def info(topic, matrix=K, frame_id="colour"):
    fields = {"header": header(0, frame_id), "height": SHAPE[0], "width": SHAPE[1], "k": matrix}
    return [(topic, INFO, START, fields)]


def colour(topic=COLOUR, stamp=None):
    pictures = (rendered_plate(centre, np.eye(3), K, SHAPE)[0] for centre in CENTRES)
    return [
        (topic, IMAGE, START + n * TENTH, image(p, stamp or START + n * TENTH, "bgr8", "colour"))
        for n, p in enumerate(pictures)
    ]


def depth(
    topic="/camera/aligned_depth_to_color/image_raw", frame_id="colour", encoding="16UC1", late=5 * 10**6, stamp=None
):
    matrix, origin = (K, 0) if frame_id == "colour" else (WIDE, BASELINE)
    messages = []
    for n, centre in enumerate(CENTRES):
        pixels, time = rendered_plate(centre - origin, np.eye(3), matrix, SHAPE)[1], START + n * TENTH + late
        pixels = pixels if encoding == "32FC1" else np.uint16(np.rint(1000 * pixels))
        kind, fields = IMAGE, image(pixels, stamp or time, encoding, frame_id)
        if topic.endswith("compressedDepth"):
            data = np.frombuffer(struct.pack("<iff", 0, 0, 0) + cv2.imencode(".png", pixels)[1].tobytes(), np.uint8)
            kind, fields = (
                "sensor_msgs/msg/CompressedImage",
                fields | {"format": "16UC1; compressedDepth", "data": data},
            )
        messages.append((topic, kind, time, fields))
    return messages


LINK = {
    "header": header(0, "colour"),
    "child_frame_id": "wide",
    "transform": {"translation": {"x": 0.3}, "rotation": {"w": 1.0}},
}
TF = [("/tf_static", "tf2_msgs/msg/TFMessage", START, {"transforms": [LINK]})]
CAMERA = colour() + info("/camera/color/camera_info")
UNALIGNED = depth("/camera/depth/image_raw", "wide") + info("/camera/depth/camera_info", WIDE, "wide")


@pytest.fixture
def replay(run, tmp_path):
    """Tracks the plate through a bag of these messages, and returns the rows of the table."""

    def replay(messages, *options, storage="mcap"):
        cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(rendered_plate(CENTRES[0], np.eye(3), K, SHAPE)[2]))
        bag = write_bag(tmp_path / "in.bag", messages, storage)
        quick = ("--tracker", "pixelwise", "--set", "model=none")
        run("track", bag, "--mask", tmp_path / "mask.png", *quick, "--out", tmp_path / "out", *options)
        return list(csv.DictReader((tmp_path / "out" / "tracks.csv").read_text().splitlines()))

    return replay


def positions(rows):
    return np.array([[float(row[f"{axis}_3d"] or "nan") for axis in "xyz"] for row in rows])


@pytest.mark.parametrize(
    ("messages", "storage"),
    [
        (CAMERA + depth(encoding="32FC1", late=-(10**7)), "mcap"),
        (CAMERA + depth("/camera/depth/image/compressedDepth"), "ros1"),
        (CAMERA + UNALIGNED + TF, "mcap"),
        (CAMERA + UNALIGNED + TF, "ros1"),
        (CAMERA + UNALIGNED + depth(), "mcap"),
        (colour() + info("/calibration") + depth("/oak/stereo/image_raw"), "ros1"),
    ],
    ids=["metres", "compressed", "registered", "registered in ROS 1", "both", "named otherwise"],
)
def test_a_bags_depth_and_calibration_are_found_and_give_each_frames_position(replay, caplog, messages, storage):
    assert positions(replay(messages, storage=storage)) == pytest.approx(np.array(CENTRES), abs=0.02)
    assert caplog.text == ""


def test_the_3d_pose_comes_last_in_the_table_and_is_in_the_bag(replay, tmp_path):
    row = replay(CAMERA + depth(), "--bag")[-1]
    assert list(row)[17:21] == ["sigma_theta", "x_3d", "y_3d", "z_3d"]
    with AnyReader([tmp_path / "out" / "bag"]) as reader:
        *_, (connection, _, data) = reader.messages(reader.topics["/contour_tracker/objects"].connections)
        pose = reader.deserialize(data, connection.msgtype).objects[0].pose
    stored = (pose.pose_3d.pose.position.z, abs(pose.pose_3d.pose.orientation.w), pose.pose_3d.covariance[14] ** 0.5)
    assert pose.has_3d
    assert stored == pytest.approx([abs(float(row[key])) for key in ("z_3d", "qw", "sigma_z_3d")], rel=1e-4)
    assert stored == pytest.approx([1.68, 1, 0.017], abs=0.005)


def test_stuck_stamps_are_paired_by_the_time_of_recording(replay, caplog):
    messages = colour(stamp=41) + info("/camera/color/camera_info") + depth(stamp=41)
    assert positions(replay(messages)) == pytest.approx(np.array(CENTRES), abs=0.02)
    assert len(caplog.messages) == 1


def test_topics_may_be_named_and_a_known_depth_needs_none(replay, tmp_path):
    messages = colour() + info("/a", WIDE, "") + info("/b", K, "") + depth("/range")
    rows = replay(messages, "--topic", COLOUR, "--depth-topic", "range", "--info-topic", "b")
    assert positions(rows) == pytest.approx(np.array(CENTRES), abs=0.02)
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {target_depth: 1.5}}")
    (tmp_path / "in.bag").rename(tmp_path / "first")
    assert positions(replay(CAMERA, "--params", tmp_path / "p.yaml", "--overwrite"))[0] == pytest.approx(
        CENTRES[0], abs=0.01
    )


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        (CAMERA, ""),
        (colour() + depth(), "no CameraInfo for /camera/color/image_raw"),
        (colour() + UNALIGNED, "no CameraInfo"),
        (CAMERA + UNALIGNED, "not aligned"),
        (CAMERA + depth(late=10**9), "raise depth_tolerance"),
        (colour() + info("/camera/color/camera_info", 0 * K) + depth(), "not calibrated"),
        (CAMERA + depth("/left/depth", "left") + depth("/right/depth", "right"), "--depth-topic"),
        (
            colour("/device_0/sensor_1/Color_0/image/data") + depth("/device_0/sensor_0/Depth_0/image/data"),
            "does not align",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_without_usable_depth_the_cells_are_empty_and_the_cause_is_said_once(replay, caplog, messages, cause):
    rows = replay(messages)
    assert [(row["state"], row["z_3d"]) for row in rows] == [("TRACKING", "")] * 4
    assert [cause in message for message in caplog.messages] == [True] * bool(cause)


@pytest.mark.parametrize("option", ["--depth-topic", "--info-topic"])
def test_a_topic_that_is_not_there_is_refused(run, tmp_path, option):
    for source in (write_bag(tmp_path / "in", CAMERA), "clutter"):
        printed = run("track", source, "--box", "9,9,20,20", option, "/nowhere", "--out", tmp_path / "out", status=2)
        assert "/nowhere" in printed.err


def test_a_stream_keeps_in_step_through_gaps_swaps_and_loops():
    stream = InStep([*range(0, 100, 10), *range(1, 100, 10)], int)
    assert [stream.nearest(time) for time in (3, 38, 33, 52, 80, 2, 19, 500)] == [0, 40, 40, 50, 80, 1, 21, 91]


def single(topic, encoding, frame_id="colour"):
    pixels = np.ones(SHAPE, {"mono8": "u1", "32FC1": "f4"}.get(encoding, "u2"))
    return [(topic, IMAGE, START, image(pixels, START, encoding, frame_id))]


def cut_short(messages):
    return [(*message[:3], message[3] | {"data": message[3]["data"][:99]}) for message in messages]


@pytest.mark.parametrize(
    ("messages", "found", "cause"),
    [
        (single("/zed/range", "32FC1") + single("/zed/confidence", "32FC1"), "/zed/range", ""),
        (single("/depth/image", "mono16", "wide") + single("/depth/ir", "16UC1"), "/depth/image", ""),
        (cut_short(single("/aligned/depth", "16UC1")) + single("/depth", "16UC1"), "/depth", ""),
        (cut_short(depth()[:1]) + depth()[1:], "/camera/aligned_depth_to_color/image_raw", ""),
        (single("/camera/infra1/image", "16UC1") + single("/thermal", "mono16"), None, ""),
        (single("/tof/image", "16UC1", "wide"), None, "/tof/image is depth: if it is, name it with --depth-topic"),
        (single("/a", "16UC1") + single("/b", "16UC1"), None, "choose one with --depth-topic"),
        (single("/camera/depth/image", "mono8"), None, "holds a picture"),
        (cut_short(single("/camera/depth/image", "16UC1")), None, "/camera/depth/image cannot be used"),
    ],
)
def test_depth_is_found_by_what_it_decodes_to_or_else_the_cause_is_given(tmp_path, messages, found, cause):
    bag = Bag(write_bag(tmp_path / "in", CAMERA + messages))
    if cause:
        with pytest.raises(InputError, match=cause):
            find_depth(bag, COLOUR)
    else:
        assert find_depth(bag, COLOUR) == found


def odometry(stamps, xs):
    """The camera is at each x in the frame `stage` at each stamp. The messages are recorded in this order."""
    links = [
        {
            "header": header(stamp, "stage"),
            "child_frame_id": "colour",
            "transform": {"translation": {"x": x}, "rotation": {"w": 1.0}},
        }
        for stamp, x in zip(stamps, xs, strict=True)
    ]
    return [("/tf", "tf2_msgs/msg/TFMessage", START + n, {"transforms": [link]}) for n, link in enumerate(links)]


def test_a_looped_bags_transforms_are_those_of_the_same_round(tmp_path):
    stamps = [START + seconds * 10**9 for seconds in (0, 8, 16, 24)]
    transforms = BagTransforms(Bag(write_bag(tmp_path / "in", CAMERA + odometry(2 * stamps, range(8)))))
    places = [transforms.lookup("stage", "colour", START + seconds * 10**9)[0, 3] for seconds in (4, 12, 2, 24)]
    assert places == pytest.approx([0.5, 1.5, 4.25, 7])


def test_boxes_are_in_the_target_frame_and_the_bag_has_the_nodes_3d_messages(replay, caplog, tmp_path):
    moving = odometry([START - TENTH // 2, START + 5 * TENTH // 2], [0.0, 3.0])  # it ends before the last frame
    *rows, last = replay(CAMERA + depth() + moving, "--set", "target_frame=stage", "--bag")
    centres = np.array([[float(row[f"centre_{axis}"]) for axis in "xyz"] for row in rows])
    assert centres == pytest.approx(CENTRES[:3] + np.outer([0.5, 1.5, 2.5], [1, 0, 0]), abs=0.02)
    assert (float(rows[0]["size_x"]), float(rows[0]["size_y"])) == pytest.approx((0.5, 0.24), abs=0.04)
    assert (last["centre_x"], bool(last["z_3d"])) == ("", True)
    assert "TF from stage to colour ends 0.050 s before" in caplog.text

    with AnyReader([tmp_path / "out" / "bag"]) as reader:
        newest = {c.topic.split("/")[-1]: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    (detection,), cube = newest["detections_3d"].detections, newest["markers"].markers[-1]
    assert (detection.header.frame_id, detection.bbox.center.position.x) == (
        "stage",
        pytest.approx(centres[2, 0], 1e-4),
    )
    assert (cube.type, cube.pose, cube.scale) == (cube.CUBE, detection.bbox.center, detection.bbox.size)
    links = {link.child_frame_id: link.transform.translation.x for link in newest["tf"].transforms}
    assert links == {"contour_tracker/target_1": newest["pose"].pose.position.x, "colour": pytest.approx(2.5)}
    assert (newest["points"].header.frame_id, newest["points"].width > 500) == ("colour", True)
    result, target = newest["detections"].detections[0].results[0], newest["objects"].objects[0]
    assert result.pose.pose == target.pose.pose_3d.pose


def test_the_rigid_pose_of_a_generated_bag_is_in_the_table_the_bag_and_the_models(run, tmp_path, monkeypatch):
    run("simulate", "tabletop", "--bag", "--frames", 30, "--width", 320, "--height", 240, "--out", tmp_path / "scene")
    frames, given, update = list(Scene("tabletop", frames=30, shape=(240, 320))), [], TrackSet.update
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(frames[0].labels == 3))
    monkeypatch.setattr(TrackSet, "update", lambda *a, **k: (given.append(k["places"]), update(*a, **k))[1])
    settings = ("--set", "pose_model=rigid", "--set", "target_frame=world", "--set", "model=none")
    outputs = ("--bag", "--export", "ply", "--out", tmp_path / "out", "--end-frame", 15)
    run(
        "track",
        tmp_path / "scene/bag",
        "--topic",
        "/camera/image_raw",
        "--mask",
        tmp_path / "mask.png",
        *settings,
        *outputs,
    )

    rows = list(csv.DictReader((tmp_path / "out" / "tracks.csv").read_text().splitlines()))
    assert list(rows[0])[-3:] == ["sigma_rx_3d", "sigma_ry_3d", "sigma_rz_3d"]
    assert max(map(float, list(rows[-1].values())[-3:])) < np.radians(10)
    in_world = [
        Rotation.from_matrix(frame.space.camera_pose[:3, :3])
        * Rotation.from_quat([float(row[f"q{a}"]) for a in "xyzw"])
        for frame, row in zip(frames, rows, strict=False)
    ]
    assert np.degrees((in_world[0].inv() * in_world[-1]).magnitude()) < 3
    assert given[-1]["target_1"] == pytest.approx([float(rows[-1][axis]) for axis in "xy"], abs=5)

    data = (tmp_path / "out" / "models" / "target_1.ply").read_bytes().partition(b"end_header\n")[2]
    points = np.frombuffer(data, [("xyz", "<f4", 3), ("rgb", "u1", 3)])
    assert np.median(np.abs(points["xyz"]).max(axis=1)) == pytest.approx(0.035, abs=0.004)
    with AnyReader([tmp_path / "out" / "bag"]) as reader:
        *_, (connection, _, data) = reader.messages(reader.topics["/contour_tracker/models"].connections)
        cloud = reader.deserialize(data, connection.msgtype)
    assert (cloud.header.frame_id, cloud.width) == ("world", len(points))


def test_without_depth_the_rigid_model_says_so_and_the_masks_go_on(replay, caplog):
    rows = replay(CAMERA, "--set", "pose_model=rigid")
    assert [(row["state"], row["z_3d"], row["sigma_rx_3d"]) for row in rows] == [("TRACKING", "", "")] * 4
    assert ["rigid needs depth, but the bag has no depth" in message for message in caplog.messages] == [True]
