"""A proposal that knows the observed contour, and its weights: equation 14 of the paper."""

import numpy as np

from contour_tracker.arrays import Array, Points

MODES = 15  # K of equation 11: the independent ways in which a contour strays along its normals

_TINY = 1e-12


class GuidedProposal:
    """Draws each particle from p(theta | its prediction, Y), where dynamics and observation are both Gaussian.

    theta = prediction + noise of variance Q;   Y = theta + noise of variance R;   K = Q / (Q + R)

    Both noises are equation 11's: `MODES` orthonormal modes along the curve. Across those, the particles differ. In all
    that is finer they are alike, and take the draw's mean.

    Args:
        goal: N x 2: where each point lies on Y.
        normals: N x 2, of the mean prediction.
        Q: The mean square by which a point strays from its prediction.
        R: That by which Y's strays from it.
    """

    def __init__(self, goal: Points, normals: Points, Q: float, R: float) -> None:
        self._goal, self._normals, self._Q, self._R = goal, normals, Q + _TINY, R + _TINY
        angles = np.outer(np.arange(MODES), np.pi * (np.arange(len(goal)) + 0.5) / len(goal))
        self._modes = np.cos(angles) * np.sqrt(np.minimum(np.arange(MODES) + 1, 2))[:, None]  # of unit mean square

    def coefficients(self, offsets: Points) -> Array:
        """... x MODES, of ... x N x 2 offsets. Noise of variance Q gives each the variance Q / MODES."""
        return (offsets * self._normals).sum(axis=-1) @ self._modes.T / len(self._goal)

    def log_weights(self, predicted: Points) -> Array:
        """Equation 14: p(Y | theta) p(theta | prediction) / p(theta | prediction, Y), less a constant.

        By Bayes' rule that is p(Y | prediction), whichever theta is drawn.
        """
        return -MODES * (self.coefficients(self._goal - predicted) ** 2).sum(axis=-1) / (2 * (self._Q + self._R))

    def draw(self, predicted: Points, rng: np.random.Generator) -> Points:
        K = self._Q / (self._Q + self._R)
        noise = np.sqrt(K * self._R / MODES) * rng.standard_normal((len(predicted), MODES)) @ self._modes
        return predicted + K * (self._goal - predicted) + noise[..., None] * self._normals
