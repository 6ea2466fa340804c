"""Keeping an object through long videos whose truth is boxes, with the measures of `contour-tracker evaluate`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from contour_tracker import State
from contour_tracker.arrays import Image
from contour_tracker.evaluation.box_clips import open_box_clip
from contour_tracker.evaluation.keeping import keeping, mean, over_objects
from contour_tracker.evaluation.truth import TrueBox, Truth, labelled_frames
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS
from tools.bench.table import print_table

LONG = DAVIS.with_name("long")

_KITCHEN = "kitchen"  # starts the names of the sequences in which the object leaves the view
_SHARES = {"overlap": "overlap", "right": "right", "wrong": "TRACKING yet wrong", "lost_in_view": "LOST in plain view"}
_HEADER = ["sequences", "tracker", "recogniser", *_SHARES.values(), "found again", "after frames", "of CSRT's time"]

Measures = dict[str, float]


def bench_long(entries: Sequence[Entry], sequences: Mapping[str, Path], per_sequence: bool) -> str:
    """The entries take turns on each sequence, so that a machine that slows down slows them all."""
    runs: dict[str, list[list[Measures]]] = {}  # for each sequence, entry and seed
    for name, boxes in tqdm(sequences.items(), unit="sequence", disable=None, leave=False):
        images, truths = _load(name, boxes)
        runs[name] = [[_run(entry, images, truths, seed) for seed in range(entry.seeds)] for entry in entries]

    def table(groups: Mapping[str, Sequence[str]]) -> str:
        rows = [[title, *row] for title, names in groups.items() for row in _rows(entries, [runs[n] for n in names])]
        return print_table(_HEADER, rows)

    kitchen = [name for name in sequences if name.startswith(_KITCHEN)]
    others = [name for name in sequences if name not in kitchen]
    text = table({f"kitchen ({len(kitchen)})": kitchen, f"others ({len(others)})": others})
    if per_sequence:
        table({name: [name] for name in sequences})
    return text


def _load(name: str, boxes: Path) -> tuple[list[Image], list[Truth | None]]:
    """From the first box on. All is decoded first, so that the decoder's threads are not timed."""
    frames = [frame for frame, _ in labelled_frames(open_box_clip(name, boxes))]
    frames = frames[next(number for number, (_, truth) in enumerate(frames) if truth and truth.present()) :]
    return [shot.image for shot, _ in frames], [truth for _, truth in frames]


def _run(entry: Entry, images: Sequence[Image], truths: Sequence[Truth | None], seed: int) -> Measures:
    assert isinstance(truths[0], TrueBox)
    results = entry.run(images, truths[0].mask(), seed)
    rows = [
        {"frame": number, "state": result.state} | truth.measure(1, result.mask & (result.state != State.LOST))
        for number, (result, truth) in enumerate(zip(results, truths, strict=True))
        if number and truth
    ]
    return keeping(rows) | {"seconds": mean([result.seconds for result in results[1:]])}


def _rows(entries: Sequence[Entry], sequences: Sequence[Sequence[Sequence[Measures]]]) -> list[list[str]]:
    """A row for each entry, over some sequences and all seeds."""
    if not sequences:
        return []
    runs = [[run for seeds in own for run in seeds] for own in zip(*sequences, strict=True)]
    seconds = [mean([run["seconds"] for run in own]) for own in runs]
    unit = next((time for entry, time in zip(entries, seconds, strict=True) if entry.tracker == "CSRT"), np.nan)
    return [
        [
            entry.title,
            entry.recogniser,
            *(f"{total[key]:.3f}" for key in _SHARES),
            f"{total['found_again']} of {total['returns']}" if total["returns"] else "-",
            f"{total['frames_until_found']:.1f}",
            f"{time / unit:.2f}",
        ]
        for entry, total, time in zip(entries, map(over_objects, runs), seconds, strict=True)
    ]
