"""The paper's filter on a segmenter's map of probabilities."""

import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.fields import mask_overlap
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Observation, Segmenter
from contour_tracker.measurement.sigma import segmenter_sigma
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.geometric_averaging import GeometricAveragingFilter
from contour_tracker.trackers.group import Group
from contour_tracker.trackers.pixelwise.parameters import PixelwiseParameters

_FRAME_RATE = 30  # at which `process_noise` is given
_MODEL_SHARE = 0.25  # of `model_noise`: a segmenter errs far less than the mixtures
_NOISE_SCALE = 15.0  # grey levels of noise in a cell that add 1 to R; more adds no more, as segmenters smooth it away
_SURPRISE = 10.0  # added to P for each share of the mask that the prediction has got wrong


class MapFilter:
    """Both classes have the same gain here, so one filter on the log-odds stands for the paper's two.

    Its prediction is the last estimate as the optical flow has moved it. Noise upsets the flow, so the paper's plain
    shift is taken instead if that agrees better with the measurement.
    """

    _region: Region  # the last estimate that was not empty
    _group: Group
    _filter: GeometricAveragingFilter

    def __init__(self, p: PixelwiseParameters, segmenter: Segmenter, frame: Frame, region: Region) -> None:
        self._parameters, self._segmenter, self._updates = p, segmenter, 0
        self._sigma_nu = self._image_noise(frame, region)
        self._restart(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        p, split = self._parameters, self._group.update(frame, self._region, dt)
        seen = split.observation
        if seen.region.empty:
            self._region = self._region.shifted(split.motion)
            return Belief(seen.region)
        self._updates += 1
        if p.noise_interval and self._updates % p.noise_interval == 0:
            self._sigma_nu = self._image_noise(frame, seen.region)
        window = seen.view.window
        self._predict(seen, dt)
        R = _MODEL_SHARE * p.model_noise + min(window.noise_gain * (self._sigma_nu / _NOISE_SCALE) ** 2, 1)
        log_odds = self._filter.update_log(self._bounded(seen.region.log_odds), R)
        region = Region(window, np.where(seen.view.valid, log_odds, np.float32(-CERTAIN)))
        if not region.empty:
            self._region = region
        return Belief(region, segmenter_sigma(self._segmenter.name, region))

    def learn(self) -> None:
        self._segmenter.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._segmenter.relocate(frame, region)
        self._restart(region)

    def set_velocity(self, velocity: Vector) -> None:
        self._group.set_velocity(velocity)

    def _restart(self, region: Region) -> None:
        p = self._parameters
        self._region, self._group = region, Group(self._segmenter, region)
        self._filter = GeometricAveragingFilter(p.process_noise, gain=p.gain or None)

    def _predict(self, seen: Observation, dt: float) -> None:
        """Puts the state on the new window. The filter itself adds one frame's Q, and this adds the other frames'."""
        if self._filter.variance is None:
            return
        predictions = seen.foreseen, self._region.shifted(seen.travel).on(seen.view.window)
        predicted = max(predictions, key=lambda region: mask_overlap(region.mask, seen.region.mask))
        wrong = 1 - mask_overlap(predicted.mask, seen.region.mask)
        growth = self._parameters.process_noise * max(dt * _FRAME_RATE - 1, 0) + _SURPRISE * wrong**2
        self._filter.log_estimate = self._bounded(predicted.log_odds)
        self._filter.variance = np.full(seen.view.window.shape, self._filter.variance.mean() + growth, np.float32)

    def _bounded(self, log_odds: Field) -> Field:
        limit = self._parameters.evidence_limit or np.inf
        return log_odds.clip(-limit, limit)

    def _image_noise(self, frame: Frame, region: Region) -> float:
        return float(self._parameters.sigma_nu(frame, region, frame.is_colour).mean())
