"""What every segmenter is, and what it reports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.flow import dense_flow
from contour_tracker.measurement.motion.propagation import Propagated


class Scores(NamedTuple):
    """How good a region is.

    Attributes:
        presence: The log-odds that it is on the target.
        overlap: The intersection over union to expect between it and the target.
    """

    presence: float
    overlap: float


class Context(NamedTuple):
    """What is known about a frame before the target is sought in it.

    Attributes:
        camera_shift: How far a change in the camera's motion has moved the target off its course, in image pixels.
        neighbours: Where other targets lay on the previous frame.
        may_segment: False if other targets have taken all the time that there is for this frame.
        travel: How far the target is expected to have moved since it was last segmented, if the flow has followed it.
            The pipeline sets it, and a segmenter prefers it to the method's prediction.
        propagated: The last mask as the flow has moved it onto this frame, if the pipeline has worked that out.
    """

    camera_shift: Vector = np.zeros(2)
    neighbours: Sequence[Region] = ()
    may_segment: bool = True
    travel: Vector | None = None
    propagated: Propagated | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """What one frame says about a target. Every field lies over `view.window`.

    Attributes:
        view: The frame around the target.
        travel: How far the target has moved since the frame last observed, in image pixels.
        log_odds: The evidence at each cell, before smoothing.
        region: The segmentation: the evidence smoothed, and cut down to the pieces that belong to the target.
        before: The frame last observed, moved so that the target lies where it lies now.
        foreseen: The last region, as motion alone would have brought it here.
        shift: The travel, less the motion that the method predicted.
    """

    view: View
    travel: Vector
    log_odds: Field
    region: Region
    before: View
    foreseen: Region
    _flow: Field | None = None  # if the segmenter has already worked it out
    shift: Vector = field(default_factory=lambda: np.zeros(2))

    @cached_property
    def flow(self) -> Field:
        """H x W x 2, in cells: the offset from each cell to the same point in `before`. It leaves out the travel."""
        return dense_flow(self.view.grey, self.before.grey) if self._flow is None else self._flow


class Segmenter(ABC):
    """Localises and segments one target, and learns its appearance. The estimate of its shape is the tracker's.

    Attributes:
        name: For diagnostics and results.
        scores: Its own judgement of its last region, if it is able to judge.
        match: How well a rigid template fitted the image there, from 0 to about 1, if it has one.
        observation: The last one.
    """

    name: str
    scores: Scores | None = None
    match: float | None = None
    observation: Observation | None = None
    _context = Context()

    def expect(self, context: Context) -> None:
        """Takes in what is known about the next frame. It is called for every frame, observed or not."""
        self._context = context

    def observe(self, frame: Frame, expected: Region, motion: Vector) -> Observation:
        """Measures the target on a frame.

        Args:
            frame: A later frame than the one last observed.
            expected: The tracker's prediction for it, which must not be empty.
            motion: How far that prediction has moved the target since the frame last observed, in image pixels.
        """
        context = self._context
        guess = context.camera_shift + (motion if context.travel is None else context.travel)
        seen = self._measure(frame, expected.shifted(-motion), guess)
        self.observation = replace(seen, shift=seen.travel - motion)
        return self.observation

    @abstractmethod
    def _measure(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        """Finds the target that lay at `last` on the frame last observed, and has moved by about `guess` pixels."""

    @abstractmethod
    def learn(self, region: Region) -> None:
        """Learns that this is where the target lay on the frame last observed."""

    @abstractmethod
    def relocate(self, frame: Frame, region: Region) -> None:
        """Takes up the target at a new place, keeping what was learned of its appearance."""

    def inherit(self, earlier: "Segmenter") -> None:  # noqa: B027
        """After a start from a correction, takes over what the earlier segmenter knew and the correction bears out."""

    def resume(self, earlier: "Segmenter") -> None:  # noqa: B027
        """After a start from a tracker's own estimate, takes over all that the earlier segmenter knew."""
