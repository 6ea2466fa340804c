"""Fits the colour recogniser's weights to real footage, and checks them on sequences that the fit did not see.

The trackers run as they do for users, without a model. Each region that the recogniser scores meanwhile is a sample:
those that are followed for presence and overlap, and those that a search turns up for identity.
"""

import argparse
import itertools
import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import cv2
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from contour_tracker import Box, create_tracker
from contour_tracker.arrays import Array, Image
from contour_tracker.geometry.box import box_overlap
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import overlap
from contour_tracker.recognition import colour_memory
from contour_tracker.recognition.base import Match
from contour_tracker.tracking.decision import SURE
from contour_tracker.tracking.pipeline import Pipeline
from contour_tracker.tracking.prompts import whole_box
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.table import print_table

RIGHT, WRONG = 0.35, 0.08  # overlaps; the regions between them teach nothing of identity
_MOST_FRAMES = 500  # of a long sequence whose object never leaves
_SHRINKAGE = 3e-5
_TWINS = 0.05  # the odds that what looks just like the target is not it. Only its place can tell, and no weight.

# Each sum's samples, and what is added to its constant: keeping a track takes less than even odds, and taking one more.
_SUMS = {"PRESENCE": ("followed", SURE), "IDENTITY": ("found", -SURE), "OVERLAP": ("followed", 0.0)}


class Run(NamedTuple):
    folder: Path
    name: str
    tracker: str = "fusion"
    way: str = "box"  # or mask, or grey from a mask


def footage(run: Run) -> Iterator[tuple[Image, Array | Box | None]]:
    """Each image with its truth: a mask, a box, or None where it is unlabelled."""
    if (run.folder / "JPEGImages").is_dir():
        images, masks = load_sequence(run.folder, run.name)
        for image, mask in zip(images, masks, strict=True):
            yield cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if run.way == "grey" else image, mask
        return
    boxes = np.loadtxt(run.folder / run.name / "boxes.txt", delimiter=",")
    video = cv2.VideoCapture(str(run.folder / run.name / "video.mp4"))
    for box in boxes if (boxes[:, 2] == 0).any() else boxes[:_MOST_FRAMES]:
        yield video.read()[1], None if np.isnan(box[0]) else whole_box(*box) if box[2] else Box(0, 0, 0, 0)


def bounds(truth: Array | Box) -> Box:
    return truth if isinstance(truth, Box) else Box.bounding(truth)


def true_overlap(region: Region, truth: Array | Box) -> float:
    if not isinstance(truth, Box):
        return overlap(region, Region.from_mask(truth)) if truth.any() else 0.0
    return box_overlap(region.box, truth)


def collect(run: Run) -> list[dict[str, Any]]:
    """The features of each region that a run meets, with its `kind`, `sequence` and true `overlap`."""
    frames, samples, tracker = footage(run), [], create_tracker(run.tracker, model="none")
    image, first = next(frames)
    assert first is not None
    tracker.start(image, bounds(first) if run.way == "box" else first)
    score, search, met = Pipeline.score, colour_memory.ColourMemory.search, list[tuple[str, Match]]()

    def scored(*arguments: Any) -> Any:
        met.append(("followed", (measured := score(*arguments)).colours))  # type: ignore[arg-type]
        return measured

    def searched(*arguments: Any) -> list[Match]:
        matches = search(*arguments)
        met.extend(("found", match) for match in matches)
        return matches

    with patch.object(Pipeline, "score", scored), patch.object(colour_memory.ColourMemory, "search", searched):
        for image, truth in frames:
            met.clear()
            tracker.update(image)
            if truth is not None:
                samples += [
                    {"kind": kind, "sequence": run.name, "overlap": true_overlap(match.region, truth)}
                    | match.description.features
                    for kind, match in met
                ]
    return samples


def fit(samples: Sequence[dict[str, Any]], names: Sequence[str], to_overlap: bool) -> list[float]:
    """Prints how a logistic fit does on each half of the sequences when made on the other, and returns that on all."""
    samples = [s for s in samples if to_overlap or not WRONG < s["overlap"] < RIGHT]
    X = np.array([[s[name] for name in names] for s in samples])
    y = np.array([s["overlap"] if to_overlap else s["overlap"] >= RIGHT for s in samples], float)
    _, sequence, counts = np.unique([s["sequence"] for s in samples], return_inverse=True, return_counts=True)
    weight = counts[sequence] ** -0.5 / (1 if to_overlap else np.where(y, y.mean(), 1 - y.mean()))

    twins = 0 if to_overlap else _TWINS

    def solve(rows: Array) -> Array:
        def loss(w: Array) -> float:
            p = expit(X[rows] @ w).clip(1e-9, 1 - 1e-9)
            surprise = -y[rows] * np.log(p) - (1 - y[rows]) * np.log(1 - (1 - twins) * p)
            return np.average(surprise, weights=weight[rows]) + _SHRINKAGE * w[1:] @ w[1:]

        return minimize(loss, np.zeros(len(names))).x

    odd = sequence % 2 == 1
    held_out = np.where(odd, X @ solve(~odd), X @ solve(odd))
    if to_overlap:
        print(
            f"held out: r {np.corrcoef(expit(held_out), y)[0, 1]:.2f}, error {np.abs(expit(held_out) - y).mean():.3f}"
        )
    else:
        rows = [[str(bar), *(f"{(held_out[y == k] > bar).mean():.1%}" for k in (1, 0))] for bar in range(-4, 5)]
        print_table(["held out, above", f"of {y.sum():.0f} right", f"of {(1 - y).sum():.0f} wrong"], rows)
    return solve(np.ones(len(y), bool)).round(1).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DAVIS.parent, help="a folder with davis and long")
    parser.add_argument("--samples", type=Path, required=True, help="a JSON file of samples: read, or else written")
    arguments = parser.parse_args()
    if not arguments.samples.exists():
        long, davis = arguments.data / "long", arguments.data / "davis"
        runs = [Run(long, path.name) for path in sorted(long.iterdir()) if path.is_dir()]
        for name, way in zip(sequence_names(davis), itertools.cycle(("mask", "grey", "box"))):
            runs += [Run(davis, name, way=way), Run(davis, name, "pixelwise", "mask")]
        with ProcessPoolExecutor(2) as pool:
            arguments.samples.write_text(json.dumps(list(itertools.chain(*pool.map(collect, runs)))))
    samples = json.loads(arguments.samples.read_text())
    for name, (kind, offset) in _SUMS.items():
        print(f"\n{name}")
        features = list(getattr(colour_memory, name))
        constant, *values = fit([s for s in samples if s["kind"] == kind], features, name == "OVERLAP")
        print(json.dumps(dict(zip(features, [constant + offset, *values], strict=True))))


if __name__ == "__main__":
    main()
