"""The segmenter of the papers: Gaussian mixtures of the colours on and off the target."""

import cv2
import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import align, search_window
from contour_tracker.measurement.papers.mixture import MixtureSegmenter
from contour_tracker.measurement.priors import distance_prior, select_target
from contour_tracker.measurement.segmenters.base import Observation, Segmenter

COMPONENTS = {"mixture": 5, "gaussian": 1}

_FAR = 15.0  # log-odds for each target size beyond the expected shape: colour knows no texture, place or motion


class Mixtures(Segmenter):
    """The mixtures segment, and the expected shape is laid over their evidence to localise."""

    _view: View  # of the frame last observed

    def __init__(self, name: str, frame: Frame, region: Region, cells: int, rng: np.random.Generator) -> None:
        self.name, self._cells = name, cells
        self.relocate(frame, region)
        mask = region.on(self._view.window).mask
        self._mixtures = MixtureSegmenter(
            self._view, mask, rng, components=COMPONENTS[name], colour=frame.is_colour, rate=0.05
        )

    def _measure(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        expected = last.shifted(guess)
        window = search_window(expected, self._cells)
        view = frame.view(window)
        log_odds = self._mixtures.log_odds(view).clip(-CERTAIN, CERTAIN)
        travel = guess + window.step * align(expected.on(window).mask, log_odds * view.valid)
        aligned = last.shifted(travel).on(window)
        log_odds += distance_prior(aligned, _FAR)
        region = select_target(cv2.GaussianBlur(log_odds, (0, 0), 1.0), aligned, view.valid)
        before = self._view.on(window.shifted(-travel))
        self._view = view
        return Observation(view, travel, log_odds, region, View(window, before.pixels, before.valid), aligned)

    def learn(self, region: Region) -> None:
        self._mixtures.learn(self._view, region.on(self._view.window).mask)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._view = frame.view(search_window(region, self._cells))
