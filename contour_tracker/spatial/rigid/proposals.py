"""Rough poses for an object whose frame is lost, from a search of its keyframes."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.spatial.axes import tilted
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.keyframe import Keyframe
from contour_tracker.spatial.rigid.motions import consensus, motion

_FEATURES, _FEWEST_FEATURES = 150, 5
_DESCRIBED = 4  # keyframes whose features one search may compute
_RINGS, _SPOKES = 10, 36  # of a thumbnail


class Proposal(NamedTuple):
    keyframe: Keyframe
    pose: Array


class Search:
    """Proposes poses with nothing to go by. It remembers what it has computed for each keyframe."""

    def __init__(self) -> None:
        self._thumbnails: WeakKeyDictionary[Keyframe, Array] = WeakKeyDictionary()
        self._features: WeakKeyDictionary[Keyframe, tuple[Array, Array]] = WeakKeyDictionary()

    def by_likeness(self, crop: Crop, keyframes: Sequence[Keyframe], count: int) -> list[Proposal]:
        """Compares thumbnails at every angle about the line of sight. It serves a plain object that shows whole."""
        for keyframe in keyframes:
            if keyframe not in self._thumbnails:
                self._thumbnails[keyframe] = _thumbnail(keyframe.crop)
        known = np.array([self._thumbnails[keyframe] for keyframe in keyframes])
        likeness = np.fft.irfft(np.sum(known.conj() * _thumbnail(crop), axis=1), _SPOKES)
        is_peak = (likeness >= np.roll(likeness, 1, axis=1)) & (likeness >= np.roll(likeness, -1, axis=1))
        proposals = []
        for index, spoke in np.argwhere(is_peak)[np.argsort(-likeness[is_peak])[:count]]:
            keyframe, roll = keyframes[index], motion(np.array([0, 0, 0, 0, 0, 2 * np.pi * spoke / _SPOKES]))
            pose = _facing(crop.centre) @ roll @ np.linalg.inv(_facing(keyframe.crop.centre)) @ keyframe.pose
            proposals.append(Proposal(keyframe, pose))
        return proposals

    def by_features(self, crop: Crop, keyframes: Sequence[Keyframe], count: int) -> list[Proposal]:
        """Matches SIFT features. It serves a textured object, even one that is half hidden."""
        descriptors, points = _features(crop)
        if len(points) < _FEWEST_FEATURES:
            return []
        for keyframe in [keyframe for keyframe in keyframes if keyframe not in self._features][:_DESCRIBED]:
            self._features[keyframe] = _features(keyframe.crop)
        matched = []
        for keyframe in keyframes:
            known, places = self._features.get(keyframe, (descriptors[:0], points[:0]))
            if len(places) >= _FEWEST_FEATURES:
                likeness = descriptors @ known.T
                best = likeness.argmax(axis=1)
                is_mutual = (likeness.argmax(axis=0)[best] == np.arange(len(best))) & (likeness.max(axis=1) > 0.85)
                matched.append((keyframe, places[best[is_mutual]], points[is_mutual]))
        matched.sort(key=lambda match: -len(match[1]))
        fits = [(keyframe, *consensus(a, b, crop.tolerance)) for keyframe, a, b in matched[: 2 * count]]
        fits.sort(key=lambda fit: -fit[2])
        return [Proposal(k, matrix @ k.pose) for k, matrix, agreeing in fits[:count] if agreeing >= _FEWEST_FEATURES]


def _facing(point: Vector) -> Array:
    """4 x 4: the frame at a point whose z is along the line of sight."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = tilted(np.eye(3), 2, point / np.linalg.norm(point)), point
    return matrix


def _thumbnail(crop: Crop) -> Array:
    """The mask, the colours and the relief on rings about the centre, as a Fourier series along each ring."""
    radius, facing = np.sqrt(crop.area) * crop.pitch, _facing(crop.centre)
    radii, angles = radius * np.linspace(0.1, 1, _RINGS)[:, None], 2 * np.pi * np.arange(_SPOKES) / _SPOKES
    disc = np.dstack([radii * np.cos(angles), radii * np.sin(angles)]).reshape(-1, 2) @ facing[:3, :2].T
    rows, columns = crop.cells(crop.pixels(disc + crop.centre))
    inside, valid = crop.mask[rows, columns], crop.valid[rows, columns]
    colours = cv2.blur(crop.image, (5, 5))[rows, columns] / (
        np.mean(cv2.mean(crop.image, crop.mask.view(np.uint8))[:3]) + 1
    )
    colours = (colours - colours[inside].sum(axis=0) / max(inside.sum(), 1)) * inside[:, None]
    relief = (crop.surface(rows, columns) - crop.centre) @ facing[:3, 2] * valid / radius
    layers = np.vstack([inside - inside.mean(), colours.T, 3 * relief]).reshape(-1, _RINGS, _SPOKES) * np.sqrt(radii)
    return np.fft.rfft(layers.reshape(-1, _SPOKES) / (np.linalg.norm(layers) + 1e-9))


def _features(crop: Crop) -> tuple[Array, Array]:
    """RootSIFT descriptors of unit length, and their points in the camera's frame."""
    sift = cv2.SIFT_create(_FEATURES, contrastThreshold=0.01)
    keys, descriptors = sift.detectAndCompute(crop.grey, crop.valid.view(np.uint8))
    if not keys:
        return np.zeros((0, 128), np.float32), np.zeros((0, 3))
    return np.sqrt(descriptors / (descriptors.sum(axis=1, keepdims=True) + 1e-6)), crop.points_at(
        cv2.KeyPoint_convert(keys)
    )
