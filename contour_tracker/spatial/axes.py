"""The axes of the tightest box around a cloud of points. A set of axes is a rotation matrix, with one in each column.

Principal axes would not do: those of two faces of a cube lie along its diagonals.
"""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array, Vector

OPEN = 1.0  # rad^2: the variance of a turn that the shape leaves open

_STRAYS = 0.01  # the share of the points that may lie beyond each face
_FACE_WEIGHT = 4.0  # of the points' mean distance from the faces, against the sum of the sides
_CLEARLY = 0.03  # of the cost: a smaller difference may be noise
_RESTING = 0.1  # of the cost: what a box may lose by lying flat on its support
_COARSE, _FINE = np.radians(np.arange(-45, 45, 5)), np.radians(np.arange(-3, 4))
_NEARBY = np.radians(10)


def bounds(local: Array) -> tuple[Array, Array]:
    """The least and greatest values along the last dimension, less the strays."""
    ordered, strays = np.sort(local, axis=-1), int(_STRAYS * local.shape[-1])
    return ordered[..., strays], ordered[..., -1 - strays]


def fit_axes(points: Array, before: Array | None, up: Vector | None) -> Array:
    """The best axes for N x 3 points that are centred on the origin.

    They stay near those from `before`, unless others are clearly better. One of them is `up` if that fits nearly as
    well, since a table's normal is measured far better than a small object's faces.
    """
    starts = np.concatenate([[_principal_axes(points)], _spread_axes()])
    costs = _costs(points, starts)
    axes = _descend(points, starts[costs.argmin()] if before is None else before, (0, 1, 2))
    if costs.min() < (1 - _CLEARLY) * _cost(points, axes):
        axes = starts[costs.argmin()]
    if before is None or np.trace(before.T @ axes) < 1 + 2 * np.cos(_NEARBY):
        axes = _descend(points, axes, (0, 1, 2, 0, 1, 2))
    if up is not None:
        start = axes if before is None else before
        upright = int(np.abs(up @ start).argmax())
        was_resting = before is not None and abs(up @ before[:, upright]) > np.cos(_NEARBY / 2)
        resting = _descend(points, tilted(start, upright, up), (upright,))
        if _cost(points, resting) < (1 + _RESTING * (2 if was_resting else 1)) * _cost(points, axes):
            axes = resting
    return axes if before is None else _named_like(axes, before)


def turn_variances(points: Array, axes: Array) -> Vector:
    """For each axis, the mean square of the turns about it that fit about as well."""
    costs = np.array([_costs(points, _turned(axes, axis, _COARSE)) for axis in range(3)])
    fitting = costs <= (1 + _CLEARLY) * np.maximum(costs.min(axis=1), _cost(points, axes))[:, None]
    return np.where(fitting.all(axis=1), OPEN, fitting @ _COARSE**2 / fitting.sum(axis=1) + _FINE[-1] ** 2)


def tilted(axes: Array, axis: int, line: Vector, share: float = 1.0) -> Array:
    """The axes after the least turn that lays one of them along a line, or after a share of that turn."""
    line = line if line @ axes[:, axis] >= 0 else -line
    hinge = np.cross(axes[:, axis], line)
    angle = np.arctan2(np.linalg.norm(hinge), line @ axes[:, axis])
    return (Rotation.from_rotvec(share * hinge / np.sinc(angle / np.pi)) * Rotation.from_matrix(axes)).as_matrix()


def _descend(points: Array, axes: Array, order: tuple[int, ...]) -> Array:
    """Turns about each of these axes in turn, where the shape gives a reason to."""
    for axis in order:
        costs, now = _costs(points, _turned(axes, axis, _COARSE)), _cost(points, axes)
        clear = (1 + _CLEARLY) * costs.min()
        if costs.max() > clear:
            allowed = (np.abs(_COARSE) <= _NEARBY) | (now > clear)
            candidates = _turned(axes, axis, _COARSE[allowed][costs[allowed].argmin()] + _FINE)
            axes = candidates[_costs(points, candidates).argmin()]
    return axes


def _costs(points: Array, candidates: Array) -> Vector:
    """For each of K x 3 x 3 axes: small if their box is small, and the points lie on its faces."""
    local = (candidates.transpose(0, 2, 1).reshape(-1, 3) @ points.T).astype(np.float32).reshape(-1, 3, len(points))
    low, high = bounds(local)
    from_faces = np.abs(np.abs(local - ((low + high) / 2)[..., None]) - ((high - low) / 2)[..., None])
    return (high - low).sum(axis=1) + _FACE_WEIGHT * from_faces.min(axis=1).mean(axis=1)


def _cost(points: Array, axes: Array) -> float:
    return float(_costs(points, axes[None])[0]) * (1 + 1e-5)  # so that rounding never prefers the same axes to these


def _turned(axes: Array, axis: int, angles: Vector) -> Array:
    return axes @ Rotation.from_rotvec(np.outer(angles, np.eye(3)[axis])).as_matrix()


def _principal_axes(points: Array) -> Array:
    axes = np.linalg.eigh(points.T @ points)[1]
    return axes * np.sign(np.linalg.det(axes))


def _named_like(axes: Array, before: Array) -> Array:
    """Of the 24 ways to order and sign a box's axes, the nearest to `before`."""
    candidates = axes @ _symmetries()
    return candidates[np.sum(candidates * before, axis=(1, 2)).argmax()]


@cache
def _symmetries() -> Array:
    return np.rint(Rotation.create_group("O").as_matrix())


@cache
def _spread_axes() -> Array:
    """Starts for the search, so that one is near any box."""
    return Rotation.from_quat(np.random.default_rng(0).normal(size=(40, 4))).as_matrix()
