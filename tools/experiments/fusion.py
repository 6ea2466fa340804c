"""What each part of the `learned` segmenter is worth on DAVIS. Writes the table of docs/trackers/fusion.md."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.measurement import cues
from contour_tracker.measurement.appearance.learned import Appearance
from contour_tracker.measurement.motion import background
from contour_tracker.measurement.segmenters import learned
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.table import DOCS, fill
from tools.experiments.figures import Table

# Each row has the tracker's parameters, and a patch that turns one of its parts off.
VARIANTS: dict[str, tuple[dict[str, Any], Any]] = {
    "everything": ({}, nullcontext()),
    "no learning after the first frame": ({}, patch.object(Appearance, "learn", lambda *_: None)),
    "no smoothing": ({"smoothing": 0}, nullcontext()),
    "no change cue": ({}, patch.object(background, "_CHANGE_LIMITS", (0, 0))),
    "no parallax cue": ({}, patch.object(background, "_PARALLAX_LIMITS", (0, 0))),
    "no prior from the last mask": ({}, patch.object(learned, "_PROPAGATED", 0)),
    "no mean shape": ({}, patch.multiple(learned, _USUAL=0, _SHAPE_RATE=1)),
    "every frame measured": ({"max_carried": 0}, nullcontext()),
    "no collages": ({}, patch.object(cues, "_COLLAGES", 0)),
    "`window_cells=8000`": ({"window_cells": 8000}, nullcontext()),
    "`window_cells=40000`": ({"window_cells": 40_000}, nullcontext()),
}


def overlaps(name: str) -> list[list[float]]:
    """Each variant's mean J on one sequence."""
    images, truths = load_sequence(DAVIS, name)

    def overlap(parameters: dict[str, Any], change: Any) -> float:
        with change:
            _, *results = Entry("fusion", parameters=parameters | {"model": "none"}).run(images, truths[0])
        return float(np.mean([jaccard(r.mask, truth) for r, truth in zip(results, truths[1:-1], strict=False)]))

    return [[overlap(*variant)] for variant in VARIANTS.values()]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        means = np.mean(list(pool.map(overlaps, sequence_names(DAVIS))), axis=0)
    table = Table("", ("J",), dict(zip(VARIANTS, means.tolist(), strict=True)), 3).markdown()
    fill(DOCS / "trackers" / "fusion.md", "parts", table)
    print(table)
