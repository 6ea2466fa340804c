"""Accuracy and honesty on DAVIS, by its protocol: each sequence counts once, less its first and last frame."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.evaluation.overlap import boundary_f, jaccard
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from tools.bench.contenders import PEERS, Entry
from tools.bench.plan import Plan
from tools.bench.table import print_table

DAVIS = Path(__file__).resolve().parents[3] / "shared" / "data" / "davis"
CONFIDENT, WRONG = 0.7, 0.3  # a frame is confident yet wrong if its confidence is above one and its J below the other


def sequence_names(root: Path) -> list[str]:
    return sorted(folder.name for folder in (root / "JPEGImages").iterdir() if folder.is_dir())


def load_sequence(root: Path, name: str, frames: int | None = None) -> tuple[list[Image], list[Mask]]:
    images = [read_image(path) for path in image_files(root / "JPEGImages" / name)[:frames]]
    return images, [read_labels(path) > 0 for path in image_files(root / "Annotations" / name)[:frames]]


def run_sequence(entries: Sequence[Entry], root: Path, frames: int | None, name: str) -> list[Array]:
    """For each entry, frames x (J, F, confidence, seconds, segmented). The first row is that of the start.

    The entries take turns on each sequence, so that a machine that slows down slows them all.
    """
    images, truths = load_sequence(root, name, frames)

    def scored(entry: Entry) -> Array:
        pairs = zip(entry.run(images[:-1], truths[0]), truths[: -1 : entry.step], strict=True)
        return np.array(
            [(jaccard(r.mask, t), boundary_f(r.mask, t), r.confidence, r.seconds, r.segmented) for r, t in pairs]
        )

    return [scored(entry) for entry in entries]


def bench_davis(entries: Sequence[Entry], root: Path, names: Sequence[str], plan: Plan) -> tuple[str, Array]:
    """The table, and each entry's mean J and share of CSRT's time."""
    runs = list(zip(*plan.map(partial(run_sequence, entries, root, plan.frames), names), strict=True))
    means = np.array([np.mean([run[1:].mean(axis=0) for run in own], axis=0) for own in runs])
    unit = plan.unit(entries, means[:, 3])
    table = []
    for entry, own, (j, f, _, seconds, segmented) in zip(entries, runs, means, strict=True):
        honesty = ["", ""] if entry.tracker in PEERS else _honesty(np.vstack([run[1:] for run in own]))
        start = np.mean([run[0, 3] for run in own])
        times = [f"{1000 * seconds:.0f}", f"{seconds / unit:.2f}", f"{start / unit:.0f}"] if unit > 0 else []
        table.append([entry.title, entry.segmenter, f"{j:.3f}", f"{f:.3f}", f"{segmented:.2f}", *honesty, *times])
    columns = ["tracker", "segmenter", "J", "F", "frames segmented", "confidence r", "confident yet wrong"]
    text = print_table(columns + ["CPU ms", "of CSRT's time", "start, in CSRT frames"] * bool(unit > 0), table)
    if plan.per_sequence:
        lines = [[name, *(f"{own[i][1:, 0].mean():.2f}" for own in runs)] for i, name in enumerate(names)]
        print_table(["J", *(entry.title for entry in entries)], lines)
    return text, np.column_stack([means[:, 0], means[:, 3] / unit])


def _honesty(frames: Array) -> list[str]:
    overlap, confidence = frames[:, 0], frames[:, 2]
    correlation = np.corrcoef(overlap, confidence)[0, 1]
    return [f"{correlation:.2f}", f"{((confidence > CONFIDENT) & (overlap < WRONG)).mean():.1%}"]
