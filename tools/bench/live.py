"""The live node's pace, start-up time and memory, on all cores and on one, for 640 x 480 images at 30 Hz.

In the first table, some targets move about. In the second, one leaves the view and comes back, and every two seconds
another is started afresh from a box on a frame that is half a second old.
"""

import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from ament_index_python import get_package_prefix
from contour_tracker.msg import TrackedObject, TrackedObjectArray
from contour_tracker.srv import AddTarget
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from contour_tracker.arrays import Array
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.io.stamps import from_time, to_time
from contour_tracker.models.model import open_model
from contour_tracker.models.weights import cache_folder, default_folder
from contour_tracker.ros.conversion import filled, image_message
from tools.bench.table import print_table
from tools.harness import Harness
from tools.rig import TICK, Rig

RATE, SECONDS, HALF = 30, 15, (480, 320)
RESTART, DELAY = 2 * RATE, RATE // 2  # frames
START_UPS = 2  # the quickest counts, since DDS now and then takes seconds to discover a node that is ready

TILE = 240, 160
# The number of targets, the model, and whether the node has only one core.
PACES = (1, "auto", False), (1, "auto", True), (4, "auto", False), (8, "auto", False), (8, "none", False)
NODE = str(Path(get_package_prefix("contour_tracker"), "lib", "contour_tracker", "tracker_node"))


class Footage(NamedTuple):
    images: list[Array]
    leaver: Array  # its first mask
    boxes: list[Box]  # of the other


def bench_live(tracker: str, frames: int | None) -> str:
    cores, frames = os.sched_getaffinity(0), frames or SECONDS * RATE
    models = {open_model(setting).name: setting for setting in ("auto", "none")}
    paces, starts, clip = [], [], footage()
    for count, model, is_pinned in PACES:
        threads, pinning = (1, ["taskset", "-c", str(max(cores))]) if is_pinned else (len(cores), [])
        figures = pace({"tracker": tracker, "threads": threads, "model": model}, count, frames // 3, pinning)
        paces.append([str(count), model, str(threads), *figures.values()])
    first = print_table(["targets", "`model`", "cores and `threads`", *figures], paces)
    for model in models.values():
        parameters = {"tracker": tracker, "model": model, "threads": len(cores)}
        cold, cached = np.min([_cold_and_cached(parameters, clip) for _ in range(START_UPS)], axis=0)
        figures = restarts(parameters, clip, frames) | {"start-up: cold, cached, s": f"{cold:.1f}, {cached:.1f}"}
        starts.append([f"model={model}", *figures.values()])
    return f"{first}\n\n{print_table(['two targets', *figures], starts)}"


def _cold_and_cached(parameters: dict[str, Any], clip: Footage) -> list[float]:
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, _with_empty_cache(Path(cache))):
        return [start_up(parameters, clip) for _ in range(2)]


def _with_empty_cache(cache: Path) -> dict[str, str]:
    """An environment in which the models have been fetched, but their graphs have yet to be built."""
    models = cache / default_folder().relative_to(cache_folder().parent)
    models.parent.mkdir()
    models.symlink_to(default_folder())
    return {"XDG_CACHE_HOME": str(cache)}


def footage() -> Footage:
    left, right = (list(Scene(name, frames=120, shape=HALF)) for name in ("exit_return", "clutter"))
    order = [*range(len(left)), *range(len(left) - 2, 0, -1)]  # there and back
    boxes = [Box.bounding(right[n].labels == 1) for n in order]
    return Footage(
        [np.hstack([left[n].image, right[n].image]) for n in order],
        np.pad(left[0].labels == 1, ((0, 0), (0, HALF[1]))),
        [box._replace(x=box.x + HALF[1]) for box in boxes],
    )


def start_up(parameters: dict[str, Any], clip: Footage) -> float:
    """Seconds from starting the process to its first answer with a target from a box."""
    with Harness() as harness:
        camera, image = harness.node.create_publisher(Image, "image", 1), image_message(clip.images[0], Header())
        answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
        harness.node.create_timer(1 / RATE, lambda: camera.publish(image))
        began = time.monotonic()
        harness.start([NODE], parameters | {"initial_box": list(clip.boxes[0])})
        harness.wait(lambda: answers and answers[-1].objects, "the first answer")
        return time.monotonic() - began


def pace(parameters: dict[str, Any], count: int, frames: int, pinning: list[str]) -> dict[str, str]:
    """Each target has a tile of its own, in which it moves there and back."""
    tiles = [list(Scene("clutter", seed, frames=60, shape=TILE)) for seed in range(8)]

    def mosaic(number: int, part: str) -> Array:
        return np.vstack([np.hstack([getattr(tile[number], part) for tile in row]) for row in (tiles[:4], tiles[4:])])

    images = [mosaic(number, "image") for number in (*range(60), *range(58, 0, -1))]
    truths = [mosaic(number, "labels") == 1 for number in (*range(60), *range(58, 0, -1))]
    owner = np.kron(np.arange(8).reshape(2, 4), np.ones(TILE, int))
    with Harness() as harness:
        rig = Rig(harness, parameters, executable=[*pinning, NODE])
        rig.show(images[0])
        for number in range(count):
            rig.add(mask=truths[0] & (owner == number))
        rig.show(images[0])
        first_ns = rig.stamp_ns
        figures, segmenter = play(rig, images, frames), rig.report()["segmenter"]
        overlaps = []
        for answer in rig.answers:
            truth = truths[(from_time(answer.header.stamp) - first_ns) // TICK % len(truths)]
            overlaps += [jaccard(mask_of(answer, number), truth & (owner == number)) for number in range(count)]
        return {"segmenter": segmenter, "J": f"{np.mean(overlaps):.2f}", **figures, **_stop(rig)}


def restarts(parameters: dict[str, Any], clip: Footage, frames: int) -> dict[str, str]:
    with Harness() as harness:
        rig, calls = Rig(harness, parameters, executable=[NODE]), []
        rig.show(clip.images[0])
        rig.add(mask=clip.leaver, id="leaver")
        rig.add(clip.boxes[0], id="other")
        (client,) = (client for client in harness.node.clients if client.srv_type is AddTarget)

        def restart(number: int) -> None:
            if number % RESTART == 0:
                box, stamp = clip.boxes[(number - DELAY) % len(clip.boxes)], to_time(rig.stamp_ns - DELAY * TICK)
                sides = dict(zip(("x_offset", "y_offset", "width", "height"), box, strict=True))
                calls.append(client.call_async(filled(AddTarget.Request(id="other"), {"box": sides, "stamp": stamp})))

        figures = play(rig, clip.images, frames, restart)
        harness.wait(lambda: all(call.done() for call in calls), "the last start")
        changes = np.diff([int(answer.objects[0].state == TrackedObject.LOST) for answer in rig.answers])
        return {
            **figures,
            "lost, found again": f"{sum(changes > 0)}, {sum(changes < 0)}",
            "starts that succeed": f"{sum(call.result().success for call in calls)} of {len(calls)}",
            **_stop(rig),
        }


def play(rig: Rig, images: list[Array], frames: int, then: Callable[[int], None] = lambda _: None) -> dict[str, str]:
    """Plays at the camera's pace, whether or not the node keeps up."""
    sent: dict[int, float] = {}
    delays: list[float] = []
    rig.harness.node.create_subscription(
        TrackedObjectArray,
        "contour_tracker/objects",
        lambda answer: delays.append(time.monotonic() - sent[from_time(answer.header.stamp)]),
        100,
    )
    rig.harness.greet()
    rig.answers.clear()
    began = time.monotonic()
    for number in range(1, frames + 1):
        message = image_message(images[number % len(images)], rig.header())
        rig.harness.spin(began + number / RATE - time.monotonic())
        sent[rig.stamp_ns] = time.monotonic()
        rig.camera.publish(message)
        then(number)
    rate = len(delays) / (time.monotonic() - began)
    rig.harness.settle()
    median, p99 = 1000 * np.percentile(delays, (50, 99))
    return {"rate, Hz": f"{rate:.1f}", "delay: median, p99, ms": f"{median:.0f}, {p99:.0f}"}


def mask_of(answer: Any, number: int) -> Array:
    mask, patch = np.zeros((answer.image_height, answer.image_width), bool), answer.objects[number].mask
    part = mask[Box(patch.roi.x_offset, patch.roi.y_offset, patch.roi.width, patch.roi.height).slices]
    part[:] = np.reshape(patch.probability, part.shape) >= 128
    return mask


def _stop(rig: Rig) -> dict[str, str]:
    peak = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{rig.process.popen.pid}/status").read_text())[0]
    if rig.process.stop() or "ERROR" in rig.process.log or "fault" in rig.process.log:
        sys.exit(f"the node failed\n{rig.process.log}")
    return {"peak memory, MB": f"{int(peak) / 1000:.0f}"}
