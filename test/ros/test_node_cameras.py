"""What real cameras send, and what users of image nodes report, over real DDS."""

import array
import signal
import sys
import time
from itertools import islice
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from cv_bridge import CvBridge
from diagnostic_msgs.msg import DiagnosticArray
from messages import COLOUR_ENCODINGS, compressed, encoded, raw
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header
from support import message_mask

from contour_tracker import Box, State
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io.raw import decode_raw
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.conversion import image_message

SCENE = list(islice(Scene("crossing", frames=120, shape=(180, 240)), 30))
TRACKING = {"initial_box": list(Box.bounding(SCENE[0].labels == 1))}


def overlap(answer, number):
    mask = message_mask(answer)
    return jaccard(mask, cv2.resize(np.float32(SCENE[number].labels == 1), mask.shape[::-1]) > 0.5)


@pytest.fixture
def tracking(rig):
    """The shared node, with a target that has started on the scene's first frame."""
    rig.show(SCENE[0].image)
    assert rig.add(mask=SCENE[0].labels == 1, id="target_1").success
    return rig


def counted(rig, before=(0, 0, 0)):
    """The received, skipped and rejected frames since an earlier count."""
    report = rig.report()
    return np.array([int(report[f"{kind} frames"]) for kind in ("received", "skipped", "rejected")]) - before


def test_silence_is_explained(start):
    rig = start(arguments=["-r", "image:=quiet"], topic="quiet", qos=qos_profile_sensor_data)
    rig.harness.node.create_publisher(CompressedImage, "webcam/compressed", 1)
    rig.harness.node.create_publisher(Image, "depth", 1)
    line, namespace = rig.wait_for_log("No image is coming"), rig.harness.namespace
    assert f"on {namespace}/quiet" in line
    assert f"{namespace}/harness (sensor_msgs/msg/Image, best_effort, volatile)" in line
    assert f"{namespace}/webcam/compressed (needs image_transport:=compressed)" in line
    assert f"{namespace}/depth" not in line


def test_a_camera_that_restarts_as_best_effort_at_1080p_loses_no_frame(start):
    rig = start(TRACKING)
    node = rig.harness.node
    rig.show(SCENE[0].image)
    (reader,) = node.get_subscriptions_info_by_topic(rig.camera.topic_name)
    assert reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    node.destroy_publisher(rig.camera)
    rig.camera = rig.connect(node.create_publisher(Image, "image", qos_profile_sensor_data))
    for number in range(1, 6):
        answer = rig.show(cv2.resize(SCENE[number].image, (1920, 1080)))
    assert overlap(answer, 5) > 0.85


def test_the_target_is_held_through_every_encoding_with_padded_rows(tracking):
    rig = tracking
    for number, encoding in enumerate(COLOUR_ENCODINGS):
        assert overlap(rig.send(rig.as_message(encoded(SCENE[number].image, encoding, padding=8))), number) > 0.8, (
            encoding
        )


def test_a_big_endian_thermal_camera_is_tracked(rig):
    frames = list(islice(Scene("infrared", noise=10, shape=(180, 240)), 6))
    for frame in frames:
        answer = rig.send(rig.as_message(raw(frame.image.astype(np.uint16) + 29_000, "mono16", big_endian=True)))
        if frame is frames[0]:
            assert rig.add(Box.bounding(frame.labels)).success
    assert jaccard(message_mask(answer), frames[-1].labels > 0) > 0.85


def test_compressed_images_follow_the_remapped_topic_and_bad_ones_are_skipped(start):
    parameters = {**TRACKING, "image_transport": "compressed"}
    rig = start(parameters, ["-r", "image:=cam/raw"], topic="cam/raw/compressed", message_type=CompressedImage)
    jpegs = [compressed(rendering.image, "jpg", ".jpg") for rendering in SCENE[:2]]
    rig.send(rig.as_message(jpegs[0], CompressedImage))
    rig.camera.publish(rig.as_message(SimpleNamespace(format="jpg", data=jpegs[1].data[:2000]), CompressedImage))
    assert "truncated" in rig.wait_for_log("Skipped a frame")
    assert overlap(rig.send(rig.as_message(jpegs[1], CompressedImage)), 1) > 0.85


def test_bad_frames_are_skipped_with_one_warning_and_the_target_survives(tracking):
    rig, good, before = tracking, vars(raw(SCENE[0].image, "bgr8")), counted(tracking)
    faults = [{"data": bytes(999)}, {"width": 0, "height": 0, "data": b""}, {"encoding": "h264"}, {"height": 10**6}]
    faults.append(vars(raw(np.full((180, 240), np.nan, np.float32), "32FC1")))
    for number, fault in enumerate(faults, 1):
        rig.camera.publish(rig.as_message(SimpleNamespace(**good | fault)))
        rig.harness.spin(0.1)
        assert overlap(rig.show(SCENE[number].image), number) > 0.85
    assert rig.process.log.count("Skipped a frame") == 1
    assert sum(counted(rig, before)[1:]) == len(faults)


def test_time_that_loops_stands_still_or_is_zero_is_survived(start):
    rig = start({**TRACKING, "use_sim_time": True})
    for number, seconds in enumerate([50, 50.03, 50.06, 2, 2.03, 2.03, 2.03, 0, 0, 0, 10**9, 10**9 + 0.03]):
        time.sleep(1 / 30)  # as a camera would: the time of arrival stands in for such stamps
        answer = rig.show(SCENE[number].image, round(seconds * 1e9))
        assert overlap(answer, number) > 0.85
        assert abs(answer.objects[0].pose.vx) < 200
    assert rig.report()["target target_1"] == "TRACKING"


def test_velocity_goes_by_arrival_where_the_stamps_are_stuck_and_that_is_said_once(start):
    rig, speed, began, speeds = start({"initial_box": "20,40,41,41"}), 12.0, time.monotonic(), []
    for number in range(12):
        # The disc is where the wall clock puts it, so a slow machine changes nothing.
        x = 40 + speed * (time.monotonic() - began) if number else 40
        began = began if number else time.monotonic()
        image = cv2.circle(np.full((120, 400, 3), 90, np.uint8), (round(16 * x), 960), 320, (40, 60, 220), -1, 16, 4)
        speeds.append(rig.show(image, 7 * 10**9).objects[0].pose.vx)
        time.sleep(0.12)
    assert np.median(speeds[4:]) == pytest.approx(speed, rel=0.3)  # by a nominal 30 Hz it would be four times that
    assert rig.process.log.count("stamps repeat or stand still") == 1


def test_video_is_joined_at_a_key_frame_on_a_transports_topic_and_on_one_of_any_name(start):
    packets = pytest.importorskip("footage").packets
    ffmpeg, foxglove = (pytest.importorskip(f"{name}_msgs.msg") for name in ("ffmpeg_image_transport", "foxglove"))
    rig = start({"image_transport": "ffmpeg"}, topic="image/ffmpeg", message_type=ffmpeg.FFMPEGPacket)
    images, sent = [rendering.image for rendering in SCENE[:20]], {}
    rig.add(mask=SCENE[6].labels == 1)

    def play(messages):
        rig.answers.clear()
        for number, message, header in messages:
            sent[from_time(header.stamp)] = number
            rig.camera.publish(message)
            if number == 6:
                rig.harness.wait(lambda: rig.answers, "an answer to the key frame")
        rig.harness.wait(lambda: rig.answers and rig.answers[-1].header == header, "an answer to the last frame")
        return [sent[from_time(answer.header.stamp)] for answer in rig.answers]

    h264 = [rig.as_message(packet, ffmpeg.FFMPEGPacket) for packet in packets(images[:12])[2:]]
    assert play((packet.pts, packet, packet.header) for packet in h264)[0] == 6
    assert overlap(rig.answers[-1], 11) > 0.8

    assert rig.set({"image_transport": "raw"}).successful
    rig.camera = rig.connect(rig.harness.node.create_publisher(foxglove.CompressedVideo, "image", 20))
    h265 = []
    for number, packet in enumerate(packets(images[12:], "libx265"), 12):
        header, data = rig.header(), array.array("B", packet.data)
        video = foxglove.CompressedVideo(timestamp=header.stamp, frame_id=header.frame_id, format="h265", data=data)
        h265.append((number, video, header))
    assert play(h265)[-1] == 19
    assert overlap(rig.answers[-1], 19) > 0.8


def test_a_busy_node_takes_the_newest_frame_and_counts_the_rest(tracking):
    rig, before = tracking, counted(tracking)
    rig.answers.clear()
    for rendering in SCENE[1:9]:
        if rendering is SCENE[1]:
            rig.process.popen.send_signal(signal.SIGSTOP)
        rig.camera.publish(last := image_message(rendering.image, rig.header()))
    rig.process.popen.send_signal(signal.SIGCONT)
    rig.harness.wait(lambda: rig.answers and rig.answers[-1].header == last.header, "the newest frame")
    assert len(rig.answers) < 8
    assert counted(rig, before).tolist() == [8, 8 - len(rig.answers), 0]


def test_a_lost_target_is_admitted_and_the_rates_are_reported(tracking):
    rig = tracking
    reports = rig.listen(DiagnosticArray, "/diagnostics")
    for rendering in SCENE[:5]:
        held = rig.show(rendering.image).objects[0]
    empty_scene = list(Scene("exit_return", frames=3, seed=5, shape=(180, 240)))[1].image
    for _ in range(5):
        (lost,) = rig.show(empty_scene).objects
    assert (held.state, lost.state) == (State.TRACKING, State.LOST)
    assert held.confidence > 0.6 > 0.2 > lost.confidence
    assert (list(lost.contours), len(lost.mask.probability)) == ([], 0)
    assert rig.report()["target target_1"] == "LOST"

    def reported(key):
        return [float(item.value) for report in reports for item in report.status[0].values if item.key == key]

    for key in ("input rate (Hz)", "output rate (Hz)", "processing time (ms)", "latency (ms)", "last frame age (s)"):
        rig.harness.wait(lambda key=key: any(value > 0 for value in reported(key)), key)


def test_outputs_that_nobody_reads_are_never_built(start):
    # A node in which drawing fails: that must show only once somebody subscribes.
    script = (
        "import sys; from contour_tracker.ros import run; from contour_tracker.tracking.snapshot import Snapshot;"
        "Snapshot.overlay = Snapshot.labels = None; sys.exit(run('tracker_node'))"
    )
    rig = start(TRACKING, executable=[sys.executable, "-c", script])
    for rendering in SCENE[:2]:
        rig.show(rendering.image)
    assert "fault" not in rig.process.log
    rig.listen(Image, "contour_tracker/overlay")
    rig.show(SCENE[2].image)
    rig.wait_for_log("Carrying on after a fault")
    assert overlap(rig.show(SCENE[3].image), 3) > 0.85


@pytest.mark.parametrize("image", [SCENE[0].image, SCENE[0].labels])
def test_our_decoder_reads_what_cv_bridge_writes_and_images_go_out_as_byte_arrays(image):
    assert np.array_equal(decode_raw(CvBridge().cv2_to_imgmsg(image)), image)
    data = image_message(image, Header()).data
    assert (type(data), data.typecode, data.tobytes()) == (array.array, "B", image.tobytes())
