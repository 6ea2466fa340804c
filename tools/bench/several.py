"""Several objects that touch, followed together from their first masks."""

import time
from functools import partial
from pathlib import Path

import numpy as np

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from contour_tracker.io.stamps import SECOND
from contour_tracker.models.model import open_model
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.tracking.track_set import TrackSet
from tools.bench.davis import DAVIS, sequence_names
from tools.bench.plan import Plan
from tools.bench.table import print_table

SEVERAL = DAVIS.with_name("several")


def bench_several(root: Path, plan: Plan) -> str:
    names, rows = sequence_names(root), []
    for model in "auto", "none":
        runs = plan.map(partial(_overlaps, root, model, plan.frames), names)
        overlaps = [*(own for own, _ in runs), [j for own, _ in runs for j in own]]
        times = [f"{1000 * seconds:.0f}" for _, seconds in runs]
        rows.append([f"model={model}", *(f"{np.mean(own):.3f}" for own in overlaps), *times])
    return print_table(["J", *names, "all objects", *(f"CPU ms, {name}" for name in names)], rows)


def _overlaps(root: Path, model: str, frames: int | None, name: str) -> tuple[list[float], float]:
    """Each object's mean J, less the first and the last frame, and the CPU seconds for one frame."""
    images, truths = (image_files(root / folder / name)[:frames][:-1] for folder in ("JPEGImages", "Annotations"))
    targets = TrackSet(DEFAULT_TRACKER, method_class(DEFAULT_TRACKER).Parameters(), open_model(model))
    targets.update(read_image(images[0]), SECOND)
    first = read_labels(truths[0])
    labels = [int(label) for label in np.unique(first) if label]
    for label in labels:
        targets.add(first == label, label=label)
    rows, seconds = [], 0.0
    for number in range(1, len(images)):
        image, truth, began = read_image(images[number]), read_labels(truths[number]), time.process_time()
        found = targets.update(image, SECOND + number * SECOND // 30)
        seconds += time.process_time() - began
        rows.append([jaccard(target.estimate.mask, truth == target.label) for target in found.targets])
    return np.mean(rows, axis=0).tolist(), seconds / len(rows)
