"""The cases in which a paper's tracker does better than `fusion`, on DAVIS and on clips that are made from it."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import cv2
import numpy as np

from contour_tracker import Box, Estimate, create_tracker
from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.trackers import DEFAULT_TRACKER
from contour_tracker.trackers.centroid.method import RIGID
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.plan import Plan
from tools.bench.table import DOCS, fill, print_table
from tools.experiments.bands import dense, errors_both_ways, true_boundary

FRAMES = 30  # from the start of each sequence


class Shot(NamedTuple):
    """An image, the mask that a tracker should give for it, and the seconds since the one before."""

    image: Image
    truth: Mask
    dt: float = 1 / 30


Run = list[tuple[Estimate, Mask]]


def noisy(shots: Sequence[Shot], sigma: float = 40) -> Iterator[Shot]:
    """Grey images with white noise, like those of a thermal camera or of one in the dark."""
    rng = np.random.default_rng(0)
    for shot in shots:
        grey = cv2.cvtColor(shot.image, cv2.COLOR_BGR2GRAY)
        yield shot._replace(image=(grey + sigma * rng.standard_normal(grey.shape, "f")).clip(0, 255).astype(np.uint8))


def with_dropped_frames(shots: Sequence[Shot], longest: int = 6) -> Iterator[Shot]:
    """Each frame comes from one to `longest` frames after the one before, as from a node that cannot keep up."""
    rng, index, gap = np.random.default_rng(0), 0, 1
    while index < len(shots):
        yield shots[index]._replace(dt=gap / 30)
        index += (gap := int(rng.integers(1, longest + 1)))


def behind_a_wall(shots: Sequence[Shot], hidden: float = 1 / 3, rising: int = 10) -> Iterator[Shot]:
    """A wall rises until it hides this share of the object. The truth stays the whole object.

    The wall shows the top of the first image, which is background, upside down.
    """
    top = shots[0].image[: max(Box.bounding(shots[0].truth).y, 40)][::-1]
    wall = np.resize(top, shots[0].image.shape)
    for index, shot in enumerate(shots):
        image, rows = shot.image.copy(), np.nonzero(shot.truth)[0]
        if index and len(rows):
            edge = int(np.quantile(rows, 1 - hidden * min(index / rising, 1)))
            image[edge:] = wall[: len(image) - edge]
        yield shot._replace(image=image)


def follow(shots: Sequence[Shot], tracker: str, **parameters: Any) -> Run:
    follower = create_tracker(tracker, **parameters)
    follower.start(shots[0].image, shots[0].truth)
    return [(follower.update(shot.image, shot.dt), shot.truth) for shot in shots[1:]]


def overlap(run: Run) -> float:
    return float(np.mean([jaccard(estimate.mask, truth) for estimate, truth in run]))


def flicker(run: Run) -> float:
    """By how many per cent the mask's area changes from one frame to the next, beyond the true area's change."""
    errors = [np.log(e.mask.sum() / truth.sum()) for e, truth in run if e.mask.any() and truth.any()]
    return 100 * float(np.abs(np.diff(errors)).mean())


def mean_sigma(run: Run) -> float:
    return float(np.mean([_curve(estimate)[:, 2].mean() for estimate, _ in run if estimate.contours]))


def coverage(run: Run, way: int) -> float:
    """The per cent of the contour (0), or of the true boundary (1), that has the other within two sigmas."""
    pairs = [(e, truth) for e, truth in run[::3] if e.contours and truth.any()]
    errors = [errors_both_ways(_curve(e), true_boundary(truth))[way] for e, truth in pairs]
    return 100 * float(np.mean([np.mean(distance <= 2 * sigma[:, 0]) for distance, sigma in errors]))


def _curve(estimate: Estimate) -> Array:
    """Rows of x, y and sigma, a pixel apart."""
    return np.vstack([dense(np.column_stack([c.points, c.sigma]), 1) for c in estimate.contours if c.sigma is not None])


class Case(NamedTuple):
    tracker: str
    footage: str
    alter: Callable[[Sequence[Shot]], Iterable[Shot]]
    measures: dict[str, Callable[[Run], float]]
    parameters: Mapping[str, Any] = MappingProxyType({})
    only: Sequence[str] = ()  # these sequences


_BAND: dict[str, Callable[[Run], float]] = {
    "mean sigma, pixels": mean_sigma,
    "contour within two sigmas of the truth, %": partial(coverage, way=0),
    "truth within two sigmas of the contour, %": partial(coverage, way=1),
}
_WALL, _VEHICLES = "a wall hides a third of a vehicle", ("boat", "bus", "car-turn", "motorbike", "scooter-gray")
CASES = [
    Case("local_ekf", "as it is", iter, _BAND),
    Case("particle", "as it is", iter, _BAND),
    Case("pixelwise", "grey, with noise of 40 levels", noisy, {"flicker of the area, %": flicker, "J": overlap}),
    Case("centroid", _WALL, behind_a_wall, {"J of the whole": overlap}, {"stiffness": RIGID}, _VEHICLES),
]


def bench_strengths(root: Path, names: Sequence[str], plan: Plan) -> str:
    """The table, of means over the sequences. The last column counts those on which the tracker's figure is lower."""
    results, rows = plan.map(partial(_scores, root, plan.frames), names), []
    for index, case in enumerate(CASES):
        if own := [result[index] for result in results if index in result]:
            title = ", ".join([f"`{case.tracker}`", *(f"`{k}={v}`" for k, v in case.parameters.items())])
            for measure, (filtered, default) in zip(case.measures, np.transpose(own, (2, 1, 0)), strict=True):
                means = [f"{values.mean():.3g}" for values in (filtered, default)]
                rows.append([title, case.footage, measure, *means, f"{(filtered < default).sum()} of {len(own)}"])
    return print_table(["tracker", "footage", "measure", "its own", f"`{DEFAULT_TRACKER}`'s", "lower on"], rows)


def _scores(root: Path, frames: int | None, name: str) -> dict[int, list[list[float]]]:
    """For each case that applies to a sequence, the measures of its tracker and then of the default."""
    shots, scores = list(map(Shot, *load_sequence(root, name, min(frames or FRAMES, FRAMES)))), {}
    defaults: dict[str, Run] = {}  # by footage
    for index, case in enumerate(CASES):
        if name in (case.only or [name]):
            altered = list(case.alter(shots))
            defaults[case.footage] = defaults.get(case.footage) or follow(altered, DEFAULT_TRACKER)
            runs = follow(altered, case.tracker, **case.parameters), defaults[case.footage]
            scores[index] = [[measure(run) for measure in case.measures.values()] for run in runs]
    return scores


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    fill(DOCS / "reproductions.md", "strengths", bench_strengths(DAVIS, sequence_names(DAVIS), Plan()))
