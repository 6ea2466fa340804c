"""A whole measurement of a target on one frame, for the trackers whose papers leave the segmentation open."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.cues import Cues
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.flow import dense_flow
from contour_tracker.measurement.motion.localisation import align, search_window
from contour_tracker.measurement.papers.mixture import MixtureSegmenter
from contour_tracker.measurement.priors import distance_prior, select_target
from contour_tracker.measurement.smoothing import smooth

SEGMENTATIONS = ("learned", "mixture", "gaussian")

# The learned segmentation's prior, in log-odds: on and off the expected shape, and less for each target size beyond it.
_ON, _OFF, _FAR = np.float32(0.5), np.float32(-1.0), 7.5
_MIXTURES_FAR = 15.0  # they know no texture, place or motion, so distance must do more
_SMOOTHING = 4.0  # log-odds for each cell of a boundary that follows no edge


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
    _flow: Field | None = None  # if the segmentation has already worked it out

    @cached_property
    def flow(self) -> Field:
        """H x W x 2, in cells: the offset from each cell to the same point in `before`. It leaves out the shift."""
        return dense_flow(self.view.grey, self.before.grey) if self._flow is None else self._flow


class Sensor:
    """Localises and segments one target, and learns its appearance. It keeps no estimate of the shape."""

    def __init__(
        self,
        segmentation: str,
        frame: Frame,
        region: Region,
        cells: int,
        rng: np.random.Generator,
        box: Box | None = None,
    ) -> None:
        """Learns the target from a region that is not empty. With a `box`, the region is only a guess inside it."""
        self._source: _Learned | _Mixtures
        if segmentation == "learned":
            self._source = _Learned(frame, region, cells, rng, box)
        else:
            self._source = _Mixtures(frame, region, cells, rng, 1 if segmentation == "gaussian" else 5)

    def relocate(self, frame: Frame, region: Region) -> None:
        """Takes up the target at a new place, keeping what was learned of its appearance."""
        self._source.relocate(frame, region)

    def observe(self, frame: Frame, expected: Region, motion: Vector) -> Observation:
        """Measures the target on the next frame.

        Args:
            frame: The next frame.
            expected: The tracker's prediction for it, which must not be empty.
            motion: How far that prediction has moved the target since the last frame, in image pixels.
        """
        return self._source.observe(frame, expected, motion)

    def learn(self, region: Region) -> None:
        """Learns that this is where the target lay on the frame last observed."""
        self._source.learn(region)


class _Learned:
    """The learned cues, smoothed up to the image's edges."""

    def __init__(self, frame: Frame, region: Region, cells: int, rng: np.random.Generator, box: Box | None) -> None:
        self._cues = Cues(frame, region, cells, rng, box)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._cues.relocate(frame, region)

    def observe(self, frame: Frame, expected: Region, motion: Vector) -> Observation:
        last = expected.shifted(-motion)
        evidence = self._cues.measure(frame, last, motion, last.box)
        view, carried = evidence.view, evidence.carried.mask
        possible = Region.from_mask(carried | evidence.moved.mask, view.window)
        log_odds = evidence.log_odds + distance_prior(possible, _FAR) + np.where(carried, _ON, _OFF)
        region = select_target(smooth(log_odds, view, _SMOOTHING), possible, view.valid)
        before = View(view.window, evidence.before.pixels, evidence.before.valid)
        return Observation(view, evidence.motion - motion, log_odds, region, before, evidence.flow)

    def learn(self, region: Region) -> None:
        self._cues.learn(region)


class _Mixtures:
    """Gaussian mixtures segment, and the expected shape is laid over their evidence to localise."""

    def __init__(self, frame: Frame, region: Region, cells: int, rng: np.random.Generator, components: int) -> None:
        self._cells = cells
        self.relocate(frame, region)
        mask = region.on(self._view.window).mask
        self._segmenter = MixtureSegmenter(
            self._view, mask, rng, components=components, colour=frame.is_colour, rate=0.05
        )

    def relocate(self, frame: Frame, region: Region) -> None:
        self._view = frame.view(search_window(region, self._cells))

    def observe(self, frame: Frame, expected: Region, motion: Vector) -> Observation:
        window = search_window(expected, self._cells)
        view = frame.view(window)
        log_odds = self._segmenter.log_odds(view).clip(-CERTAIN, CERTAIN)
        shift = window.step * align(expected.on(window).mask, log_odds * view.valid)
        aligned = expected.shifted(shift).on(window)
        log_odds += distance_prior(aligned, _MIXTURES_FAR)
        region = select_target(cv2.GaussianBlur(log_odds, (0, 0), 1.0), aligned, view.valid)
        before = self._view.on(window.shifted(-motion - shift))
        self._view = view
        return Observation(view, shift, log_odds, region, View(window, before.pixels, before.valid))

    def learn(self, region: Region) -> None:
        self._segmenter.learn(self._view, region.on(self._view.window).mask)
