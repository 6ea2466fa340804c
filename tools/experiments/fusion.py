"""What each part of `fusion` is worth, and whether its sigma is honest. Name experiments to run only those."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.spatial import cKDTree

from contour_tracker import create_tracker
from contour_tracker.arrays import Array, Image, Mask, Points
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.contours import iso_contours, resample
from contour_tracker.measurement import appearance, backdrop, cues
from contour_tracker.trackers import fusion
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.table import print_table

PLAIN, BOX = Entry("fusion"), Entry("fusion", "box")

# Each row is a way to run the tracker, and a patch that turns one of its parts off.
VARIANTS: dict[str, dict[str, tuple[Entry, Any]]] = {
    "evidence": {
        "everything": (PLAIN, nullcontext()),
        "no learning after the first frame": (PLAIN, patch.object(appearance.Appearance, "learn", lambda *_: None)),
        "no collages": (PLAIN, patch.object(cues, "_COLLAGES", 0)),
        "no change cue": (PLAIN, patch.object(backdrop, "_CHANGE_LIMITS", (0, 0))),
        "no parallax cue": (PLAIN, patch.object(backdrop, "_PARALLAX_LIMITS", (0, 0))),
    },
    "prior": {
        "no carried mask": (PLAIN, patch.object(fusion, "_CARRIED", 0)),
        "no usual shape": (PLAIN, patch.multiple(fusion, _USUAL=0, _SHAPE_RATE=1)),
        "no smoothing": (Entry("fusion", parameters={"smoothing": 0}), nullcontext()),
    },
    "box": {
        "from a box": (BOX, nullcontext()),
        "from a box, not revised": (BOX, patch.object(cues.Cues, "_revise", lambda *_: None)),
    },
    "cells": {
        f"{cells} cells": (Entry("fusion", parameters={"window_cells": cells}), nullcontext())
        for cells in (8000, 40_000)
    },
}


def compare(variants: dict[str, tuple[Entry, Any]]) -> None:
    overlaps: dict[str, list[np.floating]] = {title: [] for title in variants}
    for name in sequence_names(DAVIS):
        images, truths = load_sequence(DAVIS, name)
        for title, (entry, change) in variants.items():
            with change:
                results = entry.run(images[:-1], truths[0])[1:]
            overlaps[title].append(np.mean([jaccard(r.mask, t) for r, t in zip(results, truths[1:-1], strict=True)]))
    print_table(["", "J"], [[title, f"{np.mean(values):.3f}"] for title, values in overlaps.items()])


def contour_errors(images: list[Image], mask: Mask, boundaries: list[Points]) -> Iterator[Array]:
    """For each contour after the first frame, N x 2: its points' distances to the true boundary, and their sigma."""
    tracker = create_tracker("fusion")
    tracker.start(images[0], mask)
    for image, boundary in zip(images[1:], boundaries[1:], strict=True):
        contours, tree = tracker.update(image).contours, cKDTree(boundary)
        if len(boundary):
            yield from (np.column_stack([tree.query(c.points)[0], c.sigma]) for c in contours if c.sigma is not None)


def sigma() -> None:
    errors: dict[str, list[Array]] = {}
    for name in ("infrared", "random_flow", "clutter"):
        scene = list(Scene(name))
        outlines = [resample(rendering.outlines[1], 4000) for rendering in scene]
        errors[name] = list(contour_errors([rendering.image for rendering in scene], scene[0].labels == 1, outlines))
    for name in sequence_names(DAVIS):
        images, truths = load_sequence(DAVIS, name)
        curves = (iso_contours(truth - np.float32(0.5)) for truth in truths)
        boundaries = [np.vstack([np.empty((0, 2)), *(curve.points for curve in own)]) for own in curves]
        errors.setdefault("DAVIS", []).extend(contour_errors(images, truths[0], boundaries))
    rows = []
    for name, parts in errors.items():
        error, spread = np.vstack(parts).T
        within = [f"{(error < k * spread).mean():.0%}" for k in (1, 2)]
        rows.append([name, f"{np.median(error):.2f}", f"{np.median(spread):.2f}", *within])
    print_table(["", "median error, pixels", "median sigma", "within 1 sigma", "within 2 sigma"], rows)


if __name__ == "__main__":
    known = [*VARIANTS, "sigma"]
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"choose experiments from: {', '.join(known)}")
    for experiment in sys.argv[1:] or known:
        sigma() if experiment == "sigma" else compare(VARIANTS[experiment])
