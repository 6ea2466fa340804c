"""What is known of one object in space."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.box import THINNEST, Box3d
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.cloud import some_points
from contour_tracker.spatial.gathering import Gathering
from contour_tracker.spatial.pose import Locator, SpatialPose
from contour_tracker.spatial.rigid.records import RigidPose
from contour_tracker.spatial.rigid.tracker import RigidTracker
from contour_tracker.spatial.view import View
from contour_tracker.spatial.world import Whereabouts
from contour_tracker.trackers.estimate import Estimate, State

_FEWEST_POINTS = 10  # for a view
_FIRST_DT = 1 / 30  # seconds
_DIAGONAL = np.array([[-0.5, -0.5, 0], [0.5, 0.5, 0]])


class RgbdFrame(NamedTuple):
    """An image with what is known of it in space.

    Attributes:
        depth: Aligned with the image, if there is any.
        clock: Its time in seconds.
        fixed_frame: The name of the frame in which still objects do not move, or empty.
        transform: 4 x 4, from the optical frame into that one, if it is known.
        is_exact: Whether the transform is that of the image's stamp, and not merely the latest.
    """

    image: Image
    camera: Camera
    depth: Array | None
    clock: float
    fixed_frame: str = ""
    transform: Array | None = None
    is_exact: bool = True


class Location(NamedTuple):
    """One object on one frame, in the optical frame.

    Attributes:
        pose: That of its visible surface, or of its rigid frame.
        has_depth: Whether the depth under its mask is to be trusted.
        rigid: Under the rigid model, the same pose with the object's box.
    """

    pose: SpatialPose
    has_depth: bool
    rigid: RigidPose | None = None


class Placement(NamedTuple):
    """One object on one frame, in the target frame."""

    pose: SpatialPose
    box: Box3d | None


class Body:
    """A track keeps one for its whole life, through corrections and changes of tracker. The localiser updates it.

    Each frame comes twice. `locate` works in the optical frame, as soon as the image has been tracked. `place` needs
    the image's transform into the target frame, which may come later.

    Attributes:
        rigid: Its rigid model, from the first frame with that pose model on, or as it was restored.
        whereabouts: Where it has lately been in the fixed frame.
        problem: Why the last frame's depth was of no use for it, or else empty.
    """

    def __init__(self) -> None:
        self.rigid: RigidTracker | None = None
        self.whereabouts, self.problem = Whereabouts(), ""
        self._locator, self._gathering = Locator(), Gathering()
        self._fixed_frame, self._is_rigid = "", False
        self._attitude: Array | None = None
        self._clock: float | None = None
        self._rigid_clock: float | None = None

    def locate(
        self, estimate: Estimate, frame: RgbdFrame, is_rigid: bool = False, known: tuple[float, float] = (0, 0)
    ) -> Location | None:
        """None if it has no pose. `known` has its depth and its length in metres, where they are not zero."""
        is_same_world = frame.fixed_frame == self._fixed_frame
        if is_rigid != self._is_rigid:
            self._locator = Locator()
        if is_rigid != self._is_rigid or not is_same_world:
            self._fixed_frame, self._is_rigid = frame.fixed_frame, is_rigid
            self.whereabouts, self._gathering, self._attitude = Whereabouts(), Gathering(), None
        if is_rigid:  # a frame without a transform parts those in one fixed frame from those in another
            location = self._locate_rigid(estimate, frame if is_same_world else frame._replace(transform=None))
        else:
            location = self._locate_surface(estimate, frame, known)
        if location and frame.transform is not None and (resting := self._resting(estimate, frame)):
            return _put(location, resting.transformed(np.linalg.inv(frame.transform)))
        return location

    def place(self, estimate: Estimate, frame: RgbdFrame, location: Location, wants_box: bool = True) -> Placement:
        """Brings a location into the frame that the transform leads into. Without a fixed frame, that is the same."""
        assert frame.transform is not None
        rigid = location.rigid and location.rigid.transformed(frame.transform)
        location = location._replace(pose=location.pose.transformed(frame.transform), rigid=rigid)
        if resting := self._resting(estimate, frame):
            location = _put(location, resting)
        elif frame.fixed_frame and estimate.state is State.TRACKING and (rigid is None or rigid.is_measured):
            self.whereabouts.add(frame.clock, location.pose, frame.transform[:3, 3])
        if location.rigid:
            return Placement(location.pose, rigid_box(location.rigid))
        # Views in a fixed frame are also gathered for whoever may want the box later.
        view = _view(estimate, frame) if location.has_depth and (wants_box or frame.fixed_frame) else None
        if view:
            self._gathering.add(frame.clock, view, location.pose.position, alone=not frame.fixed_frame)
        if not wants_box:
            return Placement(location.pose, None)
        return Placement(location.pose, self._gathering.box() if view else self._gathering.guess(location.pose))

    def is_out_of_view(self, frame: RgbdFrame) -> bool:
        """Whether it stood still at a place that this image does not show whole."""
        if frame.transform is None or (resting := self.whereabouts.resting) is None:
            return False
        centre = moved(resting.position, np.linalg.inv(frame.transform))
        corners = np.array([frame.camera.pixel(centre + end * resting.extent[0]) for end in _DIAGONAL])
        return bool((corners < 0).any() or (corners >= frame.image.shape[1::-1]).any())

    def _locate_surface(self, estimate: Estimate, frame: RgbdFrame, known: tuple[float, float]) -> Location | None:
        before, self._attitude = self._attitude, None if frame.transform is None else frame.transform[:3, :3]
        if before is not None and self._attitude is not None:
            self._locator.turn(self._attitude.T @ before)
        dt, self._clock = _since(self._clock, frame), frame.clock
        pose = self._locator.locate(estimate, dt, frame.camera, frame.depth, *known)
        self.problem = self._locator.problem
        return Location(pose, self._locator.has_depth) if pose else None

    def _locate_rigid(self, estimate: Estimate, frame: RgbdFrame) -> Location | None:
        """The rigid model follows the camera on every frame, and gets no depth that is not the object's."""
        self._locator.check_depth(estimate, frame.camera, frame.depth)
        self.rigid, self.problem = self.rigid or RigidTracker(), self._locator.problem
        mask = estimate.mask if estimate.state is State.TRACKING else None
        depth, transform = None if self.problem else frame.depth, frame.transform if frame.is_exact else None
        dt, self._rigid_clock = _since(self._rigid_clock, frame), frame.clock
        rigid = self.rigid.update(frame.image, depth, mask, frame.camera, dt, transform, not estimate._is_propagated)
        if depth is not None:
            self.problem = self.rigid.problem
        if rigid is None or estimate.state is State.LOST:
            return None
        pose = SpatialPose(rigid.position, rigid.rotation, rigid.covariance, np.sort(rigid.size)[:0:-1])
        return Location(pose, self._locator.has_depth, rigid)

    def _resting(self, estimate: Estimate, frame: RgbdFrame) -> SpatialPose | None:
        """The pose in the fixed frame of a hidden object that stood still, unless a part of it shows elsewhere."""
        resting = self.whereabouts.resting
        if resting is None or frame.transform is None or estimate.state is not State.OCCLUDED:
            return None
        if not (part := estimate.roi).area:
            return resting
        centre = moved(resting.position, np.linalg.inv(frame.transform))
        gap = np.linalg.norm(frame.camera.pixel(centre) - (part.x + part.width / 2, part.y + part.height / 2))
        return resting if gap * centre[2] / frame.camera.matrix[0, 0] < resting.extent[0] else None


def rigid_box(pose: RigidPose) -> Box3d:
    matrix = pose.box_matrix
    return Box3d(matrix[:3, 3], matrix[:3, :3], np.maximum(pose.size, THINNEST), pose.box_covariance)


def _put(location: Location, there: SpatialPose) -> Location:
    """The location at another position and rotation, with its own covariance."""
    pose = replace(location.pose, position=there.position, rotation=there.rotation)
    return location._replace(pose=pose, rigid=location.rigid and replace(location.rigid, matrix=pose.matrix))


def _since(clock: float | None, frame: RgbdFrame) -> float:
    return _FIRST_DT if clock is None else frame.clock - clock


def _view(estimate: Estimate, frame: RgbdFrame) -> View | None:
    assert frame.depth is not None
    assert frame.transform is not None
    points = some_points(estimate, frame.camera, frame.depth)
    points = points[np.isfinite(points).all(axis=1)]
    return View(points, estimate, frame.camera, frame.depth, frame.transform) if len(points) >= _FEWEST_POINTS else None
