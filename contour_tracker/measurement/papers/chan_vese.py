"""The Chan-Vese energy of many curves on one image, and descent on it (Chan and Vese 2001)."""

import numpy as np

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.outlines import Outline, row_sums

_TINY = 1e-6


class ChanVese:
    """E = integral inside of |I - c1|^2 + integral outside of |I - c2|^2 + mu length, c1 and c2 being each side's mean.

    Curves are in the image's cells. Values are measured in units of the contrast |c1 - c2| across a reference curve, so
    that a cell on the wrong side costs about 1, whatever the values are.

    Args:
        values: H x W x C.
        valid: The cells that count.
        reference: One curve near those to come.
        mu: The cost of one cell of length.
    """

    def __init__(self, values: Field, valid: Mask, reference: Outline, mu: float) -> None:
        self._mu, self._smoother = mu, reference.smoother(mu)
        self._fields = np.dstack([values, np.ones_like(values[..., 0])]) * valid[..., None]  # [I, 1]
        self._sums = row_sums(self._fields)
        self._totals = self._sums[:, -1].sum(axis=0, dtype=float)
        c1, c2, _ = self._means(reference)
        self._contrast = float(((c1 - c2) ** 2).sum()) + _TINY
        self._squares = float((self._fields[..., :-1] ** 2).sum(dtype=float))

    def energy(self, curves: Outline) -> Array:
        c1, c2, inside = self._means(curves)
        explained = inside * (c1**2).sum(axis=-1) + (self._totals[-1] - inside) * (c2**2).sum(axis=-1)
        return (self._squares - explained) / self._contrast + self._mu * curves.length

    def descend(self, curves: Outline, steps: int) -> Outline:
        """Moves each point along its normal by |I - c2|^2 - |I - c1|^2, a cell at most, and smooths by mu."""
        c1, c2, _ = self._means(curves)
        slope, offset = 2 * (c1 - c2), (c2**2 - c1**2).sum(axis=-1, keepdims=True)
        form = (np.concatenate([slope, offset], axis=-1)[..., None] / self._contrast).astype(np.float32)
        curves = curves.at(curves.points.astype(np.float32))
        for _ in range(steps):
            speed = (sample(self._fields, curves.points) @ form).clip(-1, 1)
            curves = curves.at(self._smoother @ (curves.points + speed * curves.normals))
        return curves

    def _means(self, curves: Outline) -> tuple[Array, Array, Array]:
        """c1 and c2, and the area inside. A side of under one cell has no mean, and takes the whole image's."""
        inner = curves.integral(self._sums).astype(float)
        overall = self._totals[:-1] / max(self._totals[-1], 1)
        c1, c2 = (
            np.where(side[..., -1:] >= 1, side[..., :-1] / np.maximum(side[..., -1:], 1), overall)
            for side in (inner, self._totals - inner)
        )
        return c1, c2, inner[..., -1]
