"""Localisation by a correlation filter (Bolme et al. 2010) on oriented gradients and colour."""

import cv2
import numpy as np
from scipy import fft

from contour_tracker.arrays import Array, Image, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.colour import LAB_UNITS
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.localisation import peak

_SIDE = 40  # cells of the filter; the image is sampled twice as finely
_CONTEXT, _LEAST_CONTEXT = 2.2, 1.3  # the filter's span over the target's mean side, and over its longer one
_LEARN_EVERY, _RATE = 2, 0.1  # frames between lessons, and the share of the filter that each replaces
_RIDGE = 0.05  # of the mean energy: keeps frequencies that the target lacks from amplifying noise
_PULL = 0.3  # share of the way to the segmentation's centre that the filter's own centre goes on each frame
_FAINT = 15  # Sobel units: gradients below this are not normalised up to full strength
_COLOUR_GAIN = (0.7 / LAB_UNITS)[:, None, None]  # colour counts a little less than the gradients

_OFFSET = np.arange(_SIDE, dtype=np.float32) - _SIDE // 2
_SQUARED_RADIUS = _OFFSET[:, None] ** 2 + _OFFSET**2
_WANTED = fft.rfft2(np.exp(-np.minimum(_SQUARED_RADIUS / 2.5, 30)))  # the response to a target that has not moved
_STAY = np.exp(-8 * _SQUARED_RADIUS / _SIDE**2)  # favours short shifts
_TAPER = np.sqrt(np.outer(np.hanning(_SIDE), np.hanning(_SIDE))).astype(np.float32)
_PHASE = (-2j * np.pi * fft.fftfreq(_SIDE)).astype(np.complex64)  # of a shift by one cell
_DIRECTIONS = np.array([(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3], np.float32)


class CorrelationFilter:
    """Finds how far a target has moved. It is fitted to the cells on the target alone, so it ignores the background."""

    def __init__(self, frame: Frame, region: Region) -> None:
        self._centre, self._frames = region.centre, 0
        self._look(frame, region)
        self._numerator, self._energy = self._fit(region)

    def find(self, frame: Frame, last: Region, guess: Vector) -> Vector:
        """The motion, in image pixels, of a target that was `last` on the previous frame."""
        self._centre = self._pulled_to(last) + guess
        self._look(frame, last)
        damped = self._energy + _RIDGE * self._energy.mean() + 1e-6
        response = fft.irfft2((self._numerator * self._spectrum).sum(axis=0) / damped)
        # The small constant makes a blank frame, whose response is flat, give no shift.
        shift = (peak((response + 1e-3) * _STAY) - _SIDE // 2) * self._window.step
        self._centre = self._centre + shift
        return guess + shift

    def learn(self, region: Region) -> None:
        """Adapts to the frame last searched, on which the target was this region."""
        self._frames += 1
        if self._frames % _LEARN_EVERY:
            return
        numerator, energy = self._fit(region)
        self._numerator += _RATE * (numerator - self._numerator)
        self._energy += _RATE * (energy - self._energy)

    def _pulled_to(self, region: Region) -> Vector:
        return self._centre + _PULL * (region.centre - self._centre)

    def _look(self, frame: Frame, region: Region) -> None:
        box = region.box
        step = max(_CONTEXT * box.area**0.5, _LEAST_CONTEXT * max(box.width, box.height), _SIDE) / _SIDE
        x, y = self._centre - step * (_SIDE - 1) / 2
        self._window = Window(x, y, step, _SIDE, _SIDE)
        self._planes = _planes(frame.view(Window(x - step / 4, y - step / 4, step / 2, 2 * _SIDE, 2 * _SIDE)).lab)
        self._spectrum = fft.rfft2(self._planes * _TAPER)

    def _fit(self, region: Region) -> tuple[Array, Array]:
        """The last frame's terms of the filter. A phase ramp centres the target, which saves cropping it again."""
        weight = cv2.GaussianBlur(cv2.dilate(region.on(self._window).mask.astype(np.float32), None), (0, 0), 1)
        x, y = self._window.from_image(self._pulled_to(region)) - (_SIDE - 1) / 2
        ramp = np.outer(np.exp(_PHASE * float(y)), np.exp(_PHASE[: _SIDE // 2 + 1] * float(x)))
        return _WANTED * ramp * np.conj(fft.rfft2(self._planes * weight)), (np.abs(self._spectrum) ** 2).sum(axis=0)


def _planes(lab: Image) -> Array:
    """9 x SIDE x SIDE, each of zero mean: contrast-normalised gradients in six directions, then colour."""
    gradient = np.array(cv2.spatialGradient(cv2.extractChannel(lab, 0)), np.float32)
    gradient /= cv2.blur(np.sqrt(gradient[0] ** 2 + gradient[1] ** 2), (11, 11)) + _FAINT
    oriented = np.dot(_DIRECTIONS, gradient.reshape(2, -1)).reshape(-1, 2 * _SIDE)
    oriented = cv2.resize(cv2.max(oriented, 0), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    colour = cv2.resize(lab, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).transpose(2, 0, 1) * _COLOUR_GAIN
    planes = np.concatenate([oriented.reshape(-1, _SIDE, _SIDE), colour])
    return planes - planes.mean(axis=(1, 2), keepdims=True)
