"""Accuracy, honesty and time on DAVIS, by its protocol: each sequence counts once, less its first and last frame."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.evaluation.overlap import boundary_f, jaccard
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from tools.bench.contenders import PEERS, Entry
from tools.bench.table import print_table

DAVIS = Path(__file__).resolve().parents[3] / "shared" / "data" / "davis"
CONFIDENT, WRONG = 0.7, 0.3  # a frame is confident yet wrong if its confidence is above one and its J below the other


def sequence_names(root: Path) -> list[str]:
    return sorted(folder.name for folder in (root / "JPEGImages").iterdir() if folder.is_dir())


def load_sequence(root: Path, name: str) -> tuple[list[Image], list[Mask]]:
    images = [read_image(path) for path in image_files(root / "JPEGImages" / name)]
    return images, [read_labels(path) > 0 for path in image_files(root / "Annotations" / name)]


def run_davis(
    entries: Sequence[Entry], root: Path, names: Sequence[str]
) -> tuple[list[list[Array]], list[list[float]]]:
    """For each entry and run, frames x (J, F, confidence, seconds), and the seconds that starting took.

    The entries take turns on each sequence, so that a machine that slows down slows them all.
    """
    runs: list[list[Array]] = [[] for _ in entries]
    starts: list[list[float]] = [[] for _ in entries]
    for name in tqdm(names, unit="sequence", disable=None, leave=False):
        images, truths = load_sequence(root, name)
        for entry, own_runs, own_starts in zip(entries, runs, starts, strict=True):
            for seed in range(entry.seeds):
                first, *results = entry.run(images[:-1], truths[0], seed)
                pairs = zip(results, truths[1:-1], strict=True)
                rows = [(jaccard(r.mask, t), boundary_f(r.mask, t), r.confidence, r.seconds) for r, t in pairs]
                own_runs.append(np.array(rows))
                own_starts.append(first.seconds)
    return runs, starts


def bench_davis(entries: Sequence[Entry], root: Path, names: Sequence[str], per_sequence: bool) -> str:
    runs, starts = run_davis(entries, root, names)
    means = [np.mean([run.mean(axis=0) for run in own], axis=0) for own in runs]
    unit = next((mean[3] for entry, mean in zip(entries, means, strict=True) if entry.tracker == "CSRT"), np.nan)
    table = []
    for entry, own_runs, own_starts, (j, f, _, seconds) in zip(entries, runs, starts, means, strict=True):
        times = [f"{1000 * seconds:.1f}", f"{seconds / unit:.2f}", f"{np.mean(own_starts) / unit:.1f}"]
        honesty = ["", ""] if entry.tracker in PEERS else _honesty(np.vstack(own_runs))
        table.append([entry.title, entry.recogniser, f"{j:.3f}", f"{f:.3f}", *times, *honesty])
    columns = ["J", "F", "CPU ms", "of CSRT's time", "start, in CSRT frames", "confidence r", "confident yet wrong"]
    text = print_table(["tracker", "recogniser", *columns], table)
    if per_sequence:
        scores = np.array([np.reshape([r[:, 0].mean() for r in own], (len(names), -1)).mean(axis=1) for own in runs])
        lines = [[name, *(f"{j:.2f}" for j in column)] for name, column in zip(names, scores.T, strict=True)]
        print_table(["J", *(entry.title for entry in entries)], lines)
    return text


def _honesty(frames: Array) -> list[str]:
    overlap, confidence = frames[:, 0], frames[:, 2]
    correlation = np.corrcoef(overlap, confidence)[0, 1]
    return [f"{correlation:.2f}", f"{((confidence > CONFIDENT) & (overlap < WRONG)).mean():.1%}"]
