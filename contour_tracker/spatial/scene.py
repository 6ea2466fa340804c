"""All of a frame's targets in space. The node and the command line both go through these two steps.

`Poses` works in the optical frame, as soon as an image is tracked. `Boxes` needs the image's transform into the target
frame, which may come later.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.transform_tree import Link
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.cloud import some_points
from contour_tracker.spatial.gathering import Gathering
from contour_tracker.spatial.pose import Locator, SpatialPose
from contour_tracker.spatial.view import View
from contour_tracker.trackers.estimate import Estimate

_FEWEST_POINTS = 10  # for a view

Estimates = Mapping[str, Estimate]  # by id


class Located(NamedTuple):
    """What is known of a frame in space. The mappings are by id.

    Attributes:
        depth: Aligned with the image.
        poses: In the optical frame.
        measured: The ids of the targets whose pose comes from the depth image.
        problems: Why the depth image gives a target no pose.
    """

    camera: Camera | None = None
    depth: Array | None = None
    poses: Mapping[str, SpatialPose] = {}
    measured: Collection[str] = ()
    problems: Mapping[str, str] = {}


class Placed(NamedTuple):
    """A frame in the target frame.

    Attributes:
        frame: That frame's name. Without a `target_frame`, it is the image's own.
        transform: 4 x 4, from the optical frame into it.
        boxes: By id, in that frame.
        links: The links of TF that make up the transform, where they are to be stored.
    """

    located: Located
    frame: str
    transform: Array
    boxes: Mapping[str, Box3d]
    links: Sequence[Link] = ()


class Poses:
    """`known_depth` and `known_size` are in metres, and serve where there is no depth. Zero is not known."""

    def __init__(self) -> None:
        self.known_depth = self.known_size = 0.0
        self._locators: dict[str, Locator] = {}
        self._attitude: Array | None = None

    def retain(self, estimates: Estimates) -> None:
        """Forgets every other target."""
        self._locators = {name: self._locators.get(name) or Locator() for name in estimates}

    def locate(
        self, estimates: Estimates, dt: float, camera: Camera, depth: Array | None, transform: Array | None
    ) -> Located:
        """`transform` is the latest from the optical frame into a fixed one. Axes that are held stay still in that."""
        self.retain(estimates)
        before, self._attitude = self._attitude, None if transform is None else transform[:3, :3]
        poses, problems = {}, {}
        for name, estimate in estimates.items():
            locator = self._locators[name]
            if before is not None and self._attitude is not None:
                locator.turn(self._attitude.T @ before)
            if pose := locator.locate(estimate, dt, camera, depth, self.known_depth, self.known_size):
                poses[name] = pose
            if locator.problem:
                problems[name] = locator.problem
        measured = {name for name in poses if self._locators[name].has_depth}
        return Located(camera, depth, poses, measured, problems)


class Boxes:
    """Without a fixed frame, the camera's motion is not known, and each box comes from one view."""

    def __init__(self, has_fixed_frame: bool) -> None:
        self._has_fixed_frame = has_fixed_frame
        self._gatherings: dict[str, Gathering] = {}
        self._poses: dict[
            str, SpatialPose | None
        ] = {}  # the newest frame's, or None for a target that it has a view of

    def add(self, estimates: Estimates, clock: float, located: Located, transform: Array) -> None:
        """Takes the next frame, at a time in seconds. `transform` leads from its optical frame into the boxes'."""
        self._gatherings = {name: self._gatherings.get(name) or Gathering() for name in estimates}
        self._poses = {}
        for name, pose in located.poses.items():
            if view := _view(estimates[name], located, transform) if name in located.measured else None:
                self._gatherings[name].add(clock, view, moved(pose.position, transform), not self._has_fixed_frame)
                self._poses[name] = None
            else:
                self._poses[name] = pose.transformed(transform)

    def newest(self) -> dict[str, Box3d]:
        """By id, the box of each target that has a pose on the last frame."""
        boxes = {
            name: self._gatherings[name].guess(pose) if pose else self._gatherings[name].box()
            for name, pose in self._poses.items()
        }
        return {name: box for name, box in boxes.items() if box}


def _view(estimate: Estimate, located: Located, transform: Array) -> View | None:
    assert located.camera
    assert located.depth is not None
    points = some_points(estimate, located.camera, located.depth)
    points = points[np.isfinite(points).all(axis=1)]
    return View(points, estimate, located.camera, located.depth, transform) if len(points) >= _FEWEST_POINTS else None
