"""The rigid pose on real RGB-D sequences, from the default tracker's masks. docs/pose.md defines the measures."""

import copy
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from contour_tracker import PoseTracker, RigidPose, State, create_tracker
from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.geometry.transforms import moved
from contour_tracker.io.files import image_files, read_image
from contour_tracker.spatial.camera import Camera
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS
from tools.bench.plan import Plan
from tools.bench.table import print_table

POSE = DAVIS.with_name("pose")

_WORST = 0.1  # metres: the error at which a frame's accuracy is 0
_SURE, _WRONG = np.radians(10), np.radians(20)
_POINTS, _THICKEST = 500, 0.15  # of the first frame that are scored, and their metres from its median depth
_CSRT_FRAMES = 30
_HEADER = "sequence", "ADD", "ADD-S", "rotation, degrees", "sure", "sure and wrong", "within two sigma"


class Accuracy(NamedTuple):
    add: float = np.nan
    add_s: float = np.nan
    degrees: float = np.nan
    sure: float = np.nan
    wrong: float = np.nan
    covered: float = np.nan


class Recording:
    """A folder with K.txt, fps.txt, mask.png and perhaps poses.txt. Its source.txt may name another's frames."""

    def __init__(self, folder: Path) -> None:
        self.camera = Camera(np.loadtxt(folder / "K.txt"), np.zeros(0), False)
        self.dt = 1 / float((folder / "fps.txt").read_text())
        self.mask: Mask = cv2.imread(str(folder / "mask.png"), cv2.IMREAD_GRAYSCALE) > 0
        self.truth = np.loadtxt(folder / "poses.txt").reshape(-1, 4, 4) if (folder / "poses.txt").exists() else None
        source, first = (folder / "source.txt").read_text().split() if (folder / "source.txt").exists() else (".", "0")
        self._source, self._first = folder / source, int(first)

    def frames(self) -> Iterator[tuple[Image, Array]]:
        """Each image, with its depth in millimetres."""
        depths = image_files(self._source / "depth")[self._first :]
        if (self._source / "color").is_dir():
            images = image_files(self._source / "color")[self._first :]
            yield from zip(map(read_image, images), map(read_image, depths), strict=True)
        else:
            video = cv2.VideoCapture(str(self._source / "rgb.mp4"))
            yield from ((video.read()[1], read_image(path)) for path in depths)

    def first_points(self) -> Array:
        """N x 3: the object's surface on the first frame, in that camera's frame."""
        depth = next(self.frames())[1] / 1000
        inside = (cv2.erode(self.mask.view(np.uint8), np.ones((5, 5))) > 0) & (depth > 0)
        points = self.camera.points(self.camera.rays(np.argwhere(inside)[:, ::-1]), depth[inside])
        points = points[np.abs(points[:, 2] - np.median(points[:, 2])) < _THICKEST]
        return points[:: max(len(points) // _POINTS, 1)]


def bench_pose(root: Path, plan: Plan, with_csrt: bool = True) -> str:
    """A row for each sequence. Those whose names begin alike, up to a hyphen, also get their mean."""
    names = sorted(path.parent.name for path in root.glob("*/K.txt"))
    rows = dict(
        zip(names, plan.map(partial(_run, root, plan.frames, with_csrt and plan.jobs == 1), names), strict=True)
    )
    for group in dict.fromkeys(name.partition("-")[0] for name in names if "-" in name):
        rows[f"{group}, mean"] = np.mean([rows[name] for name in names if name.startswith(f"{group}-")], axis=0)
    formats = ".3f", ".3f", ".1f", ".2f", ".3f", ".2f", ".2f", ".0f"
    table = [[name, *map(format, row, formats)] for name, row in rows.items()]
    return print_table([*_HEADER, "of CSRT's time", "MB"], table)


def accuracy(recording: Recording, poses: Sequence[RigidPose | None]) -> Accuracy:
    """The estimate and the truth are made to agree on the first frame, which must have a pose."""
    if recording.truth is None:
        return Accuracy(sure=float(np.mean([pose is not None and _is_sure(pose) for pose in poses[1:]])))
    assert poses[0]
    points, rows = recording.first_points(), []
    for pose, true in zip(poses[1:], recording.truth[1:], strict=False):
        motion = true @ np.linalg.inv(recording.truth[0])
        right = moved(points, motion)
        middle = recording.camera.pixels(right.mean(axis=0, keepdims=True))[0]
        if not ((middle > 0) & (middle < recording.mask.shape[::-1])).all():
            continue
        if pose is None:
            rows.append(Accuracy(0, 0, np.nan, 0, 0, np.nan))
            continue
        ours, expected = moved(points, pose.matrix @ np.linalg.inv(poses[0].matrix)), motion @ poses[0].matrix
        errors = np.linalg.norm(ours - right, axis=1).mean(), cKDTree(ours).query(right)[0].mean()
        turn = Rotation.from_matrix(expected[:3, :3] @ pose.rotation.T).as_rotvec()
        misses = np.abs([*(expected[:3, 3] - pose.position), *turn])
        (add, add_s), angle = np.maximum(1 - np.array(errors) / _WORST, 0), np.linalg.norm(turn)
        covered, is_sure = np.mean(misses < 2 * np.sqrt(pose.covariance.diagonal())), _is_sure(pose)
        rows.append(Accuracy(add, add_s, np.degrees(angle), is_sure, float(is_sure and angle > _WRONG), float(covered)))
    means = Accuracy(*np.nanmean(rows, axis=0))
    return means._replace(degrees=float(np.nanmedian([row.degrees for row in rows])))


def _run(root: Path, frames: int | None, with_csrt: bool, name: str) -> Array:
    """The accuracy, the pose's CPU time as a share of CSRT's, and the megabytes that it keeps."""
    recording = Recording(root / name)
    tracker, pose_tracker, poses, seconds = create_tracker(), PoseTracker(recording.camera.matrix), [], 0.0
    for number, (image, depth) in enumerate(islice(recording.frames(), frames)):
        estimate = tracker.update(image, recording.dt) if number else tracker.start(image, recording.mask)
        mask = estimate.mask if estimate.state is State.TRACKING else None
        began = time.process_time()
        pose = pose_tracker.update(image, depth, mask, recording.dt)
        seconds += time.process_time() - began
        poses.append(None if estimate.state is State.LOST else pose)
    unit = np.nan
    if with_csrt:
        images = [image for image, _ in islice(recording.frames(), _CSRT_FRAMES)]
        unit = float(np.mean([result.seconds for result in Entry("CSRT").run(images, recording.mask)[1:]]))
    return np.array([*accuracy(recording, poses), seconds / len(poses) / unit, _megabytes(pose_tracker)])


def _is_sure(pose: RigidPose) -> bool:
    return bool(pose.covariance.diagonal()[3:].max() < _SURE**2)


def _megabytes(tracker: PoseTracker) -> float:
    """What a copy of it takes, with its fused surface."""
    tracker.surface()
    tracemalloc.start()
    copy.deepcopy(tracker)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
