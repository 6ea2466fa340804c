"""Fits the weights of recognition/scores.py to real footage, and checks them on sequences that the fit did not see.

A tracker runs with the truth as its supervisor. The regions that it follows give the samples for `hold` and for the
overlap. Searches by a memory some seconds old give those for `identity`.
"""

import argparse
import copy
import itertools
import json
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from contour_tracker import Box
from contour_tracker.arrays import Array, Image
from contour_tracker.evaluation.keeping import box_overlap
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import overlap
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import open_model
from contour_tracker.models.weights import default_folder
from contour_tracker.recognition import scores
from contour_tracker.recognition.colour_memory import ColourMemory
from contour_tracker.recognition.look import model_view
from contour_tracker.recognition.token_memory import CLOSE, TokenMemory
from contour_tracker.targets.prompts import first_region, whole_box
from contour_tracker.trackers import method_class
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.table import print_table

RIGHT, WRONG = 0.35, 0.08  # overlaps; the regions between them teach nothing of identity
_MOST_FRAMES = 500  # of a long sequence whose object never leaves
_LOOK_EVERY, _STUDY_EVERY, _SEARCH_EVERY, _PATIENCE = 6, 12, 20, 12  # frames
_SHRINKAGE = 3e-5
_TWINS = 0.05  # the odds that what looks just like the target is not it. Only its place can tell, and no weight.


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
    """The scores of each region that a run meets, with its `kind`, `sequence` and true `overlap`."""
    model, frames, samples = open_model(default_folder()), footage(run), []
    image, truth = next(frames)
    assert model.network and truth is not None
    frame, kind = Frame(image), method_class(run.tracker)
    region, box = first_region(bounds(truth) if run.way == "box" else truth, frame, model)
    method, misses = kind(kind.Parameters()), 0
    method.start(frame, region, box)
    colours, tokens = ColourMemory(frame, region, np.random.default_rng(0)), TokenMemory(model.network, frame, region)
    old, opinion = deque[tuple[ColourMemory, TokenMemory]](maxlen=6), None

    def note(kind: str, region: Region, *parts: scores.Scores) -> None:
        if truth is not None:
            facts = {"kind": kind, "sequence": run.name, "overlap": true_overlap(region, truth)}
            samples.append(facts | dict(itertools.chain(*(part.items() for part in parts))))

    for number, (image, truth) in enumerate(frames):
        frame = Frame(image)
        if number % _SEARCH_EVERY == 0 and run.tracker == "fusion":
            old.append(copy.deepcopy((colours, tokens), {id(model.network): model.network}))
        if number % 5 == 4 and truth is not None and old:
            for detection in (found := old[0][0].search(frame)):
                note("found", detection.region, detection.scores)
            if number % _SEARCH_EVERY == _SEARCH_EVERY - 1:
                others = [d.region.box for d in found if true_overlap(d.region, truth) < WRONG]
                for place in old[0][1].propose(frame) + others[:1]:
                    seen = old[0][1].judge(model_view(frame, CLOSE, place))
                    note("found", seen.region, old[0][0].judge(frame, seen.region).scores, seen.scores)
        if misses > _PATIENCE:
            if truth is not None and bounds(truth).clipped(frame.shape).area > 100:
                method.start(frame, first_region(truth, frame, model)[0])
                misses, opinion = 0, None
            continue
        belief = method.update(frame, 1 / 30)
        right = not belief.region.empty and (not misses if truth is None else true_overlap(belief.region, truth) > 0.25)
        misses = 0 if right else misses + 1
        if belief.region.empty:
            continue
        method.learn()
        detection = colours.judge(frame, belief.region, belief.match)
        if number % _LOOK_EVERY == 0 or not opinion or misses % 2:
            opinion = tokens.judge(model_view(frame, CLOSE, belief.region.box), belief.region)
            if opinion.hint:
                method.advise(opinion.hint)
            if right:
                tokens.remember(opinion)
        note("followed", belief.region, detection.scores, opinion.scores)
        if right:
            colours.remember(detection)
            if number % _STUDY_EVERY == 0:
                colours.search(frame, besides=belief.region)
                colours.study(frame, detection)
    return samples


def fit(samples: Sequence[dict[str, Any]], names: Sequence[str], to_overlap: bool) -> list[float]:
    """Prints how a logistic fit does on each half of the sequences when made on the other, and returns that on all."""
    samples = [s for s in samples if all(name in s for name in names[1:])]
    samples = [s for s in samples if to_overlap or not WRONG < s["overlap"] < RIGHT]
    X = np.array([[s.get(name, 1.0) for name in names] for s in samples])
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
    for name, kind in (("HOLD", "followed"), ("IDENTITY", "found"), ("OVERLAP", "followed")):
        for weights in getattr(scores, name):
            print(f"\n{name}, {'with' if weights is getattr(scores, name)[1] else 'without'} the model")
            values = fit([s for s in samples if s["kind"] == kind], list(weights), name == "OVERLAP")
            print(json.dumps(dict(zip(weights, values, strict=True))))


if __name__ == "__main__":
    main()
