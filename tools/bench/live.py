"""The live node's pace, start-up time and memory, on all cores and on one.

Two targets are followed in 640 x 480 images. One leaves the view and comes back, and every two seconds the other is
started afresh from a box on a frame that is half a second old.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from contour_tracker.msg import TrackedObject, TrackedObjectArray
from contour_tracker.srv import AddTarget
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from contour_tracker.arrays import Array
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.io.stamps import from_time
from contour_tracker.models.model import open_model
from contour_tracker.ros.conversion import filled, image_message
from tools.bench.table import print_table
from tools.harness import Harness
from tools.rig import Rig

RATE, SECONDS, HALF = 30, 40, (480, 320)
RESTART, DELAY = 2 * RATE, RATE // 2  # frames

# The node, with each frame's processing time, as its diagnostics take it, written to the file named first.
_TIMED = """
import sys
from contour_tracker.ros import run
from contour_tracker.threads import use_one_thread
use_one_thread()
from contour_tracker.ros.diagnostics import Diagnostics
published, file = Diagnostics.published, open(sys.argv[1], "w")
def timed(self, stamp_ns):
    published(self, stamp_ns)
    print(self._processing[-1], file=file)
Diagnostics.published = timed
with file:
    sys.exit(run("tracker_node"))
"""
TIMED_NODE = sys.executable, "-c", _TIMED


class Footage(NamedTuple):
    images: list[Array]
    leaver: Array  # its first mask
    boxes: list[Box]  # of the other


def bench_live(tracker: str) -> str:
    clip, rows = footage(), []
    for name, model in {open_model(setting).name: setting for setting in ("auto", "none")}.items():
        parameters = {"tracker": tracker, "model": model}
        for cores, pinning in (("all", []), ("one", ["taskset", "-c", str(max(os.sched_getaffinity(0)))])):
            figures = stream(parameters, clip, pinning) | {"start-up, s": f"{start_up(parameters, clip, pinning):.1f}"}
            rows.append([name, cores, *figures.values()])
    return print_table([f"live, {tracker}", "cores", *figures], rows)


def footage() -> Footage:
    left, right = (list(Scene(name, frames=120, shape=HALF)) for name in ("exit_return", "clutter"))
    order = [*range(len(left)), *range(len(left) - 2, 0, -1)]  # there and back
    boxes = [Box.bounding(right[n].labels == 1) for n in order]
    return Footage(
        [np.hstack([left[n].image, right[n].image]) for n in order],
        np.pad(left[0].labels == 1, ((0, 0), (0, HALF[1]))),
        [box._replace(x=box.x + HALF[1]) for box in boxes],
    )


def start_up(parameters: dict[str, str], clip: Footage, pinning: list[str]) -> float:
    """Seconds from starting the process to its first answer, which has a target from a box."""
    with Harness() as harness:
        camera, image = harness.node.create_publisher(Image, "image", 1), image_message(clip.images[0], Header())
        answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
        harness.node.create_timer(1 / RATE, lambda: camera.publish(image))
        began = time.monotonic()
        harness.start([*pinning, *TIMED_NODE, os.devnull], parameters | {"initial_box": list(clip.boxes[0])})
        harness.wait(lambda: answers, "the first answer")
        return time.monotonic() - began


def stream(parameters: dict[str, str], clip: Footage, pinning: list[str]) -> dict[str, str]:
    """Plays at the camera's pace, whether or not the node keeps up."""
    sent: dict[int, float] = {}
    delays: list[float] = []
    with Harness() as harness, tempfile.NamedTemporaryFile() as times:
        rig = Rig(harness, parameters, executable=[*pinning, *TIMED_NODE, times.name])
        rig.show(clip.images[0])
        rig.add(mask=clip.leaver, id="leaver")
        rig.add(clip.boxes[0], id="other")
        (client,) = (client for client in harness.node.clients if client.srv_type is AddTarget)
        harness.node.create_subscription(
            TrackedObjectArray,
            "contour_tracker/objects",
            lambda answer: delays.append(time.monotonic() - sent[from_time(answer.header.stamp)]),
            100,
        )
        harness.greet()
        rig.answers.clear()
        stamps: list[Any] = []
        calls, began = [], time.monotonic()
        for number in range(1, SECONDS * RATE + 1):
            message = image_message(clip.images[number % len(clip.images)], rig.header())
            harness.spin(began + number / RATE - time.monotonic())
            sent[rig.stamp_ns] = time.monotonic()
            rig.camera.publish(message)
            stamps.append(message.header.stamp)
            if number % RESTART == 0:
                box = clip.boxes[(number - DELAY) % len(clip.boxes)]
                sides = dict(zip(("x_offset", "y_offset", "width", "height"), box, strict=True))
                request = filled(AddTarget.Request(id="other", stamp=stamps[-1 - DELAY]), {"box": sides})
                calls.append(client.call_async(request))
        harness.wait(lambda: all(call.done() for call in calls), "the last start")
        harness.settle()
        peak = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{rig.process.popen.pid}/status").read_text())[0]
        if rig.process.stop() or "ERROR" in rig.process.log or "fault" in rig.process.log:
            sys.exit(f"the node failed\n{rig.process.log}")
        processing = np.loadtxt(times.name)[1:]
    changes = np.diff([int(answer.objects[0].state == TrackedObject.LOST) for answer in rig.answers])
    return {
        "rate, Hz": f"{len(processing) / SECONDS:.1f}",
        **dict(zip(("processing: median, p99, ms", "their ratio"), _spread(processing), strict=True)),
        "image to answer, likewise": _spread(np.array(delays))[0],
        "losses, finds, starts": f"{sum(changes > 0)}, {sum(changes < 0)}, {sum(c.result().success for c in calls)}",
        "peak memory, MB": f"{int(peak) / 1000:.0f}",
    }


def _spread(seconds: Array) -> tuple[str, str]:
    median, p99 = 1000 * np.percentile(seconds, (50, 99))
    return f"{median:.1f}, {p99:.1f}", f"{p99 / median:.2f}"
