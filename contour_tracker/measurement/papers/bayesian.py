"""Windowed Bayesian segmentation: the measurement strategy of Ndiour and Vela 2010, sections II and IV."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Vector
from contour_tracker.geometry.moments import Ellipse
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import align, search_window
from contour_tracker.measurement.papers.mixture import MixtureSegmenter

_VELOCITY_GAIN = 0.5
_AREA_RATE = 0.03  # per frame: the usual area follows an approach, but is too slow to follow a leak
_LEAST_AREA = 0.5  # of the usual one: shrinking further raises the prior no more, so a hidden target is not made up
_ANCHORED = 0.1  # the share of a piece that must lie on the expected shape
_FRAGMENT = 0.2  # of the largest piece's area: a smaller piece is dropped


class Likelihoods(NamedTuple):
    """Each class's log-likelihood over a window, with its mixture's K x N responsibilities."""

    window: Window
    motion: Vector  # of the target since the last frame, in image pixels
    foreground: Field
    background: Field
    responsibilities: tuple[Array, Array]


class BayesianMeasurement:
    """Follows a target with a window. On each frame, call `measure`, then `classify`.

    Args:
        classes: The two classes' models.
        region: Where the target is.
        cells: The size of the window.
        prior_strength: The prior log-odds at the target's centre; 0 makes the prior uniform.
        limit: The most log-odds that one pixel of one frame may give.
    """

    def __init__(
        self, classes: MixtureSegmenter, region: Region, cells: int, prior_strength: float, limit: float
    ) -> None:
        self.classes, self._cells, self._prior_strength, self._limit = classes, cells, prior_strength, limit
        self._view: View
        self.relocate(region)

    def relocate(self, region: Region) -> None:
        self._region, self._usual_area = region, region.ellipse.area
        self.velocity = np.zeros(2)

    def measure(self, frame: Frame, dt: float) -> Likelihoods:
        """Evaluates both classes around the target, and finds the motion that aligns its last shape with them."""
        reach = max(self._region.box.width, self._region.box.height, 32)  # no velocity is to be trusted further
        motion = (self.velocity * dt).clip(-reach, reach)
        predicted = self._region.shifted(motion)
        window = search_window(predicted, self._cells)
        self._view = frame.view(window)
        on, off, shares = self._evaluate(self._view)
        motion = motion + window.step * align(predicted.on(window).mask, (on - off) * self._view.valid)
        self.velocity += _VELOCITY_GAIN * (motion / dt - self.velocity)
        self._region = self._region.shifted(motion)
        return Likelihoods(window, motion, on, off, shares)

    def measure_in_place(self, frame: Frame) -> Likelihoods:
        """Evaluates both classes on the frame on which the target's place was given."""
        window = search_window(self._region, self._cells)
        return Likelihoods(window, np.zeros(2), *self._evaluate(frame.view(window)))

    def classify(self, log_ratio: Field) -> Region:
        """Bayes' rule on a log-likelihood ratio, keeping what is connected to the target."""
        window = self._view.window
        posterior = log_ratio.clip(-CERTAIN, CERTAIN) + self._prior(self._region.ellipse, window)
        region = Region(window, np.where(self._view.valid, posterior, np.float32(-CERTAIN)))
        region = region.within(_target_pieces(region.mask, self._region.on(window).mask))
        if region.empty:
            self.velocity *= 1 - _VELOCITY_GAIN  # the window coasts to a stop
        else:
            self._region = region
            self._usual_area *= (region.ellipse.area / self._usual_area) ** _AREA_RATE
        return region

    def learn(self) -> None:
        self.classes.learn(self._view, self._region.on(self._view.window).mask)

    def _evaluate(self, view: View) -> tuple[Field, Field, tuple[Array, Array]]:
        values = self.classes.values(view)
        (on, on_shares), (off, off_shares) = (
            mixture.evaluate(values) for mixture in (self.classes.foreground, self.classes.background)
        )
        # Real pixels have heavier tails than Gaussians. Unbounded, one odd value would outvote many frames.
        floor = np.maximum(on, off) - np.float32(self._limit)
        on, off = (np.maximum(side, floor).reshape(view.window.shape) for side in (on, off))
        return on, off, (on_shares, off_shares)

    def _prior(self, expected: Ellipse, window: Window) -> Field:
        """Prior log-odds: a dome that is zero on the expected ellipse, lowered while the target is unusually large."""
        x = (window.x - expected.x + window.step * np.arange(window.width)).astype(np.float32)
        y = (window.y - expected.y + window.step * np.arange(window.height)).astype(np.float32)[:, None]
        cos, sin = math.cos(expected.theta), math.sin(expected.theta)
        a, b = (max(axis / 2, 2 * window.step) for axis in (expected.major_axis, expected.minor_axis))
        along, across = cos / a * x + sin / a * y, cos / b * y - sin / b * x
        growth = math.log(max(expected.area / self._usual_area, _LEAST_AREA))
        return (self._prior_strength * (1 - growth - along**2 - across**2)).astype(np.float32)


def _target_pieces(mask: Mask, expected: Mask) -> Mask:
    """The pieces of a mask that lie on the expected shape, less the fragments."""
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    areas = np.bincount(labels[mask], minlength=count)
    areas[np.bincount(labels[expected], minlength=count) < _ANCHORED * areas] = 0
    return (areas > _FRAGMENT * areas.max()).take(labels)
