"""Least-squares prediction of the rigid velocity w(t) and the deformation v(x): section 5 of the paper."""

from collections import deque
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Points, Vector
from contour_tracker.geometry.outlines import Outline, closest_points

_KNOTS = 6  # of the spline, along each axis
_RIDGE = 0.3  # in observed points: holds the spline at zero where no contour passes
_FORESIGHT = 2.0  # the polynomial is trusted for this many of its mean time steps ahead


class SplineField:
    """Smooth vector fields over the bounding box of some points: quadratic B-splines on a grid of knots."""

    def __init__(self, points: Points) -> None:
        self._low, self._span = points.min(axis=0), np.ptp(points, axis=0) + 1e-6

    def basis(self, points: Points) -> Array:
        """N x knots^2: each basis function at each point. A field's values are this times its coefficients."""
        position = ((points - self._low) / self._span).clip(0, 1) * (_KNOTS - 2) + 0.5
        gap = np.abs(position[:, :, None] - np.arange(_KNOTS))
        bell = np.where(gap < 0.5, 0.75 - gap**2, np.maximum(1.5 - gap, 0) ** 2 / 2)
        return (bell[:, 0, :, None] * bell[:, 1, None, :]).reshape(len(points), -1)

    def fit(self, points: Points, vectors: Points) -> tuple[Array, float]:
        """The least-squares coefficients for vectors at points, and the residual's root mean square."""
        A = self.basis(points)
        coefficients = np.linalg.solve(A.T @ A + _RIDGE * np.eye(A.shape[1]), A.T @ vectors)
        return coefficients, float(np.sqrt(np.mean((A @ coefficients - vectors) ** 2)))


def displacements(source: Outline, target: Outline) -> tuple[Points, Points]:
    """Points on `source` and their offsets to `target`. Closest points are paired both ways, to miss no limb."""
    starts = np.vstack([source.points, closest_points(target.points, source)])
    return starts, np.vstack([closest_points(source.points, target), target.points]) - starts


class _Step(NamedTuple):
    """What happened between two observed contours. Points are about the first one's centroid."""

    time: float  # midway between the two
    w: Vector
    points: Points
    v: Points


class MotionModel:
    """Fits the velocities of the last `history` steps between observed contours. Pixels and seconds.

    Attributes:
        first_velocity: w, until a step has been observed.
    """

    def __init__(self, first: Outline, history: int, order: int) -> None:
        self._order, self._steps = order, deque[_Step](maxlen=history)
        self._last, self._time = first, 0.0
        self.first_velocity: Vector = np.zeros(2)

    def observe(self, contour: Outline, elapsed: float) -> None:
        """Takes the contour seen `elapsed` seconds after the last one."""
        m0, m1 = self._last.pose[:2], contour.pose[:2]
        points, offsets = displacements(self._last.at(self._last.points - m0), contour.at(contour.points - m1))
        self._steps.append(_Step(self._time + elapsed / 2, (m1 - m0) / elapsed, points, offsets / elapsed))
        self._last, self._time = contour, self._time + elapsed

    def rigid(self, elapsed: float) -> tuple[Vector, float]:
        """w over the next `elapsed` seconds, from a polynomial in time, and the fit's root mean square residual."""
        if not self._steps:
            return self.first_velocity, 0.0
        times, w = np.array([step.time - self._time for step in self._steps]), np.array([s.w for s in self._steps])
        order = min(self._order, max(len(w) - 2, 0))  # leaves a residual to measure
        A = np.vander(times / -times[0], order + 1)
        coefficients = np.linalg.lstsq(A, w, rcond=None)[0]
        ahead = min(elapsed / 2 / -times[0], _FORESIGHT / len(w))
        return ahead ** np.arange(order, -1, -1) @ coefficients, float(np.sqrt(np.mean((A @ coefficients - w) ** 2)))

    def deformation(self, points: Points) -> tuple[Points, float]:
        """v at points about the centroid, from a spline in space, and the fit's root mean square residual.

        v is scaled by the share of the past deformation that it explains, so that flicker is not carried forward.
        """
        if not self._steps:
            return np.zeros_like(points), 0.0
        places = np.vstack([step.points for step in self._steps])
        spline = SplineField(places)
        v = np.vstack([step.v for step in self._steps])
        coefficients, residual = spline.fit(places, v)
        explained = max(1 - residual**2 / (np.mean(v**2) + 1e-12), 0)
        return explained * spline.basis(points) @ coefficients, residual
