"""The discriminative parametric snake: section 3 of the paper."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.outlines import Outline
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.papers.patch_features import image_gradient

_IMAGE_SIGMA, _CONFIDENCE_SIGMA = 0.5, 0.3  # cells: the paper's sigma and sigma'
_IMAGE_EDGE, _CONFIDENCE_EDGE = 15.0, 0.3  # per cell: the gradients that count as half an edge
_BRAKING = 4  # the last steps get ever shorter, or a snaxel would hop to and fro over a sharp edge


class Snake:
    """One frame's snake energy, and descent on it. Snaxels are in the view's cells.

    E_snake = sum of (alpha |v'|^2 + beta |v''|^2) / 2 + E_ext(v)                     (1)
    E_ext   = -gamma |grad(G_sigma * I)|^2 - lambda |grad(G_sigma' * I_conf)|^2       (2)
    """

    def __init__(
        self,
        view: View,
        confidence: Field,
        shape: Outline,
        *,
        alpha: float,
        beta: float,
        gamma: float,
        lambda_: float,
        pressure: float,
    ) -> None:
        """`shape` has the connections and about the spacing of the snakes to come.

        `pressure` is in cells a step, at full confidence and lambda = 1. The paper has none.
        """
        self._alpha, self._beta = alpha, beta
        image_edges = _edge_strength(view.grey.astype(np.float32), _IMAGE_SIGMA, _IMAGE_EDGE)
        confidence_edges = _edge_strength(confidence, _CONFIDENCE_SIGMA, _CONFIDENCE_EDGE)
        self._external = -gamma * image_edges - lambda_ * confidence_edges
        slope_x, slope_y = image_gradient(self._external)
        self._forces = cv2.merge([-slope_x, -slope_y, pressure * lambda_ * confidence])
        self._smoother = shape.smoother(alpha, beta)

    def evolve(self, snakes: Outline, steps: int) -> Outline:
        """Semi-implicit descent.

        An edge attracts only from a cell or two away. So the confidence also acts as a pressure, outward on the object
        and inward off it, which moves a snaxel to the confidence map's edge and vanishes there.
        """
        snakes = snakes.at(snakes.points.astype(np.float32))
        for remaining in range(steps, 0, -1):
            forces = sample(self._forces, snakes.points) * min(remaining / _BRAKING, 1.0)
            snakes = snakes.at(self._smoother @ (snakes.points + forces[..., :2] + forces[..., 2:] * snakes.normals))
        return snakes

    def energy(self, snakes: Outline) -> Array:
        """E_snake per snaxel, with derivatives in units of the snakes' mean spacing."""
        first = snakes.edges / (snakes.length.mean() / len(snakes.following) + 1e-9)
        second = first.take(snakes.following, axis=-2) - first
        internal = (self._alpha * first**2 + self._beta * second**2).sum(axis=-1) / 2
        return (internal + sample(self._external, snakes.points)).mean(axis=-1)


def _edge_strength(field: Field, sigma: float, half: float) -> Field:
    """|grad(G_sigma * field)|^2, levelling off at 1 so that no one edge outweighs the rest of the contour."""
    x, y = image_gradient(cv2.GaussianBlur(field, (0, 0), sigma))
    squared = x * x + y * y
    return squared / (squared + np.float32(half**2))
