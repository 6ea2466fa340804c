"""The cases in which a paper's tracker does better than `fusion`, on DAVIS and on clips that are made from it."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from contour_tracker import Box, Estimate, create_tracker
from contour_tracker.arrays import Image, Mask
from contour_tracker.evaluation.overlap import jaccard
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.plan import Plan
from tools.bench.table import print_table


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
