"""One frame's truth, as masks or as a box: how to start from it, and how to score against it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Labels, Mask, Shape
from contour_tracker.errors import InputError
from contour_tracker.evaluation.box_clips import BoxClip
from contour_tracker.evaluation.clips import Clip
from contour_tracker.evaluation.distances import DISTANCES, distances
from contour_tracker.evaluation.keeping import Row, against_box
from contour_tracker.evaluation.mask_folders import without_warnings
from contour_tracker.evaluation.overlap import boundary_f, jaccard
from contour_tracker.geometry.box import Box
from contour_tracker.io.boxes import AWAY, Bounds
from contour_tracker.io.recordings import Shot
from contour_tracker.tracking.prompts import Point, Prompt, whole_box

STARTS = ("mask", "box", "point")
MASK_MEANS = ("J", "F", "misclassified", *DISTANCES)


@dataclass(frozen=True)
class TrueMasks:
    labels: Labels

    def present(self) -> set[int]:
        return set(np.flatnonzero(np.bincount(self.labels.ravel())).tolist()) - {0}

    def mask(self, label: int) -> Mask:
        return self.labels == label

    def overlap(self, label: int, mask: Mask) -> float:
        return jaccard(mask, self.mask(label))

    def measure(self, label: int, mask: Mask) -> Row:
        true = self.mask(label)
        row = {"J": jaccard(mask, true), "F": boundary_f(mask, true), "misclassified": np.count_nonzero(mask != true)}
        return row | distances(mask, true) | against_box(mask, Box.bounding(true))


@dataclass(frozen=True)
class TrueBox:
    bounds: Bounds
    shape: Shape

    def present(self) -> set[int]:
        return set() if self.bounds == AWAY else {1}

    def mask(self, label: int = 1) -> Mask:
        """The box, filled."""
        mask, (x, y, width, height) = np.zeros(self.shape, bool), self.bounds
        if self.present():
            mask[whole_box(x, y, max(width, 1), max(height, 1)).clipped(self.shape).slices] = True
        return mask

    def overlap(self, label: int, mask: Mask) -> float:
        return self.measure(label, mask)["overlap"]

    def measure(self, label: int, mask: Mask) -> Row:
        return against_box(mask, self.bounds)


Truth = TrueMasks | TrueBox


class Labelled(NamedTuple):
    shot: Shot
    truth: Truth | None


def labelled_frames(clip: Clip | BoxClip) -> Iterator[tuple[Labelled, bool]]:
    """Each frame, and whether it counts. DAVIS leaves out the last; we keep it where truth is scarce or is boxes."""
    if isinstance(clip, BoxClip):
        for shot, bounds in clip:
            yield Labelled(shot, TrueBox(bounds, (shot.image.shape[0], shot.image.shape[1])) if bounds else None), True
        return
    held, truths, is_dense = None, 0, True
    for shot, labels in clip:
        if held:
            yield held, True
        held = Labelled(shot, None if labels is None else _fitting(labels, shot, clip.name))
        truths, is_dense = truths + (labels is not None), is_dense and labels is not None
    if held:
        yield held, not is_dense or truths == 2


def check_start(clip: Clip | BoxClip) -> None:
    """Reads the first frame and its truth, so that a clip that cannot start is refused before any is run."""
    with without_warnings():
        next(labelled_frames(clip), None)


def prompt_from(mask: Mask, start: str) -> Prompt:
    """What a user would give for this object: its mask, its box, or a click on the pixel deepest inside it."""
    if start != "point":
        return Box.bounding(mask) if start == "box" else mask
    depth = cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1]
    deepest = np.argwhere(depth >= depth.max() - 1e-3)
    y, x = deepest[np.square(deepest - deepest.mean(axis=0)).sum(axis=1).argmin()]  # of a ridge, the middle
    return Point(int(x), int(y))


def _fitting(labels: Labels, shot: Shot, name: str) -> TrueMasks:
    if labels.shape != shot.image.shape[:2]:
        sizes = f"{labels.shape[1]} x {labels.shape[0]}, but the image is {shot.image.shape[1]} x {shot.image.shape[0]}"
        raise InputError(f"the truth of {name}, frame {shot.number}, is {sizes}: give masks of the images' size")
    return TrueMasks(labels)
