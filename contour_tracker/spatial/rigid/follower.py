"""One frame's step for an object that has a model: predict, align, find it again if need be, correct, and learn."""

from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.axes import OPEN
from contour_tracker.spatial.rigid.alignment import NEAR, SEARCHING, Alignment, align
from contour_tracker.spatial.rigid.bending import Bending
from contour_tracker.spatial.rigid.camera_motion import CameraStep
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.graph import NOW, REST
from contour_tracker.spatial.rigid.keyframe import Keyframe
from contour_tracker.spatial.rigid.model import SPACING, Model
from contour_tracker.spatial.rigid.motions import angle_between, both, spread
from contour_tracker.spatial.rigid.records import RigidPose
from contour_tracker.spatial.rigid.recovery import Recovery
from contour_tracker.spatial.rigid.rest import Rest
from contour_tracker.spatial.rigid.starts import Starts
from contour_tracker.spatial.rigid.symmetry import without

# Random walks: the sigma after one second, in radians and in lengths of the object.
_MOVING, _HIDDEN, _CREEPING = 0.7, 0.2, 0.03
_CALIBRATION = 0.0075, np.radians(0.5)  # the errors that no alignment sees: a share of the distance, and an angle
_RANDOM = np.pi**2 / 3  # the variance of an angle that is drawn at random

_PATIENCE = 0.25  # seconds without an alignment, after which the object's frame must be found again
_GAP = 1.0  # seconds between two frames, in which anything may have happened
_FITTING, _WORSE = 0.55, 0.1  # the least quality of an alignment, and the drop at which other starts are tried
_DRIFT = np.radians(4)  # the sigma between two keyframes from which they may be too far apart for one start


class Follower:
    """An object is *adrift* while its frame is not known. Its motion is then followed from a guess."""

    def __init__(self, model: Model, crop: Crop | None) -> None:
        """`crop` is the view that the model began with, or None for a model that was restored."""
        self.model, self._graph, first = model, model.graph, model.keyframes[0]
        self._rest, self._starts = Rest(model.graph, is_still=crop is not None), Starts(first, crop)
        self._recovery, self._bending, self._is_adrift = Recovery(model), Bending(), crop is None
        self._clock = self._unaligned = self._unseen = 0.0  # seconds in all, since an alignment, and since a view
        self._quality = 1.0  # of the last few alignments
        self._corrected = first.pose  # the pose at which the keyframes were last corrected
        if crop is None:
            self._graph.move(NOW, first.pose, self._walk(np.pi, 1))
            self._rest.end()

    @property
    def distance(self) -> float:
        return max(float(np.linalg.norm(self._graph.poses[NOW][:3, 3])), 1e-3)

    @property
    def is_at_rest(self) -> bool:
        """Whether the last frame was aligned, and showed that the object has been still for a while."""
        return self._rest.is_confirmed and self._clock > 0 and not self._unaligned

    @property
    def _known(self) -> list[Keyframe]:
        return self.model.provisional if self._is_adrift else self.model.keyframes

    def step(self, crop: Crop | None, camera: CameraStep | None, dt: float, learn: bool) -> bool:
        """Takes the next frame, and says whether it showed where the object is."""
        self._predict(camera, dt, _MOVING)
        is_measured = crop is not None and self._measure(crop, dt, learn and crop.has_surface)
        self._rest.renew()
        self._starts.note_frame(crop if is_measured else None, self._graph.poses[NOW])
        self._unseen = 0.0 if is_measured else self._unseen + dt
        self.model.refit(self._clock)
        return is_measured

    def coast(self, camera: CameraStep, dt: float) -> None:
        """Takes a frame on which the object is known to have stayed at rest."""
        self._predict(camera, dt, _CREEPING)

    def pose(self, is_measured: bool) -> RigidPose:
        node, model = REST if self._rest.is_confirmed and not is_measured else NOW, self.model
        matrix, covariance = self._graph.poses[node], self._graph.covariance(node)
        covariance += spread(_CALIBRATION[0] * self.distance, _CALIBRATION[1]) + self._walk(_HIDDEN, self._unseen)
        covariance += OPEN * model.free_turns @ model.free_turns.T
        if self._is_adrift or not self._bending.is_rigid:
            covariance += spread(model.box.size.max() / 4, np.sqrt(OPEN))
        axes = both(matrix[:3, :3])
        if np.trace(covariance[3:, 3:]) > _RANDOM:
            variances, directions = np.linalg.eigh(covariance[3:, 3:])
            axes[3:, 3:] = axes[3:, 3:] @ directions * np.sqrt(np.minimum(_RANDOM / variances, 1)) @ directions.T
        size, box_in_object, sigmas = (field.copy() for field in model.box)
        covariance, is_rigid = axes @ covariance @ axes.T, self._bending.is_rigid
        return RigidPose(matrix.copy(), covariance, size, box_in_object, sigmas, is_measured, is_rigid)

    def _predict(self, camera: CameraStep | None, dt: float, speed: float) -> None:
        self._clock, self._unaligned = self._clock + dt, self._unaligned + dt
        self._rest.predict(camera is not None, dt)
        if camera is None:
            for node in NOW, REST:
                self._graph.move(node, self._graph.poses[node], self._walk(_MOVING, dt))
            return
        noise = camera.covariance_for(self._graph.poses[NOW])
        walk = self._walk(1, dt)
        for node, own in (NOW, speed), (REST, _CREEPING):
            self._graph.move(node, camera.matrix @ self._graph.poses[node], noise + own**2 * walk)

    def _measure(self, crop: Crop, dt: float, learn: bool) -> bool:
        was_hidden = self._unseen > _PATIENCE or dt > _GAP
        is_in_place = self._rest.is_likely and self._is_in_place(crop)
        if was_hidden and (not crop.has_surface or (is_in_place and self.model.is_sliver(crop))):
            return False
        found = self._aligned(crop, dt)
        is_as_left = is_in_place and was_hidden and self._recovery.is_convincing(found) and self._rest.agrees(found)
        is_unexplained = not (found or is_in_place) and crop.has_surface and self._unaligned > _PATIENCE
        if (was_hidden and not is_as_left) or is_unexplained:
            self._set_adrift(was_hidden, is_in_place)
            found, is_in_place = [], False
        if self._is_adrift and crop.has_surface and self._bending.is_rigid:
            found = self._recovered(crop) or found

        if found:
            self._correct(crop, found, dt, learn)
        elif is_in_place:
            self._stay(crop, dt, learn)
        elif crop.has_surface:
            self._guess(crop, dt)
        return bool(found) or is_in_place or crop.has_surface

    def _stay(self, crop: Crop, dt: float, learn: bool) -> None:
        """A still object that no keyframe fits, as in a blurred frame, goes by the camera's motion."""
        self._graph.move(REST, self._graph.poses[REST], self._walk(_HIDDEN, dt))
        self._graph.copy(REST, NOW)
        if learn and self._unaligned > _PATIENCE:
            self._keep(crop)
            self._unaligned = 0.0

    def _guess(self, crop: Crop, dt: float) -> None:
        """Any other gets its position from the mask, unless that says no more than that it has not moved."""
        pose, doubt = self._graph.poses[NOW], self.model.box.size.max() / 4
        centred = self._starts.centred(pose, crop)
        has_moved = not self._rest.is_likely or np.linalg.norm(centred[:3, 3] - pose[:3, 3]) > doubt
        self._graph.move(NOW, centred if has_moved else pose, spread(doubt, 0))
        self._rest.judge([], dt)
        if self._is_adrift:
            self._recovery.is_undisturbed &= not has_moved
            self._rest.end()
            self.model.drop_provisional()
            self._keep(crop)

    def _aligned(self, crop: Crop, dt: float) -> list[Alignment]:
        """The alignments that fit. More starting poses are tried until one fits about as well as usual."""
        if not (known := self._known):
            return []
        best: list[Alignment] = []
        is_plain = not known[-1].has_pattern
        for start, schedule in self._starts.of(crop, self._graph.poses[NOW], self._rest.is_confirmed, is_plain):
            near = self.model.near(known, start)
            tried = align(crop, near, [start] * len(near), schedule)
            best = tried if not best or _quality(tried) > _quality(best) + _WORSE / 2 else best
            if _quality(best) > max(self._quality - _WORSE, _FITTING) and any(a.is_snug for a in best):
                break
        self._quality += (_quality(best) - self._quality) / 4
        if not self._unseen:
            self._bending.note(crop, best, dt)
        return self._usable(best)

    def _usable(self, alignments: Sequence[Alignment]) -> list[Alignment]:
        fitting, turns = [a for a in alignments if a.quality > _FITTING], self.model.free_turns
        return [a._replace(root=without(turns, a.root)) for a in fitting] if turns.size else fitting

    def _recovered(self, crop: Crop) -> list[Alignment]:
        """The alignments in the object's own frame, if it is found. A match that is in doubt improves the guess."""
        graph, model = self._graph, self.model
        match = self._recovery.attempt(crop, self._clock)
        if match is None or not (match.is_certain or not model.provisional):
            return []
        model.drop_provisional()
        graph.move(NOW, match.alignment.pose, self._walk(_MOVING, 1) * match.is_certain)
        if not match.is_certain:
            self._starts.note_middle(crop, match.alignment.pose)
            return []
        self._is_adrift = False
        self._rest.end()
        near = model.near(model.keyframes, match.alignment.pose)
        return self._usable(align(crop, near, [match.alignment.pose] * len(near), NEAR)) or [match.alignment]

    def _correct(self, crop: Crop, found: Sequence[Alignment], dt: float, learn: bool) -> None:
        graph = self._graph
        self._rest.judge(found, dt)
        if self._rest.is_confirmed:
            graph.copy(REST, NOW)
        is_new = learn and self.model.wants(crop, found, self._clock)
        everything = is_new or (learn and angle_between(self._corrected, found[0].pose) > SPACING)
        graph.update(self._with_loops_closed(crop, found) if everything else found, everything)
        if everything:
            self._corrected = graph.poses[NOW]
        if is_new:
            self._keep(crop)
        if crop.has_surface and any(alignment.is_snug for alignment in found):
            self._starts.note_middle(crop, graph.poses[NOW])
        self._unaligned = 0.0

    def _with_loops_closed(self, crop: Crop, found: Sequence[Alignment]) -> Sequence[Alignment]:
        """After a long way round, the drift may be too great for an old keyframe to fit. It gets a wider try."""
        pose = found[0].pose
        oldest = min(self.model.near(self._known, pose), key=self._graph.keyframes.index)
        first_try = [alignment for alignment in found if alignment.keyframe is oldest]
        if self._graph.drift(oldest, found[0].keyframe) < _DRIFT or _quality(first_try) > self._quality - _WORSE:
            return found
        again = self._usable(align(crop, [oldest], [pose], SEARCHING))
        if not self._recovery.is_convincing(again) or _quality(again) < _quality(first_try):
            return found
        return [*(alignment for alignment in found if alignment.keyframe is not oldest), *again]

    def _keep(self, crop: Crop) -> None:
        if self._is_adrift:
            self.model.add_provisional(crop)
        else:
            self.model.offer(crop, self._clock)

    def _set_adrift(self, was_hidden: bool, is_in_place: bool) -> None:
        if was_hidden or not self._is_adrift:
            is_undisturbed = is_in_place and (self._recovery.is_undisturbed or not self._is_adrift)
            self._recovery.begin(was_hidden, is_undisturbed)
        self._is_adrift = True
        self.model.drop_provisional()

    def _is_in_place(self, crop: Crop) -> bool:
        """Whether the mask is where the object would be if it had lain still."""
        centre = moved(self.model.box.centre, self._graph.poses[REST])
        seen = crop.centre if crop.has_surface else crop.bearing * centre[2]
        sigma = np.sqrt(np.trace(self._graph.covariance(REST)[:3, :3]))
        return bool(np.linalg.norm(seen - centre) < np.linalg.norm(self.model.box.size) / 2 + 2 * sigma)

    def _walk(self, speed: float, dt: float) -> Array:
        """The covariance of a random walk. A free turn is about its own axis, or a shift would seem to roll it."""
        steps, turns = np.diag([self.model.box.size.max()] * 3 + [1.0] * 3), self.model.free_turns
        steps[:3, 3:] = turns[:3] @ turns[3:].T
        return speed**2 * dt * steps @ steps.T


def _quality(alignments: Sequence[Alignment]) -> float:
    return max((alignment.quality for alignment in alignments), default=0.0)
