"""Our trackers and their peers behind one interface, and a timed run of one over some frames."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cv2
import numpy as np

from contour_tracker import Box, create_tracker
from contour_tracker.arrays import Image, Mask

PEERS = {"CSRT": "TrackerCSRT_create", "KCF": "TrackerKCF_create"}


class Result(NamedTuple):
    mask: Mask
    confidence: float
    seconds: float


@dataclass(frozen=True)
class Entry:
    """One row of the table: a tracker, how it is started, and on what."""

    tracker: str
    start: str = "mask"
    grey: bool = False
    seeds: int = 1
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        notes = [*["from a box"] * (self.start == "box"), *["grey"] * self.grey]
        return ", ".join([self.tracker, *notes, *(f"{k}={v}" for k, v in self.parameters.items())])

    def run(self, images: Sequence[Image], mask: Mask, seed: int = 0) -> list[Result]:
        """One result per image. The first one's time is that of starting."""
        if self.grey:
            images = [cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images]
        return _run_peer(self.tracker, images, mask) if self.tracker in PEERS else self._run_ours(images, mask, seed)

    def _run_ours(self, images: Sequence[Image], mask: Mask, seed: int) -> list[Result]:
        """The time includes all that a user reads: the full-size mask, the contours and the pose."""
        tracker, results = create_tracker(self.tracker, **{"seed": seed, **self.parameters}), []
        prompt = Box.bounding(mask) if self.start == "box" else mask
        for i, image in enumerate(images):
            began = time.perf_counter()
            estimate = tracker.update(image) if i else tracker.start(image, prompt)
            found, _ = estimate.mask, estimate.contours
            results.append(Result(found, estimate.confidence, time.perf_counter() - began))
        return results


def _run_peer(name: str, images: Sequence[Image], mask: Mask) -> list[Result]:
    """A box tracker, whose box carries the first mask. Only OpenCV's own call is timed."""
    tracker, box = getattr(cv2, PEERS[name])(), Box.bounding(mask)
    patch = mask[box.slices].astype(np.uint8)
    began = time.perf_counter()
    tracker.init(images[0], tuple(box))
    results = [Result(mask, np.nan, time.perf_counter() - began)]
    for image in images[1:]:
        began = time.perf_counter()
        found, rectangle = tracker.update(image)
        seconds = time.perf_counter() - began
        box = Box(*rectangle) if found else box
        matrix = np.array([[box.width / patch.shape[1], 0, box.x], [0, box.height / patch.shape[0], box.y]], float)
        carried = cv2.warpAffine(patch, matrix, mask.shape[::-1], flags=cv2.INTER_NEAREST)
        results.append(Result(carried > 0, np.nan, seconds))
    return results
