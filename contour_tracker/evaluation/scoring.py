"""Runs a tracker over a clip, and scores it frame by frame."""

import heapq
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Image, Mask
from contour_tracker.errors import InputError
from contour_tracker.evaluation.box_clips import BoxClip
from contour_tracker.evaluation.clips import Clip
from contour_tracker.evaluation.keeping import Row, keeping, mean, over_objects
from contour_tracker.evaluation.truth import MASK_MEANS, Truth, labelled_frames, prompt_from
from contour_tracker.geometry.region import Region
from contour_tracker.io.overlay import draw_outline
from contour_tracker.models.model import open_model
from contour_tracker.targets.settings import Settings
from contour_tracker.targets.snapshot import Snapshot
from contour_tracker.targets.target_set import TargetSet

TRACKED_FROM = 0.1  # the least J at which a tracker counts as still on its object
WORST_FRAMES = 6

_PICTURE_WIDTH = 560

Summary = dict[str, float]


class BadFrame(NamedTuple):
    score: float
    number: int
    jpeg: bytes


@dataclass
class Run:
    """One tracker on one clip.

    Attributes:
        recogniser: The name of the one that ran.
        measure: The key that ranks frames and trackers: `J` against masks, and `overlap` against boxes.
        rows: For each object on each scored frame: `frame`, `label`, `state`, `confidence`, `overlap` and `in_view`,
            and against masks each of `MASK_MEANS`.
        milliseconds: The time of each update, with its masks and contours.
        worst: The frame with the least score, and the next worst.
    """

    tracker: str
    clip: str
    recogniser: str
    measure: str
    rows: list[Row] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)
    worst: list[BadFrame] = field(default_factory=list)


def score(clip: Clip | BoxClip, tracker: str, settings: Settings, start: str) -> Run:
    """Starts each object on the first frame whose truth has it, and scores the later frames that have truth."""
    model = open_model(settings.node.model)
    run = Run(tracker, clip.name, model.name, "overlap" if isinstance(clip, BoxClip) else "J")
    targets, started = TargetSet(tracker, settings.parameters(tracker), model), set[int]()
    targets.scheduler.budget, targets.threads = settings.node.model_budget, settings.node.threads
    for (shot, truth), is_scored in labelled_frames(clip):
        new = {label: truth.mask(label) for label in sorted(truth.present() - started)} if truth else {}
        for label, mask in new.items():
            if not mask.any():
                raise InputError(f"the first box of {clip.name} lies outside the image: give x,y,w,h in its pixels")
            targets.add(prompt_from(mask, start), f"target_{label}", None, label)
        began = time.perf_counter()
        snapshot = targets.update(shot.image, shot.stamp_ns)
        _ = [(target.estimate.mask, target.estimate.contours) for target in snapshot.targets]
        if started and not new:
            run.milliseconds.append(1000 * (time.perf_counter() - began))
        if snapshot.problems:
            raise InputError(f"{tracker} on {clip.name}, frame {shot.number}: {snapshot.problems[0]}")
        if started and truth and is_scored:
            _score_frame(run, shot.number, snapshot, truth, started)
        started |= set(new)
    if not run.rows:
        raise InputError(f"{clip.name} has nothing to score: it needs truth with the object, and for a later frame")
    return run


def summarise(runs: Sequence[Run]) -> Summary:
    """Each object's frames are averaged first, and then the objects. What boxes cannot tell is NaN."""
    objects = [
        [row for row in run.rows if row["label"] == label] for run in runs for label in {r["label"] for r in run.rows}
    ]
    rows = [row for run in runs for row in run.rows]
    times = [ms for run in runs for ms in run.milliseconds] or [math.nan]
    return {
        **{key: mean([mean([row[key] for row in own if key in row]) for own in objects]) for key in MASK_MEANS},
        "frames_tracked": sum(row["J"] >= TRACKED_FROM for row in rows) if "J" in rows[0] else math.nan,
        "frames": len(rows),
        "median_ms": float(np.median(times)),
        "p95_ms": float(np.percentile(times, 95)),
        **over_objects([keeping(own) for own in objects]),
    }


def _score_frame(run: Run, number: int, snapshot: Snapshot, truth: Truth, started: set[int]) -> None:
    rows = [
        {"frame": number, "label": label, "state": int(estimate.state), "confidence": estimate.confidence}
        | truth.measure(label, estimate.mask)
        for _, label, estimate in snapshot.targets
        if label in started
    ]
    run.rows += rows
    least = min(row[run.measure] for row in rows)
    if len(run.worst) < WORST_FRAMES or least < run.worst[-1].score:
        picture = _picture(snapshot, [truth.mask(label) for label in truth.present()])
        run.worst = heapq.nsmallest(WORST_FRAMES, [*run.worst, BadFrame(least, number, picture)])


def _picture(snapshot: Snapshot, truths: Sequence[Mask]) -> bytes:
    """The overlay with the true outlines in white, as a small JPEG."""
    image: Image = snapshot.overlay()
    scale = min(_PICTURE_WIDTH / image.shape[1], 1)
    for truth in filter(np.any, truths):
        draw_outline(image, Region.from_mask(truth).contours(), (255, 255, 255), int(1 / scale))
    size = (max(round(image.shape[1] * scale), 1), max(round(image.shape[0] * scale), 1))
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
