"""The Kalman filters on a spline's control points (sections 2 and 4 of the paper)."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Points


@dataclass(frozen=True, eq=False)
class SplineState:
    """The two constant-velocity filters, one for each coordinate.

    Both have the same dynamics and the same variances, so their covariances are equal and are kept once.

    Attributes:
        x: 2N x 2. Each column is one filter's state: N control points, then their velocities.
        P: 2N x 2N, the covariance of either column.
    """

    x: Array
    P: Array

    @property
    def Z(self) -> Points:
        """The control points."""
        return self.x[: len(self.x) // 2]

    def variances(self, B: Array) -> Array:
        """The variance, in any direction, of each point B Z of the curve."""
        N = B.shape[1]
        return np.maximum(((B @ self.P[:N, :N]) * B).sum(axis=1), 0)

    def predicted(self, dt: float, Q: Array) -> "SplineState":
        """x = A x,  P = A P A^T + Q"""
        A = np.eye(len(self.x)) + dt * np.eye(len(self.x), k=len(self.Z))
        return SplineState(A @ self.x, A @ self.P @ A.T + Q)

    def doubting(self, Z: Points) -> "SplineState":
        """This prediction, with each control point's variance raised so that it could as well lie at Z."""
        surprise = np.zeros(len(self.x))
        surprise[: len(Z)] = ((Z - self.Z) ** 2).sum(axis=1)
        return SplineState(self.x, self.P + np.diag(surprise))

    def corrected(self, B: Array, xi: Points, mu: Array, template: Array) -> "SplineState":
        """Loop 2 of table 1 and the template's step, all in one.

        Independent observations add in information form, where one with no mass drops out by itself.

        Args:
            B: M x N, the basis at the model points.
            xi: M x 2, their centroids.
            mu: M, the inverse of each centroid's variance.
            template: N x N, the information in the virtual observation that the shape has no deformation.
        """
        N = B.shape[1]
        information = (B.T * mu) @ B + template
        force: Array = (B.T * mu) @ xi - information @ self.Z
        # P+ C^T = P C^T (I + J C P C^T)^-1, where C = [I 0] takes the control points from the state.
        gain = np.linalg.solve(np.eye(N) + self.P[:N, :N] @ information, self.P[:N]).T
        P = self.P - gain @ information @ self.P[:N]
        return SplineState(self.x + gain @ force, (P + P.T) / 2)
