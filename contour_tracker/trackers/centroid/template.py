"""The persistent template of section 4: the target is expected to stay an affine image of its first shape."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Points, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.papers.edges import edge_distances

_TURNS = 24  # tried when the template is laid on a region; the measurement loop makes up the rest


class AffineTemplate:
    """The affine images of a spline. Each coordinate of one is a sum of 1 and the spline's own two coordinates.

    Args:
        Z: N x 2, the spline's control points.
        B: M x N, the basis at the model points.

    Attributes:
        projection: N x N, from control points to those of the affine image that is nearest at the model points.
        deformation: N x N. The trace of Z^T deformation Z is the model points' squared distance from that image.
    """

    def __init__(self, Z: Points, B: Array) -> None:
        self._shape, self._B = Z - Z.mean(axis=0), B
        W = np.column_stack([np.ones(len(Z)), self._shape])
        self.projection = W @ np.linalg.pinv(B @ W, 1e-9) @ B
        residual = B - B @ self.projection
        self.deformation = residual.T @ residual

    def laid_on(self, region: Region, last: Points) -> Points:
        """The control points that best fit a region: the last ones moved there, or the template scaled and turned."""
        outline = np.vstack([contour.points for contour in region.contours()])
        centre, area = _centre_and_area(self._B @ self._shape)
        upright = (self._shape - centre) * region.size / np.sqrt(max(area, 1))
        angles = np.linspace(0, 2 * np.pi, _TURNS, endpoint=False)
        shapes = [last - _centre_and_area(self._B @ last)[0]]
        shapes += [upright @ [[cos, sin], [-sin, cos]] for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True)]
        return min((Z + region.centre for Z in shapes), key=lambda Z: edge_distances(self._B @ Z, outline).mean())


def _centre_and_area(curve: Points) -> tuple[Vector, float]:
    m = cv2.moments(curve.astype(np.float32)[:, None])
    return np.array([m["m10"], m["m01"]]) / m["m00"] if m["m00"] >= 1 else curve.mean(axis=0), m["m00"]
