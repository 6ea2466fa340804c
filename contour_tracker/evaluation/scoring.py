"""Runs a tracker over a clip, and scores it frame by frame."""

import heapq
import math
import time
from collections.abc import Callable, Sequence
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
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.roster import MAX_TARGETS
from contour_tracker.tracking.settings import Settings
from contour_tracker.tracking.track_set import TrackSet

TRACKED_FROM = 0.1  # the least J at which a tracker counts as still on its object
WORST_FRAMES = 6

_PICTURE_WIDTH = 560

Summary = dict[str, float]


class BadFrame(NamedTuple):
    score: float
    number: int
    jpeg: bytes


class Answer(NamedTuple):
    """What a tracker says of one object on one frame."""

    label: int
    mask: Mask
    state: State
    confidence: float


@dataclass
class Run:
    """One tracker, or one tool's saved masks, on one clip.

    Attributes:
        recogniser: The name of the one that ran.
        measure: The key that ranks frames and trackers: `J` against masks, and `overlap` against boxes.
        segmenters: The names of those that measured the masks.
        is_saved: Whether the masks came from files, and so have no times, confidences or parameters.
        rows: For each object on each scored frame: `frame`, `label`, `state`, `confidence`, `overlap` and `in_view`,
            and against masks each of `MASK_MEANS`.
        milliseconds: The time of each update, with its masks and contours.
        worst: The frame with the least score, and the next worst.
    """

    tracker: str
    clip: str
    recogniser: str
    measure: str
    segmenters: set[str] = field(default_factory=set)
    is_saved: bool = False
    rows: list[Row] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)
    worst: list[BadFrame] = field(default_factory=list)

    def add(self, number: int, truth: Truth, answers: Sequence[Answer], overlay: Callable[[], Image]) -> None:
        """Scores one frame. `overlay` draws it, and is called only if it is among the worst so far."""
        rows = [
            {"frame": number, "label": label, "state": int(state), "confidence": confidence}
            | truth.measure(label, mask)
            for label, mask, state, confidence in answers
        ]
        self.rows += rows
        least = min(row[self.measure] for row in rows)
        if len(self.worst) < WORST_FRAMES or least < self.worst[-1].score:
            picture = _picture(overlay(), [truth.mask(label) for label in truth.present()])
            self.worst = heapq.nsmallest(WORST_FRAMES, [*self.worst, BadFrame(least, number, picture)])

    def finished(self) -> "Run":
        if not self.rows:
            raise InputError(f"{self.clip} has nothing to score: it needs truth with the object, and for a later frame")
        return self


def score(clip: Clip | BoxClip, tracker: str, settings: Settings, start: str) -> Run:
    """Starts each object on the first frame whose truth has it, and scores the later frames that have truth."""
    model = open_model(settings.node.model, threads=settings.node.threads)
    run = Run(tracker, clip.name, model.name, clip.measure)
    targets, started = TrackSet(tracker, settings.parameters(tracker), model), set[int]()
    targets.scheduler.budget, targets.threads = settings.node.model_budget, settings.node.threads
    labels: dict[str, int] = {}  # the truth's, by id; a target's own has only a byte
    for (shot, truth), is_scored in labelled_frames(clip):
        new = {label: truth.mask(label) for label in sorted(truth.present() - started)} if truth else {}
        if len(started) + len(new) > MAX_TARGETS:
            remedy = "remove some from the truth, or score saved masks with --masks and --tracker none"
            raise InputError(f"{clip.name} has more objects than the {MAX_TARGETS} that a tracker follows: {remedy}")
        for label, mask in new.items():
            if not mask.any():
                raise InputError(f"the first box of {clip.name} lies outside the image: give x,y,w,h in its pixels")
            targets.add(prompt_from(mask, start), f"target_{label}", None, label if label < 256 else None)
            labels[f"target_{label}"] = label
        began = time.perf_counter()
        snapshot = targets.update(shot.image, shot.stamp_ns)
        _ = [(target.estimate.mask, target.estimate.contours) for target in snapshot.targets]
        if started and not new:
            run.milliseconds.append(1000 * (time.perf_counter() - began))
        if snapshot.problems:
            raise InputError(f"{tracker} on {clip.name}, frame {shot.number}: {snapshot.problems[0]}")
        run.segmenters.update(filter(None, targets.segmenter.split(", ")))
        if started and truth and is_scored:
            estimates = {labels[name]: estimate for name, estimate in snapshot.estimates().items()}
            answers = [Answer(n, e.mask, e.state, e.confidence) for n, e in estimates.items() if n in started]
            run.add(shot.number, truth, answers, snapshot.overlay)
        started |= set(new)
    return run.finished()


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


def _picture(image: Image, truths: Sequence[Mask]) -> bytes:
    """An overlay with the true outlines in white, as a small JPEG."""
    scale = min(_PICTURE_WIDTH / image.shape[1], 1)
    for truth in filter(np.any, truths):
        draw_outline(image, Region.from_mask(truth).contours(), (255, 255, 255), int(1 / scale))
    size = (max(round(image.shape[1] * scale), 1), max(round(image.shape[0] * scale), 1))
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
