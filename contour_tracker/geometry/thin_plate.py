"""Thin-plate splines: the smoothest map of the plane that takes some points to others (Bookstein 1989)."""

import numpy as np

from contour_tracker.arrays import Array, Points

_SLACK = 1e-9  # keeps the system solvable when points coincide or lie on a line


def bending_energy(source: Points, target: Points) -> Array:
    """b^T K b of the spline from `source` to `target` (both ... x N x 2), summed over x and y.

    With K_ij = U(|s_i - s_j|), U(r) = r^2 log r^2 and the rows of D being (1, x_i, y_i), the coefficients solve

        | K    D | | b |   | target |
        | D^T  0 | | a | = |   0    |

    The energy is the integral of the map's squared second derivatives over 16 pi. It is zero for an affine map, and
    stays the same when both sets are moved or scaled together.
    """
    count, centre = source.shape[-2], source.mean(axis=-2, keepdims=True, dtype=float)
    scale = (source - centre).std(axis=(-2, -1), keepdims=True) + _SLACK
    source, target = (source - centre) / scale, (target - centre) / scale
    r2 = ((source[..., :, None, :] - source[..., None, :, :]) ** 2).sum(axis=-1)
    K = r2 * np.log(np.where(r2 > 0, r2, 1))
    D = np.concatenate([np.ones_like(source[..., :1]), source], axis=-1)
    zeros = np.zeros((*source.shape[:-2], 3, 3))
    system = np.block([[K + _SLACK * np.eye(count), D], [D.swapaxes(-1, -2), zeros - _SLACK * np.eye(3)]])
    b = np.linalg.solve(system, np.concatenate([target, zeros[..., :2]], axis=-2))[..., :count, :]
    return np.maximum((b * (K @ b)).sum(axis=(-2, -1)), 0)
