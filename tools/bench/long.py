"""Keeping an object through long videos whose truth is boxes, with the measures of `contour-tracker evaluate`."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from contour_tracker import State
from contour_tracker.arrays import Image
from contour_tracker.evaluation.box_clips import open_box_clip
from contour_tracker.evaluation.keeping import keeping, mean, over_objects
from contour_tracker.evaluation.truth import TrueBox, Truth, labelled_frames
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS
from tools.bench.plan import Plan
from tools.bench.table import print_table

LONG, AWAY = DAVIS.with_name("long"), DAVIS.with_name("away")

_KITCHEN = "kitchen"  # starts the names of the sequences in which the object leaves the view, which are never cut short
_SHARES = {"overlap": "overlap", "right": "right", "wrong": "TRACKING yet wrong", "lost_in_view": "LOST in plain view"}
_HEADER = ["sequences", "tracker", *_SHARES.values(), "found again", "after frames", "frames segmented"]

Measures = dict[str, float]


def bench_long(entries: Sequence[Entry], sequences: Mapping[str, Path], plan: Plan, title: str = "others") -> str:
    runs = dict(
        zip(sequences, plan.map(partial(_run_all, entries, sequences, plan.frames), list(sequences)), strict=True)
    )

    def table(groups: Mapping[str, Sequence[str]]) -> str:
        rows = [[own, *row] for own, names in groups.items() for row in _rows(entries, [runs[n] for n in names], plan)]
        return print_table([*_HEADER, "of CSRT's time"][: len(rows[0])], rows)

    kitchen = [name for name in sequences if name.startswith(_KITCHEN)]
    others = [name for name in sequences if name not in kitchen]
    text = table({f"kitchen ({len(kitchen)})": kitchen, f"{title} ({len(others)})": others})
    if plan.per_sequence:
        table({name: [name] for name in sequences})
    return text


def _run_all(entries: Sequence[Entry], sequences: Mapping[str, Path], frames: int | None, name: str) -> list[Measures]:
    """The entries take turns on each sequence, so that a machine that slows down slows them all."""
    images, truths = _load(name, sequences[name])
    end = None if name.startswith(_KITCHEN) else frames
    return [_run(entry, images[:end], truths[:end]) for entry in entries]


def _load(name: str, boxes: Path) -> tuple[list[Image], list[Truth | None]]:
    """From the first box on. All is decoded first, so that the decoder's threads are not timed."""
    frames = [frame for frame, _ in labelled_frames(open_box_clip(name, boxes))]
    frames = frames[next(number for number, (_, truth) in enumerate(frames) if truth and truth.present()) :]
    return [shot.image for shot, _ in frames], [truth for _, truth in frames]


def _run(entry: Entry, images: Sequence[Image], truths: Sequence[Truth | None]) -> Measures:
    assert isinstance(truths[0], TrueBox)
    results = entry.run(images, truths[0].mask())
    rows = [
        {"frame": number, "state": result.state} | truth.measure(1, result.mask & (result.state != State.LOST))
        for number, (result, truth) in enumerate(zip(results, truths, strict=True))
        if number and truth
    ]
    return keeping(rows) | {key: mean([getattr(r, key) for r in results[1:]]) for key in ("seconds", "segmented")}


def _rows(entries: Sequence[Entry], sequences: Sequence[Sequence[Measures]], plan: Plan) -> list[list[str]]:
    """A row for each entry, over some sequences."""
    if not sequences:
        return []
    runs = list(zip(*sequences, strict=True))
    seconds = [mean([run["seconds"] for run in own]) for own in runs]
    unit = plan.unit(entries, seconds)
    return [
        [
            entry.title,
            *(f"{total[key]:.3f}" for key in _SHARES),
            f"{total['found_again']} of {total['returns']}" if total["returns"] else "-",
            f"{total['frames_until_found']:.1f}",
            f"{mean([run['segmented'] for run in own]):.2f}",
            *[f"{time / unit:.2f}"] * (unit > 0),
        ]
        for entry, own, total, time in zip(entries, runs, map(over_objects, runs), seconds, strict=True)
    ]
