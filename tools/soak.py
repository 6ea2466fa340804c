"""`make soak`: 100,000 frames through the node, with targets that come, go, are lost and are found.

It fails unless memory stays flat.
"""

import argparse
import re
import sys
from collections import Counter, deque
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from tf2_msgs.msg import TFMessage
from tqdm import tqdm
from vision_msgs.msg import Detection2DArray
from visualization_msgs.msg import MarkerArray

from contour_tracker import Box, State, tracker_names
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.ros.conversion import image_message
from contour_tracker.trackers import DEFAULT_TRACKER
from tools.harness import Harness
from tools.rig import Rig

SHAPE, CELLS = (120, 160), 2500  # small, since a leak grows with the number of frames and not with their size
CYCLE = 500  # frames between changes of the targets
ALLOWED_GROWTH = 8.0  # MB, from the second quarter of the run to the last


def resident_megabytes(pid: int) -> float:
    """The process's own memory. DDS's shared segment is fixed in size, and left out."""
    return int(re.findall(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1000


def soak(frames: int, tracker: str, model: str) -> tuple[list[float], Counter[str]]:
    """The node's memory at the end of each cycle, and how many losses and returns there were."""
    scenes = [list(Scene(name, shape=SHAPE)) for name in ("crossing", "exit_return", "occlusion")]
    memory: list[float] = []
    names: deque[str] = deque()
    events: Counter[str] = Counter()
    lost: dict[str, bool] = {}
    with Harness() as harness:
        rig = Rig(harness, {"tracker": tracker, "model": model, f"{tracker}.window_cells": CELLS, "target_depth": 2.0})
        outputs = {"labels": Image, "overlay": Image, "markers": MarkerArray, "points": PointCloud2}
        outputs |= {"overlay/compressed": CompressedImage, "detections": Detection2DArray}
        topics = {f"contour_tracker/{name}": kind for name, kind in outputs.items()}
        for topic, kind in {**topics, "/tf": TFMessage, "/diagnostics": DiagnosticArray}.items():
            harness.node.create_subscription(kind, topic, lambda _: None, 1, raw=True)
        info = rig.connect(harness.node.create_publisher(CameraInfo, "camera_info", 1))
        info.publish(CameraInfo(k=[150.0, 0.0, 80.0, 0.0, 150.0, 60.0, 0.0, 0.0, 1.0]))

        for number in tqdm(range(frames), unit="frame", disable=None, leave=False):
            cycle, age = divmod(number, CYCLE)
            scene = scenes[cycle % len(scenes)]
            rendering = scene[len(scene) - 1 - abs(age % (2 * len(scene) - 2) - len(scene) + 1)]  # there and back
            if age == CYCLE // 2:
                rig.camera.publish(image_message(np.full(SHAPE, np.nan, np.float32), rig.header()))
            answer = rig.show(rendering.image)
            if [target.id for target in answer.objects] != list(names):
                sys.exit(f"make soak: the targets on frame {number} are not {list(names)}\n{rig.process.log}")
            before, lost = lost, {target.id: target.state == State.LOST for target in answer.objects}
            events.update("losses" if now else "returns" for name, now in lost.items() if now != before.get(name, now))
            if age == 0:
                truth = rendering.labels == 1
                names.append((rig.add(Box.bounding(truth)) if cycle % 2 else rig.add(mask=truth)).id)
            elif age == 30 and len(names) > 1:  # by now the older one has been lost, since the scene has changed
                rig.remove(names.popleft())
            elif age == CYCLE - 1:
                memory.append(resident_megabytes(rig.process.popen.pid))
        if rig.process.stop() or "ERROR" in rig.process.log or "fault" in rig.process.log:
            sys.exit(f"make soak: the node failed\n{rig.process.log}")
    return memory, events


def main() -> None:
    parser = argparse.ArgumentParser(prog="make soak", description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--tracker", choices=tracker_names(), default=DEFAULT_TRACKER)
    parser.add_argument("--model", default="auto", help="auto, none or a folder")
    arguments = parser.parse_args()
    if arguments.frames < 12 * CYCLE:
        parser.error(f"it takes at least {12 * CYCLE} frames to see a trend")
    memory, events = soak(arguments.frames, arguments.tracker, arguments.model)
    quarters = [float(np.median(part)) for part in np.array_split(memory, 4)]
    print(
        f"{arguments.frames:,} frames with {arguments.tracker}: {events['losses']} losses, {events['returns']} returns."
    )
    print("Memory by quarter:", *(f"{m:.1f} MB" for m in quarters))
    if not events["returns"]:
        sys.exit("make soak: no target was lost and found again, so the run shows nothing of the search")
    if (growth := quarters[3] - quarters[1]) > ALLOWED_GROWTH:
        sys.exit(f"make soak: memory grew by {growth:.1f} MB")


if __name__ == "__main__":
    main()
