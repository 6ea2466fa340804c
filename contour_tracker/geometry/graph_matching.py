"""Multiple-order graph matching: correspondences on which single points, pairs and triangles all agree."""

import numpy as np

from contour_tracker.arrays import Array, Points
from contour_tracker.geometry.outlines import squared_distances

_ITERATIONS = 6
_REACHES = (1, 3)  # a point forms a triangle with the points this many places before and after it
_POSITION_SIGMA, _LENGTH_SIGMA = 1.0, 0.15  # in units of the typical distance between neighbours in the source
_ANGLE_SIGMA = 0.25  # radians
_FLOOR = 1e-4  # of an affinity, so that one stray neighbour cannot veto a match
_TINY = 1e-9


def match_graphs(source: Points, target: Points, candidates: int = 4) -> Array:
    """P x N indices: for each point of P sources (P x N x 2), its match among the P x M x 2 targets.

    A source's points are in order along a curve, and a target's may be in any order. Each source point chooses among
    its nearest `candidates`. A choice has three affinities: of position (first order), of the lengths to its
    neighbours (second order) and of the angle between them (third order). Power iteration on their tensors finds the
    soft assignment x that they support most, while source points compete for each target point.
    """
    versions, count = target.shape[:2]
    candidates = min(candidates, count)
    options = np.argpartition(squared_distances(source, target), candidates - 1, axis=2)[..., :candidates]
    slots = options + count * np.arange(versions)[:, None, None]
    s, t = (source @ np.array([1, 1j]))[..., None], (target @ np.array([1, 1j])).ravel()[slots]
    unit = np.median(np.abs(s - np.roll(s, 1, axis=1)), axis=1, keepdims=True) + _TINY
    s, t = (s / unit).astype(np.complex64), (t / unit).astype(np.complex64)

    first = _affinity(np.abs(t - s) / _POSITION_SIGMA)
    second, turn = {}, {}  # by the neighbour's offset: P x N x own choice x neighbour's choice
    for k in (sign * reach for reach in _REACHES for sign in (1, -1)):
        before, after = (np.roll(z, k, axis=1)[..., None, :] - z[..., None] for z in (s, t))
        second[k] = _affinity((np.abs(after) - np.abs(before)) / _LENGTH_SIGMA)
        turn[k] = np.angle(after * before.conj())
    third = {k: _affinity((turn[k][..., None] - turn[-k][..., None, :]) / _ANGLE_SIGMA) for k in _REACHES}

    x = first / first.sum(axis=2, keepdims=True)
    for _ in range(_ITERATIONS):
        support = first
        for k in _REACHES:
            left, right = (second[j] * np.roll(x, j, axis=1)[:, :, None] for j in (k, -k))
            support = support * np.einsum("pnab,pnab->pna", np.einsum("pnabc,pnac->pnab", third[k], right), left)
        x = support / support.sum(axis=2, keepdims=True)
        x = x / np.maximum(np.bincount(slots.ravel(), x.ravel())[slots], 1).astype(np.float32)
    return np.take_along_axis(options, x.argmax(axis=2)[..., None], axis=2)[..., 0]


def _affinity(error: Array) -> Array:
    """A heavy-tailed bell."""
    return 1 / (1 + error * error / 2) ** 2 + _FLOOR
