"""Finds the object's frame again, after it has been hidden, lost or restored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Vector
from contour_tracker.spatial.rigid.alignment import SEARCHING, Alignment, align
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.graph import NOW
from contour_tracker.spatial.rigid.keyframe import OUTLINE, SURFACE, TEXTURE
from contour_tracker.spatial.rigid.model import Model
from contour_tracker.spatial.rigid.motions import step_between
from contour_tracker.spatial.rigid.proposals import Proposal, Search

_BY_LIKENESS, _BY_FEATURES = 5, 2  # proposals
_EAGER, _BACKING_OFF, _RAREST = 8, 0.05, 1.0  # attempts on every frame; seconds that each later one adds; and the most
_CONVINCING = np.array([0.8, 0.4, 0.8])  # the agreement of the surface, the texture and the outline
_OVERLAP = 0.3  # the share of a keyframe's samples that the view must show
_RIVAL, _APART = 0.1, np.radians(20)  # a pose this near in quality, and this far in angle, puts a match in doubt
_PLAUSIBLE = 9.0  # the squared Mahalanobis distance of a turn that the object may have made


class Match(NamedTuple):
    alignment: Alignment
    is_certain: bool


class Recovery:
    """A plain box looks the same after half a turn, also on the sides that were never seen.

    So a match is certain only if it rests on texture or on a lopsided shape, or if the object cannot have turned far.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._search = model, Search()
        self.begin(was_hidden=True, is_undisturbed=False)

    def begin(self, was_hidden: bool, is_undisturbed: bool) -> None:
        """An object that is found where it was left is undisturbed, if it also looks as it then would."""
        self._was_hidden, self.is_undisturbed, self._attempts, self._due = was_hidden, is_undisturbed, 0, 0.0

    def attempt(self, crop: Crop, clock: float) -> Match | None:
        """Searches on each of the first few frames, and then ever more rarely."""
        if clock < self._due:
            return None
        self._attempts += 1
        self._due = clock + min(max(self._attempts - _EAGER, 0) * _BACKING_OFF, _RAREST)
        model, keyframes, expected = self._model, self._model.keyframes, self._model.graph.poses[NOW]
        proposals = [
            Proposal(keyframes[int(model.turns(keyframes, expected).argmin())], expected),
            *self._search.by_features(crop, keyframes, _BY_FEATURES),
            *self._search.by_likeness(crop, keyframes, _BY_LIKENESS),
        ]
        tried = align(crop, [p.keyframe for p in proposals], [p.pose for p in proposals], SEARCHING)
        found = [alignment for alignment in tried if self.is_convincing([alignment])]
        plausible = [alignment for alignment in found if self._is_plausible(self._turn(expected, alignment.pose))]
        if plausible or not self._was_hidden:  # out of sight, anything may have been done to it
            found = plausible
        return self._chosen(found, expected) if found else None

    def is_convincing(self, alignments: Sequence[Alignment]) -> bool:
        """Whether one of them agrees too well for chance. That is more than following the object needs."""
        for alignment in alignments:
            agrees = (alignment.agreement > _CONVINCING) & (alignment.seen > _OVERLAP)
            shape = agrees[[SURFACE, OUTLINE]]
            if (agrees[TEXTURE] and shape.any()) if alignment.keyframe.has_pattern else shape.all():
                return True
        return False

    def _chosen(self, found: Sequence[Alignment], expected: Array) -> Match:
        best = max(found, key=lambda alignment: alignment.quality)
        rivals = [alignment for alignment in found if alignment.quality > best.quality - _RIVAL]
        nearest = min(rivals, key=lambda alignment: np.linalg.norm(self._turn(expected, alignment.pose)))
        is_as_expected = np.linalg.norm(nearest.pose[:3, 3] - expected[:3, 3]) < self._model.box.size.max() / 4
        if self.is_undisturbed and is_as_expected and np.linalg.norm(self._turn(expected, nearest.pose)) < _APART:
            return Match(nearest, True)
        self.is_undisturbed = False
        if any(np.linalg.norm(self._turn(best.pose, rival.pose)) > _APART for rival in rivals):
            return Match(nearest, False)
        if best.keyframe.has_pattern or self._model.is_lopsided():
            return Match(best, True)
        middle_axis = np.linalg.eigh(self._model.graph.covariance(NOW)[3:, 3:])[1][:, 1]  # the widest may be free
        is_near = self._is_plausible(self._turn(expected, best.pose))
        return Match(best, is_near and not self._is_plausible(np.pi / 2 * middle_axis))

    def _turn(self, pose: Array, other: Array) -> Vector:
        """The rotation vector from one pose to the other, less the turns that would not show."""
        turn, free = step_between(pose, other)[3:], self._model.free_turns[3:]
        return turn - free @ (free.T @ turn)

    def _is_plausible(self, turn: Vector) -> bool:
        covariance = self._model.graph.covariance(NOW)[3:, 3:] + (_APART / 2) ** 2 * np.eye(3)
        return bool(turn @ np.linalg.solve(covariance, turn) < _PLAUSIBLE)
