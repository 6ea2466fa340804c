"""A set of cells summed up as histograms of their features, so that two sets can be compared whatever their shapes."""

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.measurement.appearance.features import Features

_HISTOGRAMS, _BITS = 12, 7
_STRIPE = 1.5  # in units of the features' spread

# Each bit says which of two alternating stripes, across a random direction in feature space, a cell falls in.
# The directions are part of the definition of a signature, so their seed is not a parameter.
_rng = np.random.default_rng(0)
_DIRECTIONS = np.vstack(
    [
        _rng.standard_normal((Features.COUNT, _HISTOGRAMS * _BITS)) / (_STRIPE * Features.COUNT**0.5),
        _rng.uniform(1000, 1002, _HISTOGRAMS * _BITS),  # offsets, large enough that truncation rounds down
    ]
).astype(np.float32)
_SURFACE = np.isin(np.arange(Features.COUNT), Features.SURFACE) * (Features.COUNT / len(Features.SURFACE)) ** 0.5
_DIRECTIONS *= np.append(_SURFACE, 1).astype(np.float32)[:, None]
_PLACES = np.kron(np.eye(_HISTOGRAMS), 2 ** np.arange(_BITS)).T.astype(np.float32)
_STARTS = np.arange(_HISTOGRAMS) * 2**_BITS


def signature(features: Array) -> Array:
    """A unit vector for N x (F + 1) features whose last is 1. Two signatures' dot product is their likeness.

    That is the histograms' mean Bhattacharyya coefficient: 1 for the same cells, and about 0.5 for unrelated ones.
    It leaves out the wide features, which would mix the surroundings into an object's signature.
    """
    bits = np.dot(features, _DIRECTIONS).astype(np.int32) & 1
    bins = np.dot(bits.astype(np.float32), _PLACES).astype(np.intp) + _STARTS
    return np.sqrt(np.bincount(bins.ravel(), minlength=_HISTOGRAMS * 2**_BITS) / max(bins.size, 1))


def blend(old: Array, new: Array, rate: float) -> Array:
    """The signature of a mixture in which the new cells have a share `rate`."""
    return np.sqrt((1 - rate) * old**2 + rate * new**2)
