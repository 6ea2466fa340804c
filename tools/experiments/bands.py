"""Calibrates the two-sigma bands on every other DAVIS sequence, and checks them on the rest, in both directions.

From the estimate: the share of the contour that has the true boundary within two of its sigmas.
From the truth: the share of the true boundary that lies within two sigmas of the contour's nearest point.

What is fitted is the weight of gross errors, which is the last of sigma's terms. Sigma must be linear in
it, and must not steer the tracker. The other terms set sigma on clean images, where tests hold them.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.spatial import KDTree

from contour_tracker import Contour, create_tracker
from contour_tracker.arrays import Array, Image, Mask, Points
from contour_tracker.geometry.region import Region
from contour_tracker.measurement import sigma as sigmas_of
from contour_tracker.trackers.local_ekf import method as local_ekf
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.experiments.figures import Results, Table

# By name: the tracker, its `model`, and where the terms of its sigma are kept.
TRACKERS = {
    "sam2": ("fusion", "auto", sigmas_of, "SAM2_TERMS"),
    "fusion": ("fusion", "none", sigmas_of, "LEARNED_TERMS"),
    "local_ekf": ("local_ekf", "none", local_ekf, "_SIGMA"),
    "local_ekf_sam2": ("local_ekf", "auto", local_ekf, "_SAM2_SIGMA"),
}
GOALS = 90, 80  # per cent, from the estimate and from the truth
MARGIN = 2  # points beyond them for the fit, since sequences differ widely
WEIGHTS = np.append(0, np.geomspace(0.1, 100, 145))
COLUMNS = "from the estimate, %", "from the truth, %", "median error, pixels", "median sigma"


class Errors(NamedTuple):
    """Distances in pixels, each with its sigma, or with a row of several."""

    distance: Array
    sigma: Array


def errors_both_ways(curve: Array, truth: Points) -> tuple[Errors, Errors]:
    """From each of the curve's rows of x, y and sigmas to the truth, and from each true point to the curve."""
    points, sigma = curve[:, :2], curve[:, 2:]
    distance, nearest = KDTree(points).query(truth)
    return Errors(KDTree(truth).query(points)[0], sigma), Errors(distance, sigma[nearest])


def errors_in_sigmas(contours: Sequence[Contour], truth: Points) -> list[Array]:
    curve = np.vstack([dense(np.column_stack([c.points, c.sigma])) for c in contours if c.sigma is not None])
    return [distance / sigma[:, 0] for distance, sigma in errors_both_ways(curve, truth)]


def dense(curve: Array, spacing: float = 0.25) -> Array:
    """A closed curve's rows, which start with x and y, at even steps of about `spacing` pixels."""
    closed = np.vstack([curve, curve[:1]])
    arc = np.append(0, np.linalg.norm(np.diff(closed[:, :2], axis=0), axis=1).cumsum())
    return np.column_stack([np.interp(np.arange(0, arc[-1] + 1e-9, spacing), arc, column) for column in closed.T])


def true_boundary(mask: Mask) -> Points:
    return np.vstack([dense(contour.points, 0.5) for contour in Region.from_mask(mask).contours()])


def shipped_weight(name: str) -> float:
    return getattr(*TRACKERS[name][2:])[-1]


def contours_at(weight: float, name: str, images: Sequence[Image], mask: Mask) -> list[list[Contour]]:
    method, model, module, terms = TRACKERS[name]
    tracker = create_tracker(method, model=model)
    with patch.object(module, terms, (*getattr(module, terms)[:-1], weight)):
        tracker.start(images[0], mask)
        return [tracker.update(image).contours for image in images[1:]]


def frame_scores(name: str, images: Sequence[Image], truths: Sequence[Mask], weights: Array) -> Iterator[Array]:
    """Weights x `COLUMNS`, for each frame that has both a true boundary and a contour with a sigma."""
    runs = [contours_at(weight, name, images, truths[0]) for weight in (0, 1)]
    for at_0, at_1, truth in zip(*runs, truths[1:], strict=True):
        pairs = [(a, b.sigma) for a, b in zip(at_0, at_1, strict=True) if a.sigma is not None and b.sigma is not None]
        if pairs and truth.any():
            curve = np.vstack([dense(np.column_stack([a.points, a.sigma, b - a.sigma]), 0.5) for a, b in pairs])
            ways = errors_both_ways(curve, true_boundary(truth))
            sigmas = [sigma[:, 0] + np.outer(weights, sigma[:, 1]) for _, sigma in ways]
            covered = [100 * (way.distance <= 2 * sigma).mean(axis=1) for way, sigma in zip(ways, sigmas, strict=True)]
            error = np.full(len(weights), np.median(ways[0].distance))
            yield np.column_stack([*covered, error, np.median(sigmas[0], axis=1)])


def summary(sequences: Sequence[Array]) -> Array:
    """Of frames x weights x `COLUMNS` for each sequence. Each sequence counts once."""
    shares = np.mean([frames[..., :2].mean(axis=0) for frames in sequences], axis=0)
    return np.hstack([shares, np.median([np.median(frames[..., 2:], axis=0) for frames in sequences], axis=0)])


def least_enough(scores: Array) -> int:
    """The first of these rows that meets both goals with the margin, or else the last."""
    return int(np.append((scores[:-1, :2] >= np.add(GOALS, MARGIN)).all(axis=1), True).argmax())


def calibrate(name: str) -> list[float]:
    """Prints the fit, and what fitting on the other half would give. Returns the shipped weight's held-out scores."""
    weights, sequences = np.union1d(WEIGHTS, shipped_weight(name)), []
    for sequence in sequence_names(DAVIS):
        images, truths = load_sequence(DAVIS, sequence)
        sequences.append(np.array(list(frame_scores(name, images[:-1], truths[:-1], weights))))
    fitted, held_out = (summary([frames for frames in sequences[first::2] if len(frames)]) for first in (0, 1))
    fit, swapped, shipped = least_enough(fitted), least_enough(held_out), weights.searchsorted(shipped_weight(name))
    rows = {}
    for title, at in {"shipped": shipped, "the fit": fit, "halves swapped": swapped}.items():
        halves = (held_out, fitted) if title == "halves swapped" else (fitted, held_out)
        for half, scores in zip(("fitted", "held out"), halves, strict=True):
            rows[f"{title}, {weights[at]:.3g}: {half}"] = scores[at].tolist()
    print(Table(f"`{name}`'s weight", COLUMNS, rows, 1).markdown(), flush=True)
    return held_out[shipped].tolist()


def results() -> Results:
    return {"bands": Table("held out", COLUMNS, {f"`{name}`": calibrate(name) for name in TRACKERS}, 1)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trackers", nargs="+", choices=list(TRACKERS), default=list(TRACKERS))
    for tracker in parser.parse_args().trackers:
        calibrate(tracker)
