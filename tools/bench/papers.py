"""Each paper's tracker on DAVIS, as published and as shipped, beside its measurement with no filter."""

from collections.abc import Sequence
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
    rows = {tracker: _entries(tracker, seeds) for tracker in trackers}
    entries = {entry.title: entry for row in rows.values() for entry in row if entry}  # several share a measurement
    runs, _ = run_davis(list(entries.values()), root, names)
    scores = {title: np.mean([run[:, 0].mean() for run in own]) for title, own in zip(entries, runs, strict=True)}
    print_table(
        [f"J at {CELLS} cells", "as published", "its measurement alone", "as shipped", "its measurement alone"],
        [[tracker, *(f"{scores[e.title]:.3f}" if e else "-" for e in row)] for tracker, row in rows.items()],
    )


def _entries(tracker: str, seeds: int) -> list[Entry | None]:
    def entry(name: str, values: dict[str, Any]) -> Entry:
        return Entry(name, seeds=seeds, parameters=values | {"window_cells": CELLS})

    def pair(values: dict[str, Any], context: dict[str, Any]) -> list[Entry | None]:
        alone = _measurement(tracker, values)
        return [entry(tracker, values | context), entry(alone[0], alone[1] | context) if alone else None]

    as_published = pair(published(tracker), {"supervise": False, "model": "none"}) if published(tracker) else [None] * 2
    return [*as_published, *pair({}, {})]


def _measurement(tracker: str, values: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    """The tracker and parameters that report what this one measures, unfiltered."""
    if tracker == "pixelwise":
        return "bayes", {key: value for key, value in values.items() if key in method_class("bayes").Parameters.specs()}
    own = vars(method_class(tracker).Parameters(**values))
    if "segmentation" not in own or own.get("edges") == "image" or own.get("values") in ("grey", "colour"):
        return None
    return "observer", NO_FILTER | {"segmentation": own["segmentation"]}
