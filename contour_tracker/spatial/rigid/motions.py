"""Rigid motions as 4 x 4 matrices, and small ones as six numbers: a translation, and then a rotation vector."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Vector

_TRIALS = 48
_IDENTITY = np.eye(4)  # copying it is much quicker than making it


def motion(step: Vector) -> Array:
    """The matrix of six numbers."""
    matrix = _IDENTITY.copy()
    matrix[:3, :3], matrix[:3, 3] = cv2.Rodrigues(step[3:])[0], step[:3]
    return matrix


def step_between(pose: Array, other: Array) -> Vector:
    """The six numbers, along the axes of `pose`, for which `pose @ motion(step)` is `other`."""
    relative = inverse(pose) @ other
    return np.concatenate([relative[:3, 3], cv2.Rodrigues(relative[:3, :3])[0][:, 0]])


def inverse(pose: Array) -> Array:
    matrix = _IDENTITY.copy()
    matrix[:3, :3], matrix[:3, 3] = pose[:3, :3].T, -pose[:3, 3] @ pose[:3, :3]
    return matrix


def is_motion(matrix: Array) -> bool:
    """Whether an array is a finite 4 x 4 rotation and translation, but for the rounding of a text file."""
    if np.shape(matrix) != (4, 4) or not np.isfinite(matrix).all():
        return False
    is_square = np.allclose(matrix[:3, :3].T @ matrix[:3, :3], np.eye(3), atol=0.01)
    return bool(is_square and np.allclose(matrix[3], (0, 0, 0, 1)) and np.linalg.det(matrix) > 0)


def tidied(pose: Array) -> Array:
    """The pose without the rounding errors that would grow in a chain of products and inverses."""
    matrix, rotation = pose.copy(), pose[:3, :3]
    matrix[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return matrix


def angle_between(pose: Array, other: Array) -> float:
    """The angle of the rotation from one pose to the other."""
    return float(np.arccos(min(max((np.vdot(pose[:3, :3], other[:3, :3]) - 1) / 2, -1), 1)))


def both(rotation: Array) -> Array:
    """6 x 6: the same rotation for the two halves of a step."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    return matrix


def spread(position: float, rotation: float) -> Array:
    """The 6 x 6 covariance with these standard deviations along and about every axis."""
    return np.diag([position**2] * 3 + [rotation**2] * 3)


def skew(vector: Vector) -> Array:
    """The 3 x 3 matrix of the cross product with a vector."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def consensus(source: Array, target: Array, tolerance: float) -> tuple[Array, int]:
    """The motion that takes the most of N x 3 points to within a distance of their matches, and how many those are."""
    if len(source) < 4:
        return np.eye(4), 0
    triples = np.random.default_rng(0).integers(len(source), size=(_TRIALS, 3))
    trials = _fitted(source[triples], target[triples])
    misses = trials[:, :3, :3] @ source.T + trials[:, :3, 3:] - target.T
    agreeing = np.sum(misses**2, axis=1) < tolerance**2
    best = agreeing[agreeing.sum(axis=1).argmax()]
    if best.sum() < 3:
        return np.eye(4), 0
    return _fitted(source[None, best], target[None, best])[0], int(best.sum())


def _fitted(source: Array, target: Array) -> Array:
    """K x 4 x 4: the least-squares motions between K x N x 3 points, by Kabsch's method."""
    start, end = source.mean(axis=1), target.mean(axis=1)
    u, _, vt = np.linalg.svd((target - end[:, None]).transpose(0, 2, 1) @ (source - start[:, None]))
    u[:, :, 2] *= np.linalg.det(u @ vt)[:, None]
    motions = np.tile(np.eye(4), (len(source), 1, 1))
    motions[:, :3, :3] = u @ vt
    motions[:, :3, 3] = end - (motions[:, :3, :3] @ start[..., None])[..., 0]
    return motions
