"""Runs a tracker over a clip, and scores it frame by frame."""

import heapq
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Image, Labels, Mask
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import Clip, Sample
from contour_tracker.evaluation.distances import DISTANCES, distances
from contour_tracker.evaluation.overlap import boundary_f, jaccard
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.io.overlay import draw_outline
from contour_tracker.io.recordings import Shot
from contour_tracker.targets.snapshot import Snapshot
from contour_tracker.targets.target_set import TargetSet
from contour_tracker.trackers.base import TrackerParameters

MEANS = ("J", "F", "misclassified", *DISTANCES)
TRACKED_FROM = 0.1  # the least J at which a tracker counts as still on its object
WORST_FRAMES = 6

_PICTURE_WIDTH = 560

Row = dict[str, float]
Summary = dict[str, float]


class BadFrame(NamedTuple):
    J: float
    number: int
    jpeg: bytes


@dataclass
class Run:
    """One tracker on one clip.

    Attributes:
        rows: For each object on each scored frame: `frame`, `label`, `state`, `confidence` and each of `MEANS`.
        milliseconds: The time of each update, with its masks and contours.
        worst: The frame with the least J, and the next worst.
    """

    tracker: str
    clip: str
    rows: list[Row] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)
    worst: list[BadFrame] = field(default_factory=list)


def score(clip: Clip, tracker: str, parameters: TrackerParameters, from_box: bool) -> Run:
    """Starts each object on the first frame whose truth has it, and scores the later frames that have truth."""
    run, targets, started = Run(tracker, clip.name), TargetSet(tracker, parameters), set[int]()
    for (shot, truth), is_scored in _by_protocol(clip):
        new = _new_objects(clip, shot, truth, started)
        for label, mask in new.items():
            targets.add(Box.bounding(mask) if from_box else mask, f"target_{label}", None, label)
        began = time.perf_counter()
        snapshot = targets.update(shot.image, shot.stamp_ns)
        _ = [(target.estimate.mask, target.estimate.contours) for target in snapshot.targets]
        if started and not new:
            run.milliseconds.append(1000 * (time.perf_counter() - began))
        if snapshot.problems:
            raise InputError(f"{tracker} on {clip.name}, frame {shot.number}: {snapshot.problems[0]}")
        if started and truth is not None and is_scored:
            _score_frame(run, shot.number, snapshot, truth, started)
        started |= set(new)
    if not run.rows:
        raise InputError(
            f"{clip.name} has nothing to score: it needs a mask of the object, and truth for a later frame"
        )
    return run


def summarise(runs: Sequence[Run]) -> Summary:
    """By the DAVIS protocol, each object's frames are averaged first, and then the objects."""
    objects = [
        [row for row in run.rows if row["label"] == label] for run in runs for label in {r["label"] for r in run.rows}
    ]
    summary = {key: _mean([_mean([row[key] for row in rows]) for rows in objects]) for key in MEANS}
    times = [ms for run in runs for ms in run.milliseconds] or [math.nan]
    return summary | {
        "frames_tracked": sum(row["J"] >= TRACKED_FROM for run in runs for row in run.rows),
        "frames": sum(len(run.rows) for run in runs),
        "median_ms": float(np.median(times)),
        "p95_ms": float(np.percentile(times, 95)),
    }


def _mean(values: Sequence[float]) -> float:
    defined = [value for value in values if not math.isnan(value)]
    return math.fsum(defined) / len(defined) if defined else math.nan


def _by_protocol(clip: Clip) -> Iterator[tuple[Sample, bool]]:
    """Each sample, and whether it counts. DAVIS leaves out the last frame; we keep it where truth is scarce."""
    held, truths, is_dense = None, 0, True
    for sample in clip:
        if held:
            yield held, True
        held, truths, is_dense = sample, truths + (sample[1] is not None), is_dense and sample[1] is not None
    if held:
        yield held, not is_dense or truths == 2


def _new_objects(clip: Clip, shot: Shot, truth: Labels | None, started: set[int]) -> dict[int, Mask]:
    if truth is None:
        return {}
    if truth.shape != shot.image.shape[:2]:
        sizes = f"{truth.shape[1]} x {truth.shape[0]}, but the image is {shot.image.shape[1]} x {shot.image.shape[0]}"
        raise InputError(f"the truth of {clip.name}, frame {shot.number}, is {sizes}: give masks of the images' size")
    labels = set(np.flatnonzero(np.bincount(truth.ravel())).tolist()) - started - {0}
    return {label: truth == label for label in sorted(labels)}


def _score_frame(run: Run, number: int, snapshot: Snapshot, truth: Labels, started: set[int]) -> None:
    rows = []
    for _, label, estimate in snapshot.targets:
        if label in started:
            mask, true = estimate.mask, truth == label
            row = {"frame": number, "label": label, "state": int(estimate.state), "confidence": estimate.confidence}
            row |= {
                "J": jaccard(mask, true),
                "F": boundary_f(mask, true),
                "misclassified": np.count_nonzero(mask != true),
            }
            rows.append(row | distances(mask, true))
    run.rows += rows
    overlap = min(row["J"] for row in rows)
    if len(run.worst) < WORST_FRAMES or overlap < run.worst[-1].J:
        run.worst = heapq.nsmallest(WORST_FRAMES, [*run.worst, BadFrame(overlap, number, _picture(snapshot, truth))])


def _picture(snapshot: Snapshot, truth: Labels) -> bytes:
    """The overlay with the true outline in white, as a small JPEG."""
    image: Image = snapshot.overlay()
    scale = min(_PICTURE_WIDTH / image.shape[1], 1)
    if truth.any():
        draw_outline(image, Region.from_mask(truth > 0).contours(), (255, 255, 255), int(1 / scale))
    size = (max(round(image.shape[1] * scale), 1), max(round(image.shape[0] * scale), 1))
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
