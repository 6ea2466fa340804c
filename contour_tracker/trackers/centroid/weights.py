"""How model points share edge points among them, and the centroids that result (section 3 of the paper).

Each weighting maps the squared distances, edges x model points and in units of sigma_epsilon, to theta_n(p).
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from contour_tracker.arrays import Array, Points

_KOHONEN_REACH = 1.0  # model points: the standard deviation of the winner's neighbourhood
_ELASTIC_SCALE = 0.5  # of sigma_epsilon: the elastic net's own Gaussian, within which model points compete
_FARTHEST = 50.0  # squared distance at which the Gaussians level off, which avoids slow denormal numbers
_NEAREST = 1e-9  # an edge that lies on a model point must not divide by zero


def _gaussian(squares: Array) -> Array:
    return np.exp(-np.minimum(squares, _FARTHEST) / 2)


def _snake(squares: Array, fuzziness: float) -> Array:
    """No competition: every model point takes every edge in its window."""
    return np.ones_like(squares)


def _c_means(squares: Array, fuzziness: float) -> Array:
    """The nearest model point takes all."""
    return np.eye(squares.shape[1], dtype=squares.dtype)[squares.argmin(axis=1)]


def _fuzzy_c_means(squares: Array, fuzziness: float) -> Array:
    """Equation 11: theta_n = (sum over j of (d_n^2 / d_j^2)^(1 / (f - 1)))^-f."""
    nearness = (squares.min(axis=1, keepdims=True) / squares) ** (1 / (fuzziness - 1))
    return (nearness / nearness.sum(axis=1, keepdims=True)) ** fuzziness


def _elastic_net(squares: Array, fuzziness: float) -> Array:
    """Gaussians of the distances, normalised over the model points."""
    nearness = _gaussian((squares - squares.min(axis=1, keepdims=True)) / _ELASTIC_SCALE**2)
    return nearness / nearness.sum(axis=1, keepdims=True)


def _kohonen(squares: Array, fuzziness: float) -> Array:
    """The nearest model point takes all, and its neighbours along the curve take less."""
    index = np.arange(squares.shape[1], dtype=squares.dtype)
    apart = np.abs(index[:, None] - index)
    return _gaussian((np.minimum(apart, len(index) - apart) / _KOHONEN_REACH) ** 2)[squares.argmin(axis=1)]


WEIGHTINGS: dict[str, Callable[[Array, float], Array]] = {
    "fuzzy_c_means": _fuzzy_c_means,
    "c_means": _c_means,
    "snake": _snake,
    "elastic_net": _elastic_net,
    "kohonen": _kohonen,
}


def centroids(edges: Points, model: Points, weighting: str, sigma: float, fuzziness: float) -> tuple[Points, Array]:
    """Each model point's centroid xi and mass mu. One that has no mass is its own centroid."""
    squares = (cdist(edges / sigma, model / sigma, "sqeuclidean") + _NEAREST).astype(np.float32)
    theta = WEIGHTINGS[weighting](squares, fuzziness) * _gaussian(squares) * (squares < _FARTHEST)  # equation 7
    theta = theta.astype(float)
    mu = theta.sum(axis=0)  # equation 5
    return np.divide(theta.T @ edges, mu[:, None], out=model.copy(), where=mu[:, None] > 0), mu  # equation 4
