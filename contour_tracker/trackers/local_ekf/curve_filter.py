"""The local Kalman filter on a closed curve: one small filter on each transverse coordinate.

Vectors and matrices are stacked along their last axis, one for each point, which keeps NumPy's inner loops long.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.geometry.front import Front, local_mean
from contour_tracker.geometry.laplace import Correspondence
from contour_tracker.geometry.window import Window

_OVERSHOOT = 1.0  # cells that the velocity's innovation may move the curve beyond both prediction and measurement
_REACH = 2.5  # cells beyond the gap in which the new curve's front cells can then lie
_GATE = 4.0  # an innovation within two standard deviations is no surprise
_SURPRISE_SCALE = 2.0  # cells over which the squared innovation is averaged
_RESTLESS = 0.05  # share of the curve: with this much surprised on one frame, the next frame's surprises are believed
_LINGERING = 0.25  # share of a surprise that stays in P: where the curves disagreed, both may be wrong


class Measurement(NamedTuple):
    """A measured curve over the filter's window, with values for each of its N front cells. Pixels and seconds.

    Attributes:
        R: 1 x N variances of position, or 2 x N of position and of velocity.
        velocity: N outward normal velocities, for a filter of second order.
    """

    front: Front
    R: Array
    velocity: Array | None = None


class CurveFilter:
    """Estimates a curve's position x(s), and in second order its outward velocity v(s). Pixels and seconds.

    Args:
        window: The grid that the curve lies on.
        shape: A field over it, positive inside the first curve.
        P: The first covariance at every point. Its size, 1 x 1 or 2 x 2, is the filter's order.

    Attributes:
        front: The curve.
        v: N velocities, one for each front cell. They stay zero in first order.
        P: 1 x 1 x N or 2 x 2 x N covariances.
    """

    def __init__(self, window: Window, shape: Field, P: Array) -> None:
        self.window, self.front, self._order = window, Front(shape), len(P)
        self._identity = np.eye(self._order)[..., None]
        self.v = np.zeros(len(self.front.points))
        self.P = P[..., None] * np.ones_like(self.v)
        self._calm = 0.0  # 1 if the last measurement held no surprise, falling to 0 if it held many

    def shift(self, shift: Vector) -> None:
        """Moves the curve with its grid."""
        self.window = self.window.shifted(shift)

    def predict(self, window: Window, dt: float, Q: Array, tension: float | None = None) -> None:
        """Moves the curve along its normals, and puts it on the grid of the next measurement.

        x' = v;  v' = 0 or, with a `tension` a / mu, v' = -(v^2 / 2 + a / mu) kappa;  P = F P F^T + Q dt
        """
        F = (self._identity + dt * np.eye(self._order, k=1)[..., None]) * np.ones_like(self.v)
        travel, v = self.v * dt, self.v
        if tension is not None and self._order == 2:
            # In one step the curve cannot pass its centre of curvature, where the model ends.
            sharpest = 1 / (np.abs(travel) + np.sqrt(tension) * dt + self.window.step)
            kappa = np.clip(self.front.curvature / self.window.step, -sharpest, sharpest)
            F[1, 1] -= v * kappa * dt
            v = v - (v**2 / 2 + tension) * kappa * dt
        P = _product(F, self.P, F.swapaxes(0, 1)) + Q[..., None] * dt

        shape = self.front.distance + self.front.spread((travel / self.window.step).astype(np.float32))
        front = Front(window.take(shape, self.window) * (self.window.step / window.step))
        source = self.front.nearest(self.window.from_image(window.to_image(front.points)))
        self.window, self.front, self.v, self.P = window, front, v[source], P[..., source]

    def update(self, measured: Measurement, gain: float | None = None, adaptive: bool = False) -> None:
        """K = P (P + R)^-1;  x = x + K (z - x);  P = (I - K) P (I - K)^T + K R K^T

        Each cell that the new curve may pass runs the filter of the characteristic that it lies on, so the covariances
        of prediction and measurement meet at the new curve.

        Args:
            measured: The measurement z, with its variances.
            gain: A fixed gain in place of the optimal one.
            adaptive: Whether to enlarge the variances where the innovation is too large for them.
        """
        pairs, step = Correspondence(self.front.distance, measured.front.distance), self.window.step
        low, high = np.minimum(pairs.first, pairs.second), np.maximum(pairs.first, pairs.second)
        near = np.flatnonzero((low < _REACH) & (high > -_REACH))
        offset = pairs.offset.take(near)

        P = _transported(self.P, self.front, pairs.from_first, near)
        R = _transported(measured.R, measured.front, pairs.from_second, near) * self._identity
        v = _transported(self.v, self.front, pairs.from_first, near)
        innovation = [offset * step]
        if measured.velocity is not None:
            innovation.append(_transported(measured.velocity, measured.front, pairs.from_second, near) - v)
        surprise: float | Array = 0.0
        if adaptive:
            squared = local_mean(innovation[0] ** 2, near, self.window.shape, _SURPRISE_SCALE)
            surprise = np.maximum(squared - _GATE * (P + R)[0, 0], 0)
            # A restless curve lags a large surprise by about one standard deviation of the measurement. A calm one
            # blames the measurement as much as itself: it goes half way, and the rest if the next frame agrees.
            P[0, 0] += surprise
            R[0, 0] += np.sqrt(R[0, 0] * surprise) + self._calm * surprise
            self._calm = max(1 - float(np.mean(surprise > 0)) / _RESTLESS, 0)

        K = _product(P, _inverse(P + R)) if gain is None else gain * self._identity
        correction = (K * np.array(innovation)).sum(axis=1)
        A = self._identity - K
        P = _product(A, P, A.swapaxes(0, 1)) + _product(K, R, K.swapaxes(0, 1))
        P[0, 0] += _LINGERING * surprise

        shape = pairs.first
        limits = np.minimum(offset, 0) - _OVERSHOOT, np.maximum(offset, 0) + _OVERSHOOT
        shape.put(near, shape.take(near) + np.clip(correction[0] / step, *limits))
        self.front = Front(shape)
        on_curve = np.searchsorted(near, self.front.cells).clip(max=len(near) - 1)
        self.v, self.P = (v + correction[1] if self._order == 2 else v)[on_curve], P[..., on_curve]


def _transported(values: Array, front: Front, transport: Callable[[Field], Field], cells: Array) -> Array:
    """Values along a curve (... x N), taken along the characteristics to some cells of the grid."""
    field = transport(front.spread(values.T))
    return np.ascontiguousarray(field.reshape(-1, *field.shape[2:]).take(cells, axis=0).T)


def _product(*matrices: Array) -> Array:
    return reduce(lambda a, b: np.einsum("ij...,jk...->ik...", a, b), matrices)


def _inverse(S: Array) -> Array:
    if len(S) == 1:
        return 1 / S
    (a, b), (c, d) = S
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
