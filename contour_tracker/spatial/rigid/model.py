"""An object's keyframes: which to align to, when to add one, and which to let go."""

from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.rigid.alignment import Alignment
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.graph import NOW, PoseGraph
from contour_tracker.spatial.rigid.keyframe import SURFACE, Keyframe, viewpoint
from contour_tracker.spatial.rigid.motions import both, inverse, is_motion, tidied
from contour_tracker.spatial.rigid.records import StoredKeyframe, StoredModel, Surface
from contour_tracker.spatial.rigid.shape import Hull, ObjectBox, box_around, fused_surface, is_lopsided, support
from contour_tracker.spatial.rigid.symmetry import free_turns

MOST_KEYFRAMES, _MOST_PROVISIONAL = 32, 8
SPACING = np.radians(10)  # between the lines of sight of two keyframes

_REACH = np.radians(40)  # the farthest that an old keyframe is still aligned from
_GROWTH = 1.3  # a view that shows so many times more of the surface, or is so much sharper, is worth keeping
_LEAK, _LEAK_SLACK = 0.05, 0.05  # the share of a view's surface that may stick out, and by what share of its width
_RETRY, _MOST_REFUSALS = 0.3, 6  # the seconds after which a view that stuck out is judged again, and how often
_SYMMETRY_VOTES = 8  # keyframes, after which an object without free turns is known to have none
_REFIT = 0.25  # seconds between two fits of the box, for each keyframe: the more there are, the less one more changes


class Model:
    """A keyframe is *provisional* if it was made while the object's frame was not known.

    Those let the motion be followed in the meantime. They are no part of the shape, and go when the frame is found.

    Attributes:
        free_turns: 6 x N, the steps that would leave the object looking the same.
        revision: Grows when the keyframes or the box change.
    """

    def __init__(self, graph: PoseGraph, box: ObjectBox) -> None:
        self.graph, self.box, self.revision = graph, box, 1
        self.provisional: list[Keyframe] = []
        self._refit_at, self._is_fitted = 0.0, True
        self._refusals, self._refused_until = 0, 0.0
        self._surface: Surface | None = None
        self._is_lopsided: bool | None = None
        self._support = support(graph.keyframes[0])  # only then is the object sure not to have been lifted
        self.free_turns = np.zeros((6, 0))
        self._turns_of = {keyframe: free_turns(keyframe) for keyframe in graph.keyframes}
        self._judge_symmetry()

    @classmethod
    def first(cls, crop: Crop) -> "Model":
        """Fixes the object's frame at the centre and along the axes of the box in this view."""
        keyframe = Keyframe(crop, np.eye(4))
        box = box_around(Hull([keyframe]), support(keyframe), None)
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

    def is_sliver(self, crop: Crop) -> bool:
        """Whether a view shows much less than the keyframes do, as when the object is just coming into the image."""
        return bool(crop.extent < np.quantile([keyframe.crop.extent for keyframe in self.keyframes], 0.25) / 2)

    def wants(self, crop: Crop, alignments: Sequence[Alignment], clock: float) -> bool:
        """Whether a view is from a new side, or shows much more than the keyframes that it was aligned to."""
        turns = self.turns([alignment.keyframe for alignment in alignments], alignments[0].pose)
        if not any(alignment.is_snug for alignment in alignments):
            return bool(turns.min() > 2 * SPACING)
        near = [alignment for alignment, turn in zip(alignments, turns, strict=True) if turn < SPACING]
        sharp = [a for a in near if a.keyframe.crop.pitch < _GROWTH * crop.pitch]
        known = max((a.keyframe.crop.extent * a.seen[SURFACE] for a in sharp), default=0)
        return not near or (crop.extent > _GROWTH * known and clock >= self._refused_until)

    def offer(self, crop: Crop, clock: float) -> None:
        """Makes a keyframe at the present pose, without the samples that stick out of the known shape.

        If many do, the mask leaks, or shows a part that earlier masks had missed. The view is then taken only if it
        is from a new side, or if it stays that way and does not lie in empty space.
        """
        keyframe, others = Keyframe(crop, self.graph.poses[NOW]), self.keyframes
        points = moved(keyframe.points.reshape(3, -1).T, inverse(keyframe.pose))
        verdicts = Hull(others).verdicts(points, max(_LEAK_SLACK * np.sqrt(crop.area), 2))
        are_empty, are_outside = np.reshape(verdicts, (2, *keyframe.weights.shape))
        strays = are_outside if self._refusals < _MOST_REFUSALS else are_empty
        leak = strays[SURFACE].mean()
        if leak > _LEAK and self.turns(others, keyframe.pose).min() < SPACING:
            self._refusals = self._refusals + 1 if clock < self._refused_until + _RETRY else 1
            self._refused_until = clock + _RETRY
            return
        if leak < 1 / 2:
            keyframe.drop(strays)
        if len(others) >= MOST_KEYFRAMES:
            self._remove(self._most_redundant(others))
        self.graph.add(keyframe)
        self._refusals, self._is_fitted = 0, False
        if self.free_turns.size or len(self._turns_of) < _SYMMETRY_VOTES:
            self._turns_of[keyframe] = free_turns(keyframe)
            self._judge_symmetry()

    def add_provisional(self, crop: Crop) -> None:
        if len(self.provisional) >= _MOST_PROVISIONAL:
            self._remove(self._most_redundant(self.provisional))
        self.provisional.append(Keyframe(crop, self.graph.poses[NOW]))
        self.graph.add(self.provisional[-1])

    def drop_provisional(self) -> None:
        for keyframe in list(self.provisional):
            self._remove(keyframe)

    def refit(self, clock: float) -> None:
        """Fits the box again if the keyframes have changed, but not on every frame."""
        if not self._is_fitted and clock >= self._refit_at:
            self.box, self._is_fitted = box_around(Hull(self.keyframes), self._support, self.box), True
            self._refit_at = clock + _REFIT * len(self.keyframes)
            self._surface, self._is_lopsided, self.revision = None, None, self.revision + 1

    def surface(self) -> Surface:
        if self._surface is None:
            self._surface = fused_surface(self.keyframes, self.box, self._support)
        return self._surface

    def is_lopsided(self) -> bool:
        if self._is_lopsided is None:
            self._is_lopsided = is_lopsided(Hull(self.keyframes), self.box)
        return self._is_lopsided

    def stored(self) -> StoredModel:
        def stored(keyframe: Keyframe) -> StoredKeyframe:
            crop, axes = keyframe.crop, both(keyframe.pose[:3, :3])
            covariance = axes @ self.graph.covariance(keyframe) @ axes.T
            return StoredKeyframe(crop.image, crop.mask, crop.depth, crop.matrix, keyframe.pose, covariance)

        return StoredModel(tuple(map(stored, self.keyframes)), *self.box)

    def _remove(self, keyframe: Keyframe) -> None:
        self.graph.remove(keyframe)
        self._turns_of.pop(keyframe, None)
        if keyframe in self.provisional:
            self.provisional.remove(keyframe)

    def _judge_symmetry(self) -> None:
        """Most keyframes must show the free turns. To keep them, a third is enough, since a leak hides a symmetry.

        The turns then stay as first found, or the pose would wander between axes.
        """
        turns = list(self._turns_of.values())
        counts = sorted(steps.shape[1] for steps in turns)
        count = np.clip(self.free_turns.shape[1], counts[(len(turns) - 1) // 2], counts[2 * len(turns) // 3])
        if count != self.free_turns.shape[1]:
            self.free_turns = next(steps for steps in turns if steps.shape[1] >= count)[:, :count]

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

    require(len(stored.keyframes) > 0, "has no keyframes")
    has_sides = is_finite(stored.size, 3) and bool((stored.size > 0).all()) and is_finite(stored.box_sigmas, 3)
    require(has_sides and is_motion(stored.box_in_object), "has a box without a valid size or pose")
    for image, mask, depth, matrix, pose, covariance in stored.keyframes:
        is_alike = mask.ndim == 2 and image.shape == (*mask.shape, 3) and depth.shape == mask.shape
        require(is_alike and image.dtype == np.uint8, "has a keyframe whose image, mask and depth do not match")
        require(0 < mask.size <= 512**2, "has a keyframe that is empty or too large")
        require(
            is_finite(matrix, 3, 3) and matrix[0, 0] == matrix[1, 1] > 0, "has a keyframe with a wrong camera matrix"
        )
        is_covariance = is_finite(covariance, 6, 6) and np.linalg.eigvalsh(covariance).min() > -1e-6
        require(is_motion(pose) and is_covariance, "has a keyframe with a wrong pose or covariance")
