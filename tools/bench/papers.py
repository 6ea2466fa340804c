"""Each paper's tracker on DAVIS, as published and as shipped, beside its measurement with no filter."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from tools.bench.contenders import Entry
from tools.bench.davis import run_davis
from tools.bench.table import print_table
from tools.experiments.running import NO_FILTER, published

CELLS = method_class(DEFAULT_TRACKER).Parameters().window_cells  # for every row


def bench_papers(trackers: Sequence[str], root: Path, names: Sequence[str], seeds: int) -> None:
    """A dash stands where a method has no segmentation that could run alone, or no paper."""
    rows = {tracker: [*as_published(tracker, seeds), *_pair(tracker, {}, {}, seeds)] for tracker in trackers}
    print_table(
        [f"J at {CELLS} cells", "as published", "its measurement alone", "as shipped", "its measurement alone"],
        [[tracker, *(f"{j:.3f}" for j in row)] for tracker, row in overlaps(rows, root, names).items()],
    )


def overlaps(rows: Mapping[str, Sequence[Entry | None]], root: Path, names: Sequence[str]) -> dict[str, list[float]]:
    """Each entry's mean J, and NaN for None."""
    entries = {entry.title: entry for row in rows.values() for entry in row if entry}  # several share a measurement
    runs, _ = run_davis(list(entries.values()), root, names)
    scores = {title: np.mean([run[:, 0].mean() for run in own]) for title, own in zip(entries, runs, strict=True)}
    return {title: [float(scores[e.title]) if e else np.nan for e in row] for title, row in rows.items()}


def as_published(tracker: str, seeds: int) -> list[Entry | None]:
    values = published(tracker)
    return _pair(tracker, values, {"supervise": False, "model": "none"}, seeds) if values else [None, None]


def _pair(tracker: str, values: dict[str, Any], context: dict[str, Any], seeds: int) -> list[Entry | None]:
    """The tracker, and its measurement alone."""

    def entry(name: str, own: dict[str, Any]) -> Entry:
        return Entry(name, seeds=seeds, parameters=own | context | {"window_cells": CELLS})

    alone = _measurement(tracker, values)
    return [entry(tracker, values), entry(*alone) if alone else None]


def _measurement(tracker: str, values: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    """The tracker and parameters that report what this one measures, unfiltered."""
    if tracker == "pixelwise":
        return "bayes", {key: value for key, value in values.items() if key in method_class("bayes").Parameters.specs()}
    own = vars(method_class(tracker).Parameters(**values))
    if "segmentation" not in own or own.get("edges") == "image" or own.get("values") in ("grey", "colour"):
        return None
    return "observer", NO_FILTER | {"segmentation": own["segmentation"]}
