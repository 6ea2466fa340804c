"""One frame's step for an object that has a model: predict, align, decide whether it lies still, and learn."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from contour_tracker.arrays import Array, Vector
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.axes import OPEN
from contour_tracker.spatial.rigid.alignment import FAR, NEAR, Alignment, align
from contour_tracker.spatial.rigid.camera_motion import CameraStep
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.graph import NOW, REST
from contour_tracker.spatial.rigid.keyframe import Keyframe
from contour_tracker.spatial.rigid.model import SPACING, Model
from contour_tracker.spatial.rigid.motions import angle_between, both, inverse, spread
from contour_tracker.spatial.rigid.proposals import Search, flow_motion
from contour_tracker.spatial.rigid.records import RigidPose
from contour_tracker.spatial.rigid.recovery import recover

# Random walks, in radians and in lengths of the object, after one second:
_MOVING, _HIDDEN, _CREEP = 1.0, 0.2, 0.01

_SURPRISE = 20.0  # the squared Mahalanobis distance beyond which a still object has moved
_SETTLING = 0.5  # seconds for which an object must lie still to count as still, and move to count as moved
_PATIENCE = 0.25  # seconds without an alignment, after which the object's frame must be found again
_AGREEING = np.array([0.6, 0.4, 0.5])  # the usual least agreement of the surface, the texture and the outline
_MEMORY = 1.0  # seconds over which the evidence of symmetry and of bending is averaged
_BENDING = 0.3


class Follower:
    """Attributes:
    is_adrift: Whether the object's frame is lost. Its motion is then followed from a guess.
    """

    def __init__(self, model: Model, crop: Crop | None) -> None:
        """`crop` is the view that the model began with, or None for a model that was restored."""
        self.model, self._graph, self._search = model, model.graph, Search()
        self.is_adrift, self._last = crop is None, crop
        self._clock, self._unaligned, self._unseen = 0.0, 0.0, 0.0
        self._still_for, self._astray_for = _SETTLING * (crop is not None), 0.0
        self._travel, self._corrected = 0.0, self._graph.poses[NOW]
        self._next_search, self._searches = 0.0, 0
        self._shown, self._misfit = np.zeros((2, 6, 6)), 0.0
        self._offset = moved(model.keyframes[0].crop.centre, inverse(model.keyframes[0].pose))
        if crop is None:
            self._unaligned = np.inf
            for node in NOW, REST:
                self._graph.move(node, self._graph.poses[node], self._walk(np.pi, 1))
        else:
            self._note(align(crop, model.keyframes, [self._graph.poses[NOW]], (1,)), _MEMORY)

    @property
    def is_still(self) -> bool:
        return self._still_for >= _SETTLING

    @property
    def distance(self) -> float:
        return max(float(np.linalg.norm(self._graph.poses[NOW][:3, 3])), 1e-3)

    def step(self, crop: Crop | None, camera: CameraStep | None, dt: float, learn: bool) -> bool:
        """Takes the next frame, and says whether it showed where the object is."""
        before = self._graph.poses[NOW]
        self._predict(camera, dt)
        is_measured = crop is not None and self._measure(crop, before, dt, learn)
        self._unseen = 0.0 if is_measured else self._unseen + dt
        self._last = crop
        self.model.refit(self._clock)
        return is_measured

    def pose(self, is_measured: bool) -> RigidPose:
        node = REST if self.is_still and not is_measured and not self._astray_for else NOW
        matrix, covariance, box = self._graph.poses[node], self._graph.covariance(node), self.model.box
        covariance += self._walk(_HIDDEN, self._unseen) + self._symmetry()
        is_rigid = self._misfit < _BENDING
        if self.is_adrift or not is_rigid:
            covariance += spread(box.size.max() / 4, np.sqrt(OPEN))
        variances, directions = np.linalg.eigh(covariance[3:, 3:])
        limit = np.eye(6)  # no rotation is less sure than one drawn at random
        limit[3:, 3:] = directions * np.sqrt(np.minimum(np.pi**2 / 3 / np.maximum(variances, 1e-12), 1)) @ directions.T
        axes = both(matrix[:3, :3]) @ limit
        return RigidPose(matrix.copy(), axes @ covariance @ axes.T, *(a.copy() for a in box), is_measured, is_rigid)

    def _predict(self, camera: CameraStep | None, dt: float) -> None:
        self._clock, self._unaligned = self._clock + dt, self._unaligned + dt
        for node, speed in (NOW, _MOVING), (REST, _CREEP if camera else _MOVING):
            pose = camera.matrix @ self._graph.poses[node] if camera else self._graph.poses[node]
            self._graph.move(node, pose, self._walk(speed, dt) + (camera.covariance_at(pose) if camera else 0))
        if camera is None:
            self._still_for = 0.0

    def _measure(self, crop: Crop, before: Array, dt: float, learn: bool) -> bool:
        graph, model, learn = self._graph, self.model, learn and crop.has_surface
        is_in_place = self.is_still and self._is_in_place(crop)
        was_hidden = self._unseen > _PATIENCE
        if was_hidden and self.is_adrift:
            model.drop_provisional()
        self.debug = ""
        found = self._aligned(crop, before, was_hidden)
        if was_hidden and not (found and is_in_place and graph.surprise(REST, found) < _SURPRISE):
            found, is_in_place = [], False
            self._set_adrift()
        elif not found and not is_in_place and self._unaligned > _PATIENCE:
            self._set_adrift()
        if self.is_adrift and crop.has_surface:
            found = self._recovered(crop) or found
        self.found = found

        if found:
            self._fuse(crop, found, dt, learn)
        elif is_in_place:
            graph.move(REST, graph.poses[REST], self._walk(_HIDDEN / 2, dt))
            graph.copy(REST, NOW)
            if learn and self._unaligned > _PATIENCE:
                model.add(crop, self.is_adrift)
                self._unaligned = 0.0
        elif crop.has_surface:
            graph.move(NOW, self._centred(graph.poses[NOW], crop), spread(model.box.size.max() / 4, 0))
            self._moved(dt)
            if learn and self.is_adrift:
                model.drop_provisional()
                model.add(crop, True)
        else:
            return False
        if crop.has_surface:
            self._offset = moved(crop.centre, inverse(graph.poses[NOW]))
        return True

    def _aligned(self, crop: Crop, before: Array, was_hidden: bool) -> list[Alignment]:
        """The alignments that fit, from the first starting pose that gives any."""
        known = self.model.provisional if self.is_adrift else self.model.keyframes
        if not known:
            return []
        predicted = self._graph.poses[NOW]
        if self.is_still and (found := self._fitting(crop, known, predicted, FAR if was_hidden else NEAR)):
            if self._graph.surprise(REST, found) < _SURPRISE:
                return found
        flow = flow_motion(self._last, crop) if self._last else None
        if flow is not None and (found := self._fitting(crop, known, flow @ before, FAR[1:])):
            self.debug += "flow"
            return found
        self.debug += "centred"
        return self._fitting(crop, known, self._centred(predicted, crop), FAR)

    def _fitting(
        self, crop: Crop, known: Sequence[Keyframe], start: Array, schedule: Sequence[float]
    ) -> list[Alignment]:
        near = self.model.near(known, start)
        self.tried = alignments = align(crop, near, [start] * len(near), schedule)
        return [a for a in alignments if a.seen @ (a.agreement - _AGREEING) > 0.1]

    def _recovered(self, crop: Crop) -> list[Alignment]:
        """Searches on each of the first few frames, and then ever more rarely."""
        if self._clock < self._next_search:
            return []
        self._searches += 1
        self._next_search = self._clock + min(max(self._searches - 8, 0) * 0.05, 0.5)
        graph = self._graph
        best = recover(crop, self.model, self._search, graph.poses[NOW], graph.covariance(NOW))
        if best is None:
            return []
        self.model.drop_provisional()
        self.is_adrift, self._still_for, self._astray_for = False, 0.0, _SETTLING
        graph.move(NOW, best.pose, self._walk(_MOVING, 1))
        return self._fitting(crop, self.model.keyframes, best.pose, NEAR) or [best]

    def _fuse(self, crop: Crop, found: list[Alignment], dt: float, learn: bool) -> None:
        graph = self._graph
        self.chi = graph.surprise(REST, found)
        if self.chi < _SURPRISE and (self.is_still or not self._astray_for):
            self._still_for, self._astray_for = self._still_for + dt, 0.0
            if self.is_still:
                graph.copy(REST, NOW)
        else:
            self._astray_for += dt
        is_new = learn and self.model.is_new(crop, found)
        everything = is_new or (learn and angle_between(self._corrected, found[0].pose) > SPACING)
        graph.update(found, everything)
        if everything:
            self._corrected = graph.poses[NOW]
        if is_new:
            self.model.add(crop, self.is_adrift)
        if self._astray_for:
            self._moved(0)
        self._unaligned = 0.0
        self._note(found, dt)

    def _moved(self, dt: float) -> None:
        """One bad mask does not end a rest. Once it has ended, the next may begin at any frame."""
        self._astray_for += dt
        if not self.is_still or self._astray_for >= _SETTLING:
            self._graph.copy(NOW, REST)
            self._still_for = self._astray_for = 0.0

    def _set_adrift(self) -> None:
        if not self.is_adrift:
            self.is_adrift, self._searches, self._next_search = True, 0, 0.0

    def _note(self, found: Sequence[Alignment], dt: float) -> None:
        nearest = min(found, key=lambda alignment: alignment.turn)
        self._shown += min(dt / _MEMORY, 1) * (np.array([nearest.information, nearest.noise]) - self._shown)

    def _symmetry(self) -> Array:
        """The covariance of the motions that would not show, such as a cylinder's spin."""
        information, noise = self._shown
        floor = 1e-6 * np.diag((information + noise).diagonal()) + 1e-3 * np.eye(6)
        ratios, steps = eigh(information + floor, noise + 2 * floor, check_finite=False)
        self.ratio = ratios[0]
        steps = steps[:, ratios < 1]
        steps = steps / np.maximum(
            np.linalg.norm(steps[3:], axis=0), np.linalg.norm(steps[:3], axis=0) / self.model.box.size.max()
        )
        return OPEN * steps @ steps.T

    def _is_in_place(self, crop: Crop) -> bool:
        """Whether the mask is where the object would be if it had lain still."""
        pose, box = self._graph.poses[REST], self.model.box
        centre = moved(box.centre, pose)
        seen = crop.centre if crop.has_surface else crop.bearing * centre[2]
        sigma = np.sqrt(np.trace(self._graph.covariance(REST)[:3, :3]))
        return bool(np.linalg.norm(seen - centre) < box.size.max() / 2 + 2 * sigma)

    def _centred(self, pose: Array, crop: Crop) -> Array:
        """The pose, shifted so that the middle of the surface that was last seen is that of this view."""
        expected, shifted = moved(self._offset, pose), pose.copy()
        shifted[:3, 3] += (crop.centre if crop.has_surface else crop.bearing * expected[2]) - expected
        return shifted

    def _walk(self, speed: float, dt: float) -> Array:
        return spread(speed * float(self.model.box.size.max()), speed) * dt
