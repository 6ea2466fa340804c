"""Finding an object again from what was saved of it: in a later part of its video, never in another, and in 3D."""

import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker import Box, State
from contour_tracker.arrays import Array, Image
from contour_tracker.evaluation.box_clips import open_box_clip
from contour_tracker.evaluation.keeping import RIGHT_FROM, mean
from contour_tracker.evaluation.truth import TrueBox, labelled_frames
from contour_tracker.io.files import read_image
from contour_tracker.io.masks import read_labels
from contour_tracker.io.recordings import Video
from contour_tracker.models.model import open_model
from contour_tracker.spatial.body import Body, RgbdFrame
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.records import RigidPose
from contour_tracker.trackers import DEFAULT_TRACKER
from contour_tracker.trackers.estimate import Estimate
from contour_tracker.tracking.prompts import Prompt
from contour_tracker.tracking.requests import Remembered
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.saved.keeper import Keeper
from contour_tracker.tracking.saved.single import load_one
from contour_tracker.tracking.settings import Settings
from contour_tracker.tracking.track_set import TrackSet
from tools.bench.davis import DAVIS
from tools.bench.plan import Plan
from tools.bench.table import print_table

MUSTARD = DAVIS.with_name("pose") / "mustard"

_VISIBLE = 60  # frames of its own video on which a target is scored
_OTHERS, _OTHER_FRAMES = 3, 30  # videos in which it is absent, and frames of each
_MANY = 10  # lost targets
_STARTS, _PATIENCE = 5, 10  # restarts of the mustard, and frames for each
_CLOSE = 6.0  # degrees


class _Video(NamedTuple):
    """A video's first frame with its box, and its second half as far as that is scored."""

    first: Image
    box: Box
    images: list[Image]
    truths: list[TrueBox | None]


class _Trial(NamedTuple):
    right: float
    wrong: float
    frames_until_found: float
    tracking_elsewhere: float


def bench_teaching(sequences: Mapping[str, Path], plan: Plan, model: str = "auto") -> str:
    """Teaches each video's object from its first box, and starts LOST in its second half and in other videos."""
    videos = {name: _load(name, path) for name, path in sequences.items()}
    taught = {name: _remembered(_started(model, video.first, video.box)) for name, video in videos.items()}
    trials = {name: _trial(model, taught[name], videos[name], _others(name, videos)) for name in videos}
    rows = {name: [trial] for name, trial in trials.items() if plan.per_sequence}
    rows[f"all {len(trials)}"] = list(trials.values())
    header = ["videos", "right", "TRACKING yet wrong", "found", "after frames", "TRACKING in other videos"]
    text = print_table(header, [[title, *_cells(own)] for title, own in rows.items()])
    if len(videos) <= _MANY:
        return text
    empty, *others = videos
    seconds = [_search_time(model, [taught[name] for name in others[:n]], videos[empty].images) for n in (1, _MANY)]
    row = [f"{seconds[1] / seconds[0]:.2f}"]
    return f"{text}\n\n{print_table([f'time for {_MANY} lost targets, over that for one'], [row])}"


def bench_restarts(folder: Path = MUSTARD, model: str = "auto") -> str:
    """Learns a rigid object from the even frames, saves it, and starts again on odd ones."""
    frames, fps = list(_rgbd_frames(folder)), float((folder / "fps.txt").read_text())
    truths = np.loadtxt(folder / "poses.txt").reshape(-1, 4, 4)
    targets = _started(model, frames[0].image, read_labels(folder / "mask.png") > 0)
    (track,) = targets.tracks.values()
    first = _rigid_pose(track.body, track.estimate, frames[0])
    assert first
    offset = np.linalg.inv(truths[0]) @ first.matrix  # from our frame of the object into that of the truth
    for frame in frames[2::2]:
        _rigid_pose(track.body, _follow(targets, frame.image, 2 / fps), frame)

    rows = []
    for start in (len(frames) * (2 * part + 1) // (2 * _STARTS) | 1 for part in range(_STARTS)):
        remembered = _remembered(targets)
        restarted, errors = _lost(model, [remembered]), []
        for frame, truth in zip(frames[start : start + _PATIENCE], truths[start:], strict=False):
            pose = _rigid_pose(remembered.body, _follow(restarted, frame.image, 1 / fps), frame)
            errors.append(_error(pose, truth @ offset))
        wrong = [number for number, (degrees, *_) in enumerate(errors, 1) if not degrees <= _CLOSE]
        right_from = "never" if len(errors) in wrong else str(max(wrong, default=0) + 1)
        rows.append([str(start), right_from, *(f"{error:.1f}" for error in errors[-1])])
    last = [f"degrees on frame {_PATIENCE}", "mm", "its own sigma in degrees"]
    return print_table(["start", f"within {_CLOSE:g} degrees from frame", *last], rows)


def _load(name: str, boxes: Path) -> _Video:
    """A frame without a label counts as visible if the last label said so."""
    frames = [(shot.image, truth) for (shot, truth), _ in labelled_frames(open_box_clip(name, boxes))]
    first, box = next((image, Box.bounding(truth.mask(1))) for image, truth in frames if truth and truth.present())
    video, seen, is_visible = _Video(first, box, [], []), 0, True
    for image, truth in frames[len(frames) // 2 :]:
        assert truth is None or isinstance(truth, TrueBox)
        video.images.append(image)
        video.truths.append(truth)
        is_visible = bool(truth.present()) if truth else is_visible
        if (seen := seen + is_visible) == _VISIBLE:
            break
    return video


def _others(name: str, videos: Mapping[str, _Video]) -> list[_Video]:
    """Some videos of other scenes. Those of one scene share the first word of their names."""
    names = list(videos)
    following = names[names.index(name) :] + names[: names.index(name)]
    others = [other for other in following if other.partition("-")[0] != name.partition("-")[0]]
    return [videos[other] for other in others[:: max(len(others) // _OTHERS, 1)][:_OTHERS]]


def _trial(model: str, taught: Remembered, own: _Video, others: Sequence[_Video]) -> _Trial:
    targets, rights, wrongs, seen, found = _lost(model, [taught]), [], [], 0, math.nan
    for image, truth in zip(own.images, own.truths, strict=True):
        estimate = _follow(targets, image)
        seen += not truth or bool(truth.present())
        if truth:
            is_right = truth.overlap(1, estimate.mask) >= RIGHT_FROM
            wrongs.append(estimate.state is State.TRACKING and not is_right)
            if truth.present():
                rights.append(is_right)
                found = seen if is_right and math.isnan(found) else found
    elsewhere = []
    for other in others:
        targets = _lost(model, [taught])
        elsewhere += [_follow(targets, image).state is State.TRACKING for image in other.images[:_OTHER_FRAMES]]
    return _Trial(mean(rights), mean(wrongs), found, mean(elsewhere))


def _cells(trials: Sequence[_Trial]) -> list[str]:
    right, wrong, delay, elsewhere = map(mean, zip(*trials, strict=True))
    found = sum(not math.isnan(trial.frames_until_found) for trial in trials)
    return [f"{right:.3f}", f"{wrong:.3f}", f"{found} of {len(trials)}", f"{delay:.1f}", f"{elsewhere:.3f}"]


def _search_time(model: str, taught: Sequence[Remembered], images: Sequence[Image]) -> float:
    """The CPU time of all frames but the first, on which the targets are learned from their views."""
    targets = _lost(model, taught)
    _follow(targets, images[0])
    began = time.process_time()
    for image in images[1:]:
        _follow(targets, image)
    return time.process_time() - began


def _new_set(model: str) -> TrackSet:
    return TrackSet(DEFAULT_TRACKER, Settings().parameters(DEFAULT_TRACKER), open_model(model))


def _started(model: str, image: Image, prompt: Prompt) -> TrackSet:
    targets = _new_set(model)
    targets.update(image, 0)
    targets.add(prompt)
    return targets


def _lost(model: str, taught: Sequence[Remembered]) -> TrackSet:
    targets = _new_set(model)
    for remembered in taught:
        targets.add(remembered)
    return targets


def _remembered(targets: TrackSet) -> Remembered:
    """The set's only target, after its way through the files."""
    (name,) = targets.tracks
    with tempfile.TemporaryDirectory() as path:
        TargetFolder(path).save(Keeper(targets).saved(name))
        return load_one(TargetFolder(path), name).prompt


def _follow(targets: TrackSet, image: Image, dt: float = 1 / 30) -> Estimate:
    """The first target's estimate on the next image."""
    snapshot = targets.update(image, 0, dt=dt)
    if snapshot.problems:
        raise RuntimeError(snapshot.problems[0])
    return snapshot.targets[0].estimate


def _rgbd_frames(folder: Path) -> Iterator[RgbdFrame]:
    camera, fps = Camera(np.loadtxt(folder / "K.txt"), np.zeros(0), False), float((folder / "fps.txt").read_text())
    for shot, depth in zip(Video(folder / "rgb.mp4", None).shots(0), sorted((folder / "depth").iterdir()), strict=True):
        yield RgbdFrame(shot.image, camera, read_image(depth), shot.number / fps)


def _rigid_pose(body: Body, estimate: Estimate, frame: RgbdFrame) -> RigidPose | None:
    location = body.locate(estimate, frame, is_rigid=True)
    return location.rigid if location else None


def _error(pose: RigidPose | None, truth: Array) -> tuple[float, float, float]:
    """In degrees and millimetres, and the standard deviation that the pose gives for its rotation."""
    if pose is None:
        return math.nan, math.nan, math.nan
    turn = Rotation.from_matrix(pose.rotation.T @ truth[:3, :3]).magnitude()
    sigma = math.sqrt(pose.covariance.diagonal()[3:].max())
    return math.degrees(turn), 1000 * math.dist(pose.position, truth[:3, 3]), math.degrees(sigma)
