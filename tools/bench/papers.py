"""Each paper's tracker on DAVIS, as published and as shipped, beside its measurement with no filter.

`python -m tools.bench.papers` writes the table into docs/reproductions.md. `make bench` only prints it.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.trackers import DEFAULT_TRACKER, method_class, tracker_names
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.plan import Plan
from tools.experiments.figures import Table, publish
from tools.experiments.running import NO_FILTER, published

CELLS = method_class(DEFAULT_TRACKER).Parameters().window_cells
COLUMNS = "as published", "unfiltered", "as shipped", "unfiltered"

# For every entry. tools/experiments/filters.py compares the filters on SAM 2.
_COMMON = {"window_cells": CELLS, "model": "none"}


def bench_papers(trackers: Sequence[str], root: Path, names: Sequence[str], plan: Plan) -> Table:
    """Prints and returns mean J. It is NaN where a method has no paper, or no segmentation that could run alone."""
    rows = {f"`{tracker}`": _row(tracker) for tracker in trackers}
    entries = {entry.title: entry for row in rows.values() for entry in row if entry}  # several share a measurement
    runs = plan.map(partial(_overlaps, list(entries.values()), root, plan.frames), names)
    means = dict(zip(entries, np.mean(runs, axis=0).tolist(), strict=True))
    scores = {title: [means[entry.title] if entry else np.nan for entry in row] for title, row in rows.items()}
    table = Table(f"J at {CELLS:,} cells", COLUMNS, scores, 3)
    print(table.markdown(), end="\n\n", flush=True)
    return table


def _overlaps(entries: Sequence[Entry], root: Path, frames: int | None, name: str) -> list[float]:
    """Each entry's mean J on one sequence, less its first and last frame."""
    images, truths = load_sequence(root, name, frames)

    def overlap(entry: Entry) -> float:
        _, *results = entry.run(images[:-1], truths[0])
        return float(np.mean([jaccard(r.mask, truth) for r, truth in zip(results, truths[1:-1], strict=True)]))

    return [overlap(entry) for entry in entries]


def _row(tracker: str) -> list[Entry | None]:
    """An entry for each of the `COLUMNS`."""

    def pair(values: dict[str, Any], supervise: bool) -> list[Entry | None]:
        common = _COMMON | {"supervise": supervise}
        runs = (tracker, values), _measurement(tracker, values)
        return [Entry(run[0], parameters=run[1] | common) if run else None for run in runs]

    papers = published(tracker)
    return [*(pair(papers, papers["supervise"]) if papers else [None, None]), *pair({}, supervise=True)]


def _measurement(tracker: str, values: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    """The tracker and parameters that report what this one measures, unfiltered."""
    if tracker == DEFAULT_TRACKER:  # it has no filter
        return None
    if tracker == "pixelwise" and values:  # as published, it filters the measurement of `bayes`
        return "bayes", {key: value for key, value in values.items() if key in method_class("bayes").Parameters.specs()}
    own = vars(method_class(tracker).Parameters(**values))
    if "segmentation" not in own or own.get("edges") == "image" or own.get("values") in ("grey", "colour"):
        return None
    return "observer", NO_FILTER | {"segmentation": own["segmentation"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes share the sequences")
    publish("davis", bench_papers(tracker_names(), DAVIS, sequence_names(DAVIS), Plan(jobs=parser.parse_args().jobs)))
