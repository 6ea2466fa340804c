"""A whole measurement of a target on one frame, for the trackers whose papers leave the segmentation open."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.flow import dense_flow
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.localisation import align, search_window
from contour_tracker.measurement.mixture import MixtureSegmenter
from contour_tracker.measurement.priors import distance_prior, select_target

SEGMENTATIONS = ("learned", "mixture", "gaussian")


@dataclass(frozen=True, eq=False)
class Observation:
    """What one frame says about a target. Every field lies over `view.window`.

    Attributes:
        view: The frame around the target.
        shift: Where the target was found less where it was expected, in image pixels.
        log_odds: The evidence at each cell, before smoothing.
        region: The segmentation: the evidence smoothed, and cut down to the pieces that belong to the target.
        before: The previous frame, moved so that the target lies where it lies now.
    """

    view: View
    shift: Vector
    log_odds: Field
    region: Region
    before: View

    @cached_property
    def flow(self) -> Field:
        """H x W x 2, in cells: the offset from each cell to the same point in `before`. It leaves out the shift."""
        return dense_flow(self.view.grey, self.before.grey)


class Sensor:
    """Localises and segments one target, and learns its appearance. It keeps no estimate of the shape."""

    def __init__(self, segmentation: str, frame: Frame, region: Region, cells: int, rng: np.random.Generator) -> None:
        self._cells = cells
        self.relocate(frame, region)
        mask, components = region.on(self._view.window).mask, 1 if segmentation == "gaussian" else 5
        self._segmenter = MixtureSegmenter(
            self._view, mask, rng, components=components, colour=frame.is_colour, rate=0.05
        )

    def relocate(self, frame: Frame, region: Region) -> None:
        """Takes up the target at a new place, keeping what was learned of its appearance."""
        self._view = frame.view(search_window(region, self._cells))

    def observe(self, frame: Frame, expected: Region, motion: Vector) -> Observation:
        """Measures the target on the next frame.

        Args:
            frame: The next frame.
            expected: The tracker's prediction for it, which must not be empty.
            motion: How far that prediction has moved the target since the last frame, in image pixels.
        """
        window = search_window(expected, self._cells)
        view = frame.view(window)
        log_odds = self._segmenter.log_odds(view).clip(-CERTAIN, CERTAIN)
        shift = window.step * align(expected.on(window).mask, log_odds * view.valid)
        aligned = expected.shifted(shift).on(window)
        log_odds += distance_prior(aligned, 15.0)
        region = select_target(cv2.GaussianBlur(log_odds, (0, 0), 1.0), aligned, view.valid)
        before = self._view.on(window.shifted(-motion - shift))
        self._view = view
        return Observation(view, shift, log_odds, region, View(window, before.pixels, before.valid))

    def learn(self, region: Region) -> None:
        """Learns that this is where the target lay on the frame last observed."""
        self._segmenter.learn(self._view, region.on(self._view.window).mask)
