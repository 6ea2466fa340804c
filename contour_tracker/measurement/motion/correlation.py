"""Correlation filters, which say where a rigid pattern has gone and how much it has grown."""

import math

import cv2
import numpy as np
from scipy import fft

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.colour import LAB_UNITS
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.gradients import oriented_gradients
from contour_tracker.measurement.motion.localisation import peak

_RATE = 0.06  # the share of a filter's memory that each update replaces

_SIDE, _SAMPLES = 36, 2  # cells along a patch, and pixels of its view along a cell
_CONTEXT, _LEAST_CONTEXT = 2.5, 1.5  # a patch's side: over the box's mean side, and over its longer one
_COLOUR_GAIN = (0.5 / LAB_UNITS)[:, None, None]
_TAPER = np.sqrt(np.outer(np.hanning(_SIDE), np.hanning(_SIDE))).astype(np.float32)
_OFFSETS = np.arange(_SIDE, dtype=np.float32) - _SIDE // 2
_SQUARED_RADIUS = _OFFSETS[:, None] ** 2 + _OFFSETS**2
_WANTED = fft.rfft2(fft.ifftshift(np.exp(-np.minimum(_SQUARED_RADIUS / 2.2, 30))))  # the response: a narrow peak
_STAY = np.exp(-6 * _SQUARED_RADIUS / _SIDE**2)  # of two equal peaks, the nearer wins
_PHASE = (2j * np.pi * fft.fftfreq(_SIDE)).astype(np.complex64)
_PENALTY, _PENALTY_GROWTH = 2.0, 3.0  # ADMM's mu, over the mean energy, and its beta
_SUPPORT_RATE = 0.2

_SCALES, _SCALE_STEP, _SCALE_SIDE, _SCALE_CELL = 11, 1.05, 24, 3
_SCALE_MARGIN = 1.1
_STEPS = np.arange(_SCALES, dtype=np.float32) - _SCALES // 2
_ACROSS = (np.arange(_SCALE_SIDE) + 0.5) / _SCALE_SIDE - 0.5
_PYRAMID = np.vstack([np.dstack(np.meshgrid(_ACROSS, _ACROSS)) * _SCALE_STEP**s for s in _STEPS]).astype(np.float32)
_CELLS_ACROSS = _ACROSS[_SCALE_CELL // 2 :: _SCALE_CELL].astype(np.float32)
_SCALE_TAPER = (1.6 - 5 * (_CELLS_ACROSS**2 + _CELLS_ACROSS[:, None] ** 2)).clip(0, 1).ravel()  # corners are background
_FREQUENCIES = 2j * np.pi * np.arange(_SCALES // 2 + 1) / _SCALES
_SCALE_DFT = (np.exp(-np.outer(_FREQUENCIES, _STEPS)) * np.hanning(_SCALES + 2)[1:-1]).astype(np.complex64)
_SCALE_WANTED = np.exp(-np.outer(_FREQUENCIES, _STEPS)) @ np.exp(-(_STEPS**2) / 1.5)
_FINE_STEPS = np.linspace(-3, 3, 121)
_SCALE_INVERSE = np.exp(np.outer(_FINE_STEPS, _FREQUENCIES))


class Patch:
    """A square of a frame about a box, and the spectrum of its edges and colours."""

    def __init__(self, frame: Frame, centre: Vector, sides: Vector) -> None:
        step = max(_CONTEXT * math.sqrt(sides.prod()), _LEAST_CONTEXT * sides.max(), _SIDE) / _SIDE
        x, y = centre - step * (_SIDE - 1) / 2
        self.centre, self.window = centre, Window(x, y, step, _SIDE, _SIDE)
        self.view = frame.view(self.window.divided(_SAMPLES))
        colour = cv2.resize(self.view.lab, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).transpose(2, 0, 1)
        planes = np.concatenate([oriented_gradients(self.view.grey, _SAMPLES), colour * _COLOUR_GAIN])
        self.spectrum = fft.rfft2((planes - planes.mean(axis=(1, 2), keepdims=True)) * _TAPER)


class PlaceFilter:
    """A filter that is zero off the target, and so learns the real background against it (Galoogahi et al. 2017)."""

    def __init__(self, patch: Patch, support: Field) -> None:
        """`support` is 1 on the patch's cells that the filter may use."""
        self._mean, self._support = patch.spectrum, support
        self._fit(iterations=4)

    def find(self, patch: Patch) -> tuple[Vector, float]:
        """The target's centre, and the response there: about 1 for the very pattern that was learned."""
        response = fft.fftshift(fft.irfft2((self._conjugate * patch.spectrum).sum(axis=0)))
        best = peak((response + 1e-3) * _STAY)
        return patch.centre + (best - _SIDE // 2) * patch.window.step, float(response[round(best[1]), round(best[0])])

    def learn(self, patch: Patch, centre: Vector, support: Field) -> None:
        x, y = (centre - patch.centre) / patch.window.step
        centring = np.outer(np.exp(_PHASE * float(y)), np.exp(_PHASE[: _SIDE // 2 + 1] * float(x)))
        self._mean = self._mean + _RATE * (patch.spectrum * centring - self._mean)
        self._support = self._support + _SUPPORT_RATE * (support - self._support)
        self._fit(iterations=2)

    def _fit(self, iterations: int) -> None:
        """By ADMM, between `free`, which gives the wanted response, and `h`, which keeps to the support."""
        x, conjugate = self._mean, self._mean.conj()
        energy = (x * conjugate).real.sum(axis=0)
        mu = _PENALTY * float(energy.mean()) + 1e-6
        h = dual = np.zeros_like(x)
        for _ in range(iterations):
            free = h - dual
            free += x * ((_WANTED - (conjugate * free).sum(axis=0)) / (energy + mu))
            h = fft.rfft2(fft.irfft2(free + dual) * self._support)
            dual, mu = (dual + free - h) / _PENALTY_GROWTH, mu * _PENALTY_GROWTH
        self._conjugate = h.conj() / max(float(fft.irfft2((h.conj() * x).sum(axis=0))[0, 0]), 1e-6)


class ScaleFilter:
    """A filter along a pyramid of the target's box (Danelljan et al. 2014)."""

    def __init__(self, patch: Patch, sides: Vector) -> None:
        self._measure(patch, patch.centre, sides)
        self._numerator, self._energy = self._terms(sides)

    def find(self, patch: Patch, centre: Vector, sides: Vector) -> float:
        """The factor by which the target is larger than a box."""
        self._measure(patch, centre, sides)
        spectrum = (self._numerator * self._spectrum).sum(axis=1) / (self._energy + 0.01 * self._energy.mean() + 1e-6)
        return _SCALE_STEP ** float(_FINE_STEPS[((_SCALE_INVERSE @ spectrum).real - 1e-6 * _FINE_STEPS**2).argmax()])

    def learn(self, sides: Vector) -> None:
        """Learns that the target had these sides on the patch last searched."""
        numerator, energy = self._terms(sides)
        self._numerator += _RATE * (numerator - self._numerator)
        self._energy += _RATE * (energy - self._energy)

    def _measure(self, patch: Patch, centre: Vector, sides: Vector) -> None:
        window = patch.view.window
        scale, shift = np.array([_SCALE_MARGIN * sides / window.step, window.from_image(centre)])
        grid = cv2.transform(_PYRAMID, np.column_stack([np.diag(scale), shift]))
        pyramid = cv2.remap(patch.view.grey, grid, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        planes = oriented_gradients(pyramid, _SCALE_CELL)
        features = np.hstack([plane.reshape(_SCALES, -1) * _SCALE_TAPER for plane in planes])
        self._sides, self._spectrum = sides, _SCALE_DFT @ (features - features.mean(axis=0))

    def _terms(self, sides: Vector) -> tuple[Array, Array]:
        steps = math.log(sides.prod() / self._sides.prod(), _SCALE_STEP) / 2
        wanted = (_SCALE_WANTED * np.exp(-_FREQUENCIES * steps)).astype(np.complex64)
        return wanted[:, None] * self._spectrum.conj(), (np.abs(self._spectrum) ** 2).sum(axis=1)
