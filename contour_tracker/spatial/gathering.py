"""Gathers views of one target for as long as it stands still, and keeps its box."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.spatial.box import THINNEST, Box3d, fit_box
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.spatial.view import View

_MOST_VIEWS = 24
_PERIOD = 0.2  # seconds between the views that are kept, unless they are from a new direction
_NEW_DIRECTION = math.cos(math.radians(5))
_SETTLING = 1.0  # seconds after a move, during which the object is taken to be moving still


class _Kept(NamedTuple):
    clock: float
    view: View


class Gathering:
    """Everything is in one fixed frame. The box is fitted only when it is asked for and the views have changed."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []
        self._lone: View | None = None  # the newest view, while the others may be out of date
        self._moved_at, self._was_contradicted = -math.inf, False
        self._box: Box3d | None = None
        self._is_fitted = True
        self._position: Vector = np.zeros(3)

    @property
    def views(self) -> list[View]:
        """Those that the box is fitted to, oldest first."""
        return [self._lone] if self._lone else [kept.view for kept in self._kept]

    def add(self, clock: float, view: View, position: Vector, alone: bool = False) -> None:
        """Takes a view, and the position of the surface in it. With `alone`, it is not joined to any other."""
        if not alone and any(view.coverage < k.view.coverage / 2 and not view.is_apart(k.view) for k in self._kept):
            return  # a sliver, as at the border of a depth image, says too little to change the box
        contradicted = not alone and any(view.contradicts(kept.view) for kept in self._kept[:1] + self._kept[1:][-1:])
        if alone or (contradicted and self._was_contradicted):  # one bad mask or transform does not cost the views
            self._kept, self._moved_at, contradicted = [], clock, False
        had_lone, self._was_contradicted, self._position = bool(self._lone), contradicted, position
        self._lone = view if contradicted or clock - self._moved_at < _SETTLING else None
        is_kept = not contradicted and self._keep(clock, view)
        self._is_fitted &= not (is_kept or had_lone or self._lone)

    def box(self) -> Box3d | None:
        """None before the first view."""
        if not self._is_fitted:
            self._box, self._is_fitted = fit_box(self.views, self._box.rotation if self._box else None), True
        return self._box

    def guess(self, pose: SpatialPose) -> Box3d:
        """The box on a frame that has a pose but no view, as when the target is hidden or there is no depth image."""
        if (box := self.box()) is None:
            return Box3d(pose.position, pose.rotation, np.maximum(pose.extent[[0, 1, 1]], THINNEST), pose.covariance)
        shift, covariance = pose.position - self._position, box.covariance.copy()
        covariance[:3, :3] += pose.covariance[:3, :3]
        if self._lone or np.linalg.norm(shift) > box.size.max() / 2:
            covariance[:3, :3] += np.outer(shift, shift) / 4  # it may not have moved at all
            return replace(box, centre=box.centre + shift, covariance=covariance)
        covariance[:3, :3] += np.outer(shift, shift)
        return replace(box, covariance=covariance)

    def _keep(self, clock: float, view: View) -> bool:
        """Room is made by dropping a view that the image cuts, or else the oldest that a later one repeats."""
        directions = np.array([*(kept.view.direction for kept in self._kept), view.direction])
        likeness = np.triu(directions @ directions.T, 1)[:-1]
        if (likeness[:, -1] > _NEW_DIRECTION).any() and clock - self._kept[-1].clock < _PERIOD:
            return False
        if len(self._kept) == _MOST_VIEWS:
            is_cut = [kept.view.is_cut for kept in self._kept]
            del self._kept[np.argmax(np.minimum(likeness.max(axis=1), _NEW_DIRECTION) + is_cut)]
        self._kept.append(_Kept(clock, view))
        return True
