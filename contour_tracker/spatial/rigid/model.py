"""An object's keyframes: which to align to, when to add one, and which to let go."""

from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError
from contour_tracker.spatial.rigid.alignment import Alignment
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.graph import NOW, PoseGraph
from contour_tracker.spatial.rigid.keyframe import SURFACE, Keyframe, viewpoint
from contour_tracker.spatial.rigid.motions import both, inverse, tidied
from contour_tracker.spatial.rigid.records import StoredKeyframe, StoredModel, Surface
from contour_tracker.spatial.rigid.shape import ObjectBox, box_around, fused_surface, is_lopsided

MOST_KEYFRAMES, _MOST_PROVISIONAL = 32, 8
SPACING = np.radians(12)  # between the lines of sight of two keyframes

_REACH = np.radians(40)  # the farthest that an old keyframe is still aligned from
_GROWTH = 1.3  # a view that shows so many times more of the surface, or is so much sharper, is worth keeping
_REFIT = 1.0  # seconds between two fits of the box, once there are a few keyframes


class Model:
    """A keyframe is *provisional* if it was made while the object's frame was not known.

    Those let the motion be followed in the meantime. They are no part of the shape, and go when the frame is found.

    Attributes:
        revision: Grows when the keyframes or the box change.
    """

    def __init__(self, graph: PoseGraph, box: ObjectBox) -> None:
        self.graph, self.box, self.revision = graph, box, 1
        self.provisional: list[Keyframe] = []
        self._fitted_at, self._is_fitted = 0.0, True
        self._surface: Surface | None = None
        self._is_lopsided: bool | None = None

    @classmethod
    def first(cls, crop: Crop) -> "Model":
        """Fixes the object's frame at the centre and along the axes of the box in this view."""
        keyframe = Keyframe(crop, np.eye(4))
        box = box_around([keyframe], None)
        keyframe.pose = tidied(box.box_in_object)
        graph = PoseGraph(keyframe.pose)
        graph.add(keyframe)
        return cls(graph, box._replace(box_in_object=np.eye(4)))

    @classmethod
    def restored(cls, stored: StoredModel) -> "Model":
        _check(stored)
        graph = PoseGraph(tidied(np.array(stored.keyframes[0].pose, float)))
        for image, mask, depth, matrix, pose, covariance in stored.keyframes[:MOST_KEYFRAMES]:
            depth = np.where(np.isfinite(depth) & (depth > 0), depth, 0).astype(np.float32)
            crop = Crop(np.ascontiguousarray(image), np.ascontiguousarray(mask, bool), depth, np.array(matrix, float))
            if crop.has_surface:
                axes = both(pose[:3, :3])
                graph.add(Keyframe(crop, tidied(np.array(pose, float))), axes.T @ covariance @ axes)
        if not graph.keyframes:
            raise InputError("no keyframe of the rigid model has depth inside its mask: save the target again")
        return cls(graph, ObjectBox(*(np.array(field, float) for field in stored[1:])))

    @property
    def keyframes(self) -> list[Keyframe]:
        """Those that are not provisional."""
        return [keyframe for keyframe in self.graph.keyframes if keyframe not in self.provisional]

    def turns(self, keyframes: Sequence[Keyframe], pose: Array) -> Vector:
        """The angle between each keyframe's line of sight and that of a pose. A turn about it shows nothing new."""
        poses = np.array([keyframe.pose for keyframe in keyframes])
        eyes = -(poses[:, None, :3, 3] @ poses[:, :3, :3])[:, 0] - self.box.centre
        cosines = eyes @ viewpoint(pose, self.box.centre) / np.maximum(np.linalg.norm(eyes, axis=1), 1e-9)
        return np.arccos(cosines.clip(-1, 1))

    def near(self, keyframes: Sequence[Keyframe], pose: Array) -> list[Keyframe]:
        """The nearest to a pose, and of the others within reach the oldest, which has drifted least, and the newest."""
        turns = self.turns(keyframes, pose)
        nearest = int(turns.argmin())
        others = [index for index in np.flatnonzero(turns < _REACH) if index != nearest]
        return [keyframes[index] for index in dict.fromkeys([nearest, *others[:1], *others[-1:]])]

    def is_new(self, crop: Crop, alignments: Sequence[Alignment]) -> bool:
        """Whether a view shows what the keyframes that it was aligned to do not."""
        near = [(a.keyframe.crop, a.seen[SURFACE]) for a in alignments if a.turn < SPACING]
        known = max(
            (old.count * old.pitch**2 * seen for old, seen in near if old.pitch < _GROWTH * crop.pitch), default=0
        )
        return crop.count * crop.pitch**2 > _GROWTH * known

    def add(self, crop: Crop, is_provisional: bool) -> None:
        """Makes a keyframe at the present pose."""
        peers, most = (self.provisional, _MOST_PROVISIONAL) if is_provisional else (self.keyframes, MOST_KEYFRAMES)
        if len(peers) >= most:
            self._remove(self._most_redundant(peers))
        keyframe = Keyframe(crop, self.graph.poses[NOW])
        self.graph.add(keyframe)
        if is_provisional:
            self.provisional.append(keyframe)
        else:
            self._is_fitted = False

    def drop_provisional(self) -> None:
        for keyframe in list(self.provisional):
            self._remove(keyframe)

    def refit(self, clock: float) -> None:
        """Fits the box again if the keyframes have changed, but not on every frame."""
        if not self._is_fitted and (clock - self._fitted_at >= _REFIT or len(self.keyframes) <= 3):
            self.box, self._fitted_at, self._is_fitted = box_around(self.keyframes, self.box), clock, True
            self._surface, self._is_lopsided, self.revision = None, None, self.revision + 1

    def surface(self) -> Surface:
        if self._surface is None:
            self._surface = fused_surface(self.keyframes, self.box)
        return self._surface

    def is_lopsided(self) -> bool:
        if self._is_lopsided is None:
            self._is_lopsided = is_lopsided(self.keyframes, self.box)
        return self._is_lopsided

    def stored(self) -> StoredModel:
        def stored(keyframe: Keyframe) -> StoredKeyframe:
            crop, axes = keyframe.crop, both(keyframe.pose[:3, :3])
            covariance = axes @ self.graph.covariance(keyframe) @ axes.T
            return StoredKeyframe(crop.image, crop.mask, crop.depth, crop.matrix, keyframe.pose, covariance)

        return StoredModel(tuple(map(stored, self.keyframes)), *self.box)

    def _remove(self, keyframe: Keyframe) -> None:
        self.graph.remove(keyframe)
        if keyframe in self.provisional:
            self.provisional.remove(keyframe)

    def _most_redundant(self, keyframes: Sequence[Keyframe]) -> Keyframe:
        """The later of the two that look from most nearly the same side. So the first keyframe always stays."""
        directions = np.array([viewpoint(keyframe.pose, self.box.centre) for keyframe in keyframes])
        likeness = np.where(np.tri(len(keyframes), k=-1, dtype=bool), directions @ directions.T, -np.inf)
        return keyframes[int(likeness.max(axis=1).argmax())]


def _check(stored: StoredModel) -> None:
    def require(is_true: bool, fault: str) -> None:
        if not is_true:
            raise InputError(f"the rigid model {fault}: save the target again")

    def is_finite(array: Array, *shape: int) -> bool:
        return np.shape(array) == shape and bool(np.isfinite(array).all())

    def is_pose(matrix: Array) -> bool:
        return (
            is_finite(matrix, 4, 4)
            and np.allclose(inverse(matrix) @ matrix, np.eye(4), atol=1e-3)
            and np.linalg.det(matrix) > 0
        )

    require(len(stored.keyframes) > 0, "has no keyframes")
    has_sides = is_finite(stored.size, 3) and bool((stored.size > 0).all()) and is_finite(stored.box_sigmas, 3)
    require(has_sides and is_pose(stored.box_in_object), "has a box without a valid size or pose")
    for image, mask, depth, matrix, pose, covariance in stored.keyframes:
        is_alike = mask.ndim == 2 and image.shape == (*mask.shape, 3) and depth.shape == mask.shape
        require(is_alike and image.dtype == np.uint8, "has a keyframe whose image, mask and depth do not match")
        require(0 < mask.size <= 512**2, "has a keyframe that is empty or too large")
        require(
            is_finite(matrix, 3, 3) and matrix[0, 0] == matrix[1, 1] > 0, "has a keyframe with a wrong camera matrix"
        )
        is_covariance = is_finite(covariance, 6, 6) and np.linalg.eigvalsh(covariance).min() > -1e-6
        require(is_pose(pose) and is_covariance, "has a keyframe with a wrong pose or covariance")
