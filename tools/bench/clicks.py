"""Correcting a first mask by clicks, each at the deepest point of the largest error."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from contour_tracker import Clicks, create_tracker
from contour_tracker.arrays import Array, Mask
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.truth import prompt_from
from tools.bench.davis import load_sequence
from tools.bench.plan import Plan
from tools.bench.table import print_table

CLICKS = 5


def bench_clicks(root: Path, names: Sequence[str], plan: Plan) -> str:
    rows = []
    for segmenter, model in {create_tracker(model=model).segmenter: model for model in ("auto", "none")}.items():
        overlaps, seconds = np.mean(plan.map(partial(_clicked, root, model), names), axis=0).T
        rows.append([segmenter, *(f"{j:.3f}" for j in overlaps), f"{seconds[1:].mean() / seconds[0]:.2f}"])
    return print_table(["J", *(f"click {n + 1}" for n in range(CLICKS)), "a correction's time over the first's"], rows)


def next_click(mask: Mask, truth: Mask) -> Clicks:
    pieces = []
    for is_missed, wrong in (True, truth & ~mask), (False, mask & ~truth):
        _, labels, stats, _ = cv2.connectedComponentsWithStats(wrong.view(np.uint8))
        pieces += [
            (area, is_missed, labels == i + 1) for i, area in enumerate(stats[1:, -1]) if area == stats[1:, -1].max()
        ]
    _, is_missed, piece = max(pieces, key=lambda piece: piece[0])
    point = np.array([prompt_from(piece, "point")])
    return Clicks(point) if is_missed else Clicks([], point)


def _clicked(root: Path, model: str, name: str) -> Array:
    """J and the CPU seconds, for each click on a sequence's first frame."""
    (image,), (truth,) = load_sequence(root, name, 1)
    tracker, mask, rows = create_tracker(model=model), np.zeros_like(truth), []
    for number in range(CLICKS):
        clicks, began = next_click(mask, truth), time.process_time()
        mask = (tracker.correct(clicks) if number else tracker.start(image, clicks)).mask
        rows.append((jaccard(mask, truth), time.process_time() - began))
    return np.array(rows)
