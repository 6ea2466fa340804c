"""Localisation by a correlation filter (Bolme et al. 2010) on oriented gradients and colour."""

import cv2
import numpy as np
from scipy import fft

from contour_tracker.arrays import Array, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.localisation import peak

_SIDE = 48  # cells of the filter; the image is sampled twice as finely
_RATE = 0.05
_RIDGE = 0.05
_CONTEXT = 2.2

_OFFSET = np.arange(_SIDE, dtype=np.float32) - _SIDE // 2
_SQUARED_RADIUS = _OFFSET[:, None] ** 2 + _OFFSET**2
_WANTED = fft.rfft2(np.exp(-np.minimum(_SQUARED_RADIUS / 2.5, 30)))  # the response to a target that has not moved
_STAY = np.exp(-8 * _SQUARED_RADIUS / _SIDE**2)  # favours short shifts
_TAPER = np.sqrt(np.outer(np.hanning(_SIDE), np.hanning(_SIDE))).astype(np.float32)
_DIRECTIONS = np.array([(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3], np.float32)
_COLOUR_GAIN = np.array([0.7 / 50, 0.7 / 12, 0.7 / 12], np.float32)[:, None, None]


class CorrelationFilter:
    """Finds how far a target has moved. It is fitted to the cells on the target alone, so it ignores the background."""

    def __init__(self, frame: Frame, region: Region) -> None:
        self._numerator: Array = np.zeros(1, np.complex64)
        self._energy: Array = np.zeros(1, np.float32)
        self._anchor = region.centre
        self._look(frame, region)
        self.learn(region, 1.0)

    def find(self, frame: Frame, last: Region, motion: Vector) -> Vector:
        """The target's motion since the last frame, in image pixels, given a guess at it."""
        self._anchor = self._anchor + 0.3 * (last.centre - self._anchor) + motion
        self._look(frame, last)
        response = fft.irfft2(
            (self._numerator * self._spectrum).sum(axis=0) / (self._energy + _RIDGE * self._energy.mean() + 1e-6)
        )
        shift = (peak(response * _STAY + 1e-6 * _STAY) - _SIDE // 2) * self._window.step
        self._anchor = self._anchor + shift
        return motion + shift

    def learn(self, region: Region, rate: float = _RATE) -> None:
        """Adapts to the frame last searched, on which the target was this region."""
        on_target = region.on(self._window).mask.astype(np.float32)
        weight = cv2.GaussianBlur(cv2.dilate(on_target, None), (0, 0), 1)
        x, y = self._window.from_image(self._anchor + 0.3 * (region.centre - self._anchor)) - (_SIDE - 1) / 2
        phase = np.exp(-2j * np.pi * (fft.fftfreq(_SIDE)[:, None] * y + fft.rfftfreq(_SIDE) * x)).astype(np.complex64)
        numerator = _WANTED * phase * np.conj(fft.rfft2(self._planes * weight))
        self._numerator = self._numerator + rate * (numerator - self._numerator)
        self._energy = self._energy + rate * ((np.abs(self._spectrum) ** 2).sum(axis=0) - self._energy)

    def _look(self, frame: Frame, region: Region) -> None:
        box = region.box
        step = max(_CONTEXT * box.area**0.5, 1.3 * max(box.width, box.height), _SIDE) / _SIDE
        x, y = self._anchor - step * (_SIDE - 1) / 2
        self._window = Window(x, y, step, _SIDE, _SIDE)
        lab = frame.view(Window(x - step / 4, y - step / 4, step / 2, 2 * _SIDE, 2 * _SIDE)).lab
        gradient = np.array(cv2.spatialGradient(np.ascontiguousarray(lab[..., 0])), np.float32)
        gradient /= cv2.blur(cv2.magnitude(*gradient), (11, 11)) + 15
        oriented = np.abs(np.dot(_DIRECTIONS, gradient.reshape(2, -1)).clip(0)).reshape(-1, 2 * _SIDE)
        oriented = cv2.resize(oriented, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA).reshape(-1, _SIDE, _SIDE)
        colour = cv2.resize(lab, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).transpose(2, 0, 1) * _COLOUR_GAIN
        planes = np.concatenate([oriented, colour])
        self._planes = planes - planes.mean(axis=(1, 2), keepdims=True)
        self._spectrum = fft.rfft2(self._planes * _TAPER)
