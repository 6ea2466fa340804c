"""The live node's pace with one target and its 3D pose, on real 640 x 480 RGB-D frames that are played at 30 Hz."""

import os
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import CameraInfo, Image

from contour_tracker.arrays import Array
from contour_tracker.ros.conversion import image_message
from tools.bench.live import NODE, RATE, play
from tools.bench.pose import POSE, Recording
from tools.bench.table import print_table
from tools.harness import Harness
from tools.rig import Rig

_FRAMES = 10 * RATE
_MUSTARD_STEP = 2  # the bottle lies still at first, which costs little, so only every second frame is played
_MUG_FRAMES = 56  # in which it is in view


class Footage(NamedTuple):
    """Depth is in millimetres. `transforms` has the camera's poses in the world, where it moves."""

    images: list[Array]
    depths: list[Array]
    matrix: Array
    mask: Array
    transforms: list[Array] | None = None


def bench_live_pose(tracker: str, frames: int | None = None) -> str:
    frames, threads, rows = frames or _FRAMES, len(os.sched_getaffinity(0)), []
    for name, footage in (("mustard, turned by a robot", mustard), ("the kitchen's mug, with TF", mug)):
        clip = footage(frames)
        for model in ("surface", "rigid"):
            figures = pace({"tracker": tracker, "threads": threads, "pose_model": model}, clip, frames)
            rows.append([name, model, str(threads), *figures.values()])
    return print_table(["footage", "`pose_model`", "cores and `threads`", *figures], rows)


def mustard(frames: int) -> Footage:
    recording = Recording(POSE / "mustard")
    images, depths = zip(*islice(recording.frames(), 0, _MUSTARD_STEP * frames + 1, _MUSTARD_STEP), strict=True)
    return Footage(list(images), list(depths), recording.camera.matrix, recording.mask)


def mug(frames: int) -> Footage:
    """There and back, at twice the recorded speed."""
    recording, order = Recording(POSE / "kitchen-mug"), [*range(_MUG_FRAMES), *range(_MUG_FRAMES - 2, 0, -1)]
    pairs = list(islice(recording.frames(), _MUG_FRAMES))
    images, depths = zip(*(pairs[number] for number in order), strict=True)
    transforms = np.loadtxt(POSE.with_name("rgbd") / "kitchen" / "poses.txt").reshape(-1, 4, 4)[order]
    return Footage(list(images), list(depths), recording.camera.matrix, recording.mask, list(transforms))


def pace(parameters: dict[str, Any], clip: Footage, frames: int) -> dict[str, str]:
    with Harness() as harness:
        rig = Rig(harness, parameters | {"target_frame": "world" if clip.transforms else ""}, executable=[NODE])
        poses, (height, width) = rig.listen(PoseStamped, "contour_tracker/pose"), clip.mask.shape
        depth = rig.connect(harness.node.create_publisher(Image, "depth", 5))
        info = rig.connect(harness.node.create_publisher(CameraInfo, "camera_info", 1))

        def send_the_rest(number: int) -> None:
            header = rig.header(rig.stamp_ns)
            message = image_message(clip.depths[number % len(clip.depths)], header)
            message.encoding = "16UC1"
            depth.publish(message)
            info.publish(CameraInfo(header=header, width=width, height=height, k=clip.matrix.ravel()))
            if clip.transforms:
                rig.place_camera(clip.transforms[number % len(clip.transforms)], "world")

        rig.show(clip.images[0])
        rig.add(mask=clip.mask)

        def has_pose() -> bool:
            rig.header()
            send_the_rest(0)
            rig.show(clip.images[0], rig.stamp_ns)
            return bool(poses)

        harness.wait(has_pose, "the first pose")
        harness.settle()
        poses.clear()
        before = _cpu_seconds(rig)
        figures = play(rig, clip.images, frames, send_the_rest)
        spent, answers = _cpu_seconds(rig) - before, len(rig.answers)
        return figures | {"with a pose": f"{len(poses) / answers:.0%}", "CPU ms": f"{1000 * spent / answers:.0f}"}


def _cpu_seconds(rig: Rig) -> float:
    """Of all the node's threads."""
    fields = Path(f"/proc/{rig.process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
