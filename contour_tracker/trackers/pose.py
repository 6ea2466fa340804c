"""A target's pose in the image, and the constant-velocity Kalman filter that follows it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.geometry.moments import Ellipse, axis_turn

# Lengths are in units of the target's size (the root of its area), so one setting serves near and far targets.
_POSITION_SIGMA = 0.02  # of a measured centroid
_ANGLE_SIGMA = 0.03  # radians, of the measured axis of a long shape
_ACCELERATION_DENSITY = np.array([8.0, 8.0, 4.0])  # sizes^2 / s^3 for x and y, rad^2 / s^3 for theta
_FIRST_VELOCITY_SIGMA = np.array([5.0, 5.0, 2.0])  # sizes / s and rad / s
_I = np.eye(6)


@dataclass(frozen=True, eq=False)
class Pose:
    """The ellipse that has the target's moments, and how it moves. Pixels, seconds and radians.

    Attributes:
        x, y: The centroid.
        theta: The major axis, from +x toward +y. It is continuous over time, so it is not wrapped.
        major_axis, minor_axis: Full lengths.
        area: In square pixels.
        vx, vy, omega: Filtered rates of x, y and theta.
        covariance: 3 x 3, of x, y and theta.
    """

    x: float
    y: float
    theta: float
    major_axis: float
    minor_axis: float
    area: float
    vx: float
    vy: float
    omega: float
    covariance: Array


class PoseFilter:
    """A Kalman filter on the state x = [x, y, theta, vx, vy, omega], with white-noise acceleration."""

    def __init__(self, ellipse: Ellipse) -> None:
        self.x = np.zeros(6)
        self.restart(ellipse)

    def restart(self, ellipse: Ellipse) -> None:
        """Takes up a target at rest in a new place. Theta stays continuous."""
        self._ellipse = ellipse
        self.x = np.array([ellipse.x, ellipse.y, self.x[2] + axis_turn(ellipse.theta - self.x[2]), 0, 0, 0])
        self.P = np.diag(np.concatenate([self._measurement_variances(), (_FIRST_VELOCITY_SIGMA * self._units) ** 2]))

    @property
    def position(self) -> Vector:
        return self.x[:2].copy()

    @property
    def velocity(self) -> Vector:
        return self.x[3:5].copy()

    def predict(self, dt: float) -> None:
        """x = F x,  P = F P F^T + Q"""
        F, Q = _transition(dt)
        self.x = F @ self.x
        self.P = F @ self.P @ F.T + Q * self._units[[0, 1, 2, 0, 1, 2]] ** 2
        self._ellipse = Ellipse._make([*self.x[:3].tolist(), *self._ellipse[3:]])

    def update(self, ellipse: Ellipse) -> None:
        """Corrects with a measured ellipse."""
        self._ellipse = ellipse
        innovation = np.array([ellipse.x - self.x[0], ellipse.y - self.x[1], axis_turn(ellipse.theta - self.x[2])])
        H, R = _I[:3], self._measurement_variances()
        K = self.P[:, :3] / (self.P.diagonal()[:3] + R)  # the axes are independent, so H P H^T + R is diagonal
        self.x = self.x + K @ innovation
        A = _I - K @ H
        self.P = A @ self.P @ A.T + (K * R) @ K.T

    def expects(self, ellipse: Ellipse) -> bool:
        """Whether the predicted position lies within an ellipse's reach, so that both can be the same motion."""
        return math.hypot(ellipse.x - self.x[0], ellipse.y - self.x[1]) < ellipse.major_axis / 2

    def place(self, position: Vector, velocity: Vector | None = None) -> None:
        """Overrules where the target is, and how it moves if that is given."""
        self.x[:2] = position
        if velocity is not None:
            self.x[3:5] = velocity
        self._ellipse = self._ellipse._replace(x=self.x[0], y=self.x[1])

    def confine(self, point: Vector, reach: float) -> None:
        """Keeps a coasting position within `reach` of a point, and takes away the speed that leads beyond."""
        offset = self.x[:2] - point
        if (distance := math.hypot(*offset)) > reach:
            outward = offset / distance
            self.place(point + reach * outward)
            self.x[3:5] -= max(self.x[3:5] @ outward, 0) * outward

    def pose(self, covariance: Array | None = None) -> Pose:
        """The last measured centroid and axes (after `predict`, the predicted ones), with the filtered rest."""
        x, y, _, major_axis, minor_axis, area = map(float, self._ellipse)
        theta, vx, vy, omega = map(float, self.x[2:])
        covariance = self.P[:3, :3].copy() if covariance is None else covariance
        return Pose(x, y, theta, major_axis, minor_axis, area, vx, vy, omega, covariance)

    @property
    def _units(self) -> Array:
        size = max(math.sqrt(self._ellipse.area), 1.0)
        return np.array([size, size, 1.0])

    def _measurement_variances(self) -> Array:
        """The rounder a shape is, the less its axis says."""
        elongation = 1 - self._ellipse.minor_axis / max(self._ellipse.major_axis, 1e-9)
        angle_sigma = _ANGLE_SIGMA / max(elongation, 0.01)
        return (np.array([_POSITION_SIGMA, _POSITION_SIGMA, angle_sigma]) * self._units) ** 2


@lru_cache(16)
def _transition(dt: float) -> tuple[Array, Array]:
    """F, and Q for a target of size 1."""
    noise = [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
    return _I + dt * np.eye(6, k=3), np.kron(noise, np.diag(_ACCELERATION_DENSITY))
