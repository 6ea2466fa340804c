"""Ndiour and Vela's experiments: the filter against none, and the optimal gain against fixed ones.

Each figure is the mean number of misclassified pixels a frame on the `infrared` scene. The table `outliers`, which is
printed only on request, scores DAVIS with and without the bound on one pixel's evidence.
"""

import argparse
from collections.abc import Sequence
from typing import Any
from unittest import mock

import numpy as np

from contour_tracker import create_tracker
from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.measurement import bayesian
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS, bench_davis, sequence_names
from tools.bench.table import print_table

NOISE_LEVELS = (25, 50, 100)
GAINS = (0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95)
SHAPE = (120, 160)  # small, so that the window holds the image's own pixels and resampling averages no noise away

PLAIN_BAYES = {"components": 1, "learning_rate": 0.0, "background_learning_rate": 0.0, "position_prior": 0.0}
PLAIN_PIXELWISE = {**PLAIN_BAYES, "model_noise": 0.0, "neighbours": 0}

Row = tuple[str, str, dict[str, Any]]  # title, tracker and parameters
TABLES: dict[str, list[Row]] = {
    "filter": [
        ("`bayes`, plain", "bayes", PLAIN_BAYES),
        ("`pixelwise`, plain", "pixelwise", PLAIN_PIXELWISE),
        ("`pixelwise`, plain with 4 neighbours", "pixelwise", {**PLAIN_PIXELWISE, "neighbours": 4}),
        ("`pixelwise`, plain with 8 neighbours", "pixelwise", {**PLAIN_PIXELWISE, "neighbours": 8}),
        ("`bayes`, defaults", "bayes", {}),
        ("`pixelwise`, defaults with `gain=1`", "pixelwise", {"gain": 1.0}),
        ("`pixelwise`, defaults", "pixelwise", {}),
    ],
    "gain": [
        ("optimal", "pixelwise", PLAIN_PIXELWISE),
        *((f"{gain:.2f}", "pixelwise", {**PLAIN_PIXELWISE, "gain": gain}) for gain in GAINS),
    ],
}


def misclassified(name: str, parameters: dict[str, Any], clip: Sequence[Rendering]) -> float:
    tracker = create_tracker(name, **parameters)
    tracker.start(clip[0].image, clip[0].labels == 1)
    return float(np.mean([np.count_nonzero(tracker.update(r.image).mask != (r.labels == 1)) for r in clip[1:]]))


def outlier_table() -> None:
    for bound in (bayesian._OUTLIER_RANGE, np.inf):
        print(f"One pixel's evidence is at most {bound:g} log-odds:")
        with mock.patch.object(bayesian, "_OUTLIER_RANGE", bound):
            bench_davis([Entry("pixelwise")], DAVIS, sequence_names(DAVIS), per_sequence=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=[*TABLES, "outliers"], default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=3, help="how many scenes to average")
    arguments = parser.parse_args()
    levels = [
        [list(Scene("infrared", seed, 60, noise, SHAPE)) for seed in range(arguments.seeds)] for noise in NOISE_LEVELS
    ]
    for table in arguments.tables:
        if table == "outliers":
            outlier_table()
            continue
        rows = [
            [title, *(f"{np.mean([misclassified(name, values, clip) for clip in clips]):.1f}" for clips in levels)]
            for title, name, values in TABLES[table]
        ]
        print_table([table, *(f"noise {noise}" for noise in NOISE_LEVELS)], rows)


if __name__ == "__main__":
    main()
