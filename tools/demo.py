"""`make demo`: the player and the tracker node as separate processes, watched over DDS."""

import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from contour_tracker.msg import TrackedObject, TrackedObjectArray
from sensor_msgs.msg import Image

from contour_tracker.cli.demo import SCENE
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.box import Box
from contour_tracker.io.raw import decode_raw
from contour_tracker.io.stamps import from_time
from contour_tracker.io.video import VideoWriter
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.tracking.prompts import first_region, parse_box
from contour_tracker.tracking.settings import Settings, initial_prompts
from tools.harness import Harness

VIDEO = Path(__file__).resolve().parents[1] / ".workspace" / "demo" / "overlay.webm"


def chosen_parameters() -> tuple[dict[str, Any], dict[str, Any]]:
    """The player's and the tracker's, from make's variables. Bad ones are refused before any node starts."""
    source, box, mask, topic, tracker = (os.environ.get(n, "") for n in ("INPUT", "BOX", "MASK", "TOPIC", "TRACKER"))
    if not source:
        source, box, mask = SCENE.name, str(Box.bounding(next(iter(SCENE)).labels)), ""
    if not (box or mask):
        raise InputError("say where the object is on the first frame: add BOX=X,Y,W,H or MASK=PNG")
    tracking = {"initial_box": box, "initial_mask": mask, "tracker": tracker or Settings().node.tracker}
    Settings().with_values(tracking)
    frame = Frame(next(open_source(source, topic or None).shots()).image)
    for prompt, _ in initial_prompts([parse_box(box)] if box else [], Path(mask).expanduser() if mask else None):
        first_region(prompt, frame, Model())
    return {"input": source, "topic": topic, "lockstep": True}, tracking


def main() -> None:
    playing, tracking = chosen_parameters()
    is_scene = not os.environ.get("INPUT")
    print(f"Playing {playing['input']} to tracker_node ({tracking['tracker']}) over DDS on localhost ...", flush=True)
    VIDEO.parent.mkdir(parents=True, exist_ok=True)
    states: list[bool] = []
    with Harness() as harness, closing(VideoWriter(VIDEO)) as video:

        def on_objects(message: TrackedObjectArray) -> None:
            states.append(any(target.state == TrackedObject.TRACKING for target in message.objects))

        def on_overlay(message: Image) -> None:
            video.write(decode_raw(message), from_time(message.header.stamp))

        harness.node.create_subscription(TrackedObjectArray, "contour_tracker/objects", on_objects, 100)
        harness.node.create_subscription(Image, "contour_tracker/overlay", on_overlay, 100)
        labels = harness.listen(Image, "contour_tracker/labels") if is_scene else []
        tracker = harness.start("tracker_node", tracking)
        harness.greet()
        player = harness.start("player", playing)
        harness.wait(lambda: not (player.running and tracker.running), "the end", float("inf"))
        harness.drain()
        if player.popen.poll() != 0 or not tracker.running or not states:
            sys.exit(f"make demo: a node failed\n{player.log}{tracker.log}")

    print(f"The node answered {len(states)} frames, and was tracking on {sum(states)} of them.")
    if is_scene:
        first = from_time(labels[0].header.stamp)
        truths = [rendering.labels > 0 for rendering in SCENE]
        numbers = [round((from_time(message.header.stamp) - first) * 30e-9) for message in labels]
        overlaps = [jaccard(decode_raw(message) > 0, truths[n]) for n, message in zip(numbers, labels, strict=True)]
        print(f"Score against the truth: J {np.mean(overlaps[1:]):.3f} (intersection over union; 1 is perfect)")
    print(f"Overlay video: {VIDEO}")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"make demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
