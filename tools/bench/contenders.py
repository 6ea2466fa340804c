"""Our trackers and their peers behind one interface, and a timed run of one over some frames."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cv2
import numpy as np

from contour_tracker import Box, State, create_tracker
from contour_tracker.arrays import Image, Mask
from contour_tracker.evaluation.truth import prompt_from

PEERS = {"CSRT": "TrackerCSRT_create", "KCF": "TrackerKCF_create"}


class Result(NamedTuple):
    mask: Mask
    state: State
    confidence: float
    seconds: float  # of CPU time, over all threads
    segmented: float = np.nan  # 1 if the mask was measured on this frame, and 0 if it was propagated or is missing


@dataclass(frozen=True)
class Entry:
    """One row of the table: a tracker, how it is started, and on what. `parameters` may include `model`."""

    tracker: str
    start: str = "mask"
    grey: bool = False
    step: int = 1  # it is given every so many frames
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        notes = [*[f"from a {self.start}"] * (self.start != "mask"), *["grey"] * self.grey]
        notes += [f"one frame in {self.step}"] * (self.step > 1)
        return ", ".join([self.tracker, *notes, *(f"{k}={v}" for k, v in self.parameters.items())])

    @property
    def segmenter(self) -> str:
        return "" if self.tracker in PEERS else create_tracker(self.tracker, **self.parameters).segmenter

    def run(self, images: Sequence[Image], mask: Mask) -> list[Result]:
        """One result for each image that it is given. The first one's time is that of starting."""
        images = images[:: self.step]
        if self.grey:
            images = [cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images]
        return _run_peer(self.tracker, images, mask) if self.tracker in PEERS else self._run_ours(images, mask)

    def _run_ours(self, images: Sequence[Image], mask: Mask) -> list[Result]:
        """The time includes all that a user reads: the full-size mask, the contours and the pose."""
        tracker, results = create_tracker(self.tracker, **self.parameters), []
        prompt = prompt_from(mask, self.start)
        last = None
        for i, image in enumerate(images):
            began = time.process_time()
            estimate = tracker.update(image, self.step / 30) if i else tracker.start(image, prompt)
            found, _ = estimate.mask, estimate.contours
            seconds, belief = time.process_time() - began, estimate._belief
            segmented, last = bool(belief and belief is not last and not belief.age), belief
            results.append(Result(found, estimate.state, estimate.confidence, seconds, segmented))
        return results


def _run_peer(name: str, images: Sequence[Image], mask: Mask) -> list[Result]:
    """A box tracker. The first mask is stretched to its box, which stays put while it fails. Only OpenCV is timed."""
    tracker, box = getattr(cv2, PEERS[name])(), Box.bounding(mask)
    patch = mask[box.slices].astype(np.uint8)
    began = time.process_time()
    tracker.init(images[0], tuple(box))
    results = [Result(mask, State.TRACKING, np.nan, time.process_time() - began)]
    for image in images[1:]:
        began = time.process_time()
        found, rectangle = tracker.update(image)
        seconds = time.process_time() - began
        box = Box(*rectangle) if found else box
        matrix = np.array([[box.width / patch.shape[1], 0, box.x], [0, box.height / patch.shape[0], box.y]], float)
        stretched = cv2.warpAffine(patch, matrix, mask.shape[::-1], flags=cv2.INTER_NEAREST)
        results.append(Result(stretched > 0, State.TRACKING if found else State.LOST, np.nan, seconds))
    return results
