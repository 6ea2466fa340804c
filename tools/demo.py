"""`make demo`: the player and the tracker node as separate processes, watched over DDS."""

import os
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from contour_tracker.msg import TrackedObject, TrackedObjectArray
from contour_tracker.srv import AddTarget
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source
from contour_tracker.evaluation.feeds import WORLD
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.evaluation.tabletop import NAMES
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.transforms import from_transform
from contour_tracker.io.raw import decode_raw
from contour_tracker.io.stamps import from_time
from contour_tracker.io.video import VideoWriter
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.ros.conversion import filled
from contour_tracker.tracking.prompts import first_region, parse_box
from contour_tracker.tracking.settings import Settings, initial_prompts
from tools.harness import Harness

SCENE = Scene("tabletop")
VIDEO = Path(__file__).resolve().parents[1] / ".workspace" / "demo" / "overlay.webm"


def chosen_parameters() -> tuple[dict[str, Any], dict[str, Any]]:
    """The player's and the tracker's, from make's variables. Bad ones are refused before any node starts."""
    source, box, mask, topic, tracker = (os.environ.get(n, "") for n in ("INPUT", "BOX", "MASK", "TOPIC", "TRACKER"))
    tracking = {"tracker": tracker or Settings().node.tracker}
    if source in ("", SCENE.name):
        tracking |= {"pose_model": "rigid", "target_frame": WORLD}
    if not source or (source == SCENE.name and not (box or mask)):
        Settings().with_values(tracking)
        return {"input": SCENE.name, "lockstep": True}, tracking
    if not (box or mask):
        raise InputError("say where the object is on the first frame: add BOX=X,Y,W,H or MASK=PNG")
    tracking |= {"initial_box": box, "initial_mask": mask}
    Settings().with_values(tracking)
    frame = Frame(next(open_source(source, topic or None).shots()).image)
    for prompt, _ in initial_prompts([parse_box(box)] if box else [], Path(mask).expanduser() if mask else None):
        first_region(prompt, frame, Model())
    return {"input": source, "topic": topic, "lockstep": True}, tracking


def main() -> None:
    playing, tracking = chosen_parameters()
    is_scored = "initial_box" not in tracking
    print(f"Playing {playing['input']} to tracker_node ({tracking['tracker']}) over DDS on localhost ...", flush=True)
    VIDEO.parent.mkdir(parents=True, exist_ok=True)
    with Harness() as harness, closing(VideoWriter(VIDEO)) as video:

        def on_overlay(message: Image) -> None:
            video.write(decode_raw(message), from_time(message.header.stamp))

        answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
        harness.node.create_subscription(Image, "contour_tracker/overlay", on_overlay, 100)
        labels = harness.listen(Image, "contour_tracker/labels") if is_scored else []
        tracker = harness.start("tracker_node", tracking)
        harness.greet()
        if is_scored:
            add_objects(harness)
        player = harness.start("player", playing)
        harness.wait(lambda: not (player.running and tracker.running), "the end", float("inf"))
        harness.drain()
        if player.popen.poll() != 0 or not tracker.running or not answers:
            sys.exit(f"make demo: a node failed\n{player.log}{tracker.log}")

    states = [any(target.state == TrackedObject.TRACKING for target in answer.objects) for answer in answers]
    print(f"The node answered {len(states)} frames, and was tracking on {sum(states)} of them.")
    if is_scored:
        print_scores(answers, labels)
    print(f"Overlay video: {VIDEO}")


def add_objects(harness: Harness) -> None:
    """Starts each of the scene's objects from its box on the first frame."""
    truth = next(iter(SCENE)).labels
    for label, name in NAMES.items():
        sides = dict(zip(("x_offset", "y_offset", "width", "height"), Box.bounding(truth == label), strict=True))
        harness.call(AddTarget, "contour_tracker/add_target", filled(AddTarget.Request(id=name), {"box": sides}))


def print_scores(answers: list[TrackedObjectArray], labels: list[Image]) -> None:
    """A pose's errors are those of its motion since the first, because the node chooses each object's frame."""
    first, images = from_time(answers[0].header.stamp), {from_time(image.header.stamp): image for image in labels}
    by_number = {round((from_time(answer.header.stamp) - first) * 30e-9): answer for answer in answers}
    overlaps, numbers = [], {name: n for n, name in NAMES.items()}
    frames: dict[str, list[Array]] = {name: [] for name in numbers}  # the estimated frames, each in the true one
    for number, rendering in enumerate(SCENE):
        assert rendering.space
        if (answer := by_number.get(number)) is None:
            continue
        for target in answer.objects:
            if number and (image := images.get(from_time(answer.header.stamp))):
                overlaps.append(jaccard(decode_raw(image) == target.label, rendering.labels == numbers[target.id]))
            if target.pose.has_3d:
                into_truth = np.linalg.inv(rendering.space.poses[numbers[target.id]]) @ rendering.space.camera_pose
                frames[target.id].append(into_truth @ _matrix(target.pose.pose_3d.pose))
    print(f"Score against the truth: J {np.mean(overlaps):.3f} (intersection over union; 1 is perfect)")
    for name, matrices in frames.items():
        if matrices:
            errors = np.linalg.inv(matrices[0]) @ matrices
            shift = 1000 * np.linalg.norm(errors[:, :3, 3], axis=1).mean()
            turn = np.degrees(Rotation.from_matrix(errors[:, :3, :3]).magnitude()).mean()
            print(f"Mean error of the {name}'s pose: {shift:.1f} mm and {turn:.1f} degrees")


def _matrix(pose: Any) -> Array:
    return from_transform(SimpleNamespace(translation=pose.position, rotation=pose.orientation))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"make demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
