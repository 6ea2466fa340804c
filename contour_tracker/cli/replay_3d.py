"""The 3D poses and boxes that the node would give, from a bag's depth, CameraInfo and TF."""

import logging
import re
from functools import cached_property, partial
from typing import Any

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.transforms import frame_name
from contour_tracker.io.bags.depth import InStep, find_depth, find_info, infos
from contour_tracker.io.bags.images import ImageTopic
from contour_tracker.io.bags.messages import CAMERA_INFO
from contour_tracker.io.bags.transforms import BagTransforms
from contour_tracker.io.recordings import BagTopic, Shot
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.checks import calibration_doubt, frame_doubt
from contour_tracker.spatial.registration import DepthImage, aligned_depth
from contour_tracker.spatial.scene import Boxes, Located, Placed, Poses
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.snapshot import Snapshot

_NO_DEPTH = "the bag has no depth images: record some, or set target_depth or target_size"

logger = logging.getLogger(__name__)


class Replay3d:
    """Topics that are not named are found. What stands in the way of a pose is warned of once, and stops nothing.

    Attributes:
        note: For a bag with no depth at all, which deserves no warning, why it gives no 3D pose. Else empty.
    """

    def __init__(self, images: BagTopic, parameters: NodeParameters, depth: str | None, info: str | None) -> None:
        self._bag, self._parameters, self._topic = images.bag, parameters, images.topic
        self._said: set[str] = set()
        self._frame, self._clock = frame_name(parameters.target_frame.strip()), 0.0
        self._poses, self._boxes = Poses(), Boxes(has_fixed_frame=bool(self._frame))
        self._poses.known_depth, self._poses.known_size = parameters.target_depth, parameters.target_size
        self._depth_topic = self._bag.choose_topic(depth) if depth else self._found_depth()
        wanted = self._depth_topic or parameters.target_depth or parameters.target_size
        info = self._named_info(info) if info else find_info(self._bag, self._topic) if wanted else None
        self.note = "" if wanted or self._said else _NO_DEPTH
        if self.note and (self._frame or info):
            self._say("no 3D pose", _NO_DEPTH)
        if wanted and not info:
            self._say("no 3D pose", f"the bag has no CameraInfo for {self._topic}: name one with --info-topic")
        self._has_info = bool(wanted and info)
        self._infos = self._read_infos(info if wanted else None)
        depth = self._depth_topic if info else None
        frames = ImageTopic(self._bag, depth, quiet=True) if depth else ()
        self._depths = InStep((frame for frame in frames if frame.stamp_ns), lambda frame: frame.stamp_ns)
        self._depth_infos = self._read_infos(depth and find_info(self._bag, depth))

    def place(self, shot: Shot, snapshot: Snapshot, dt: float) -> Snapshot:
        """The snapshot with its targets' 3D poses and boxes. Call it for each frame in turn."""
        self._clock += dt
        if (camera := self._camera(shot)) is None:
            return snapshot
        try:
            depth = self._depth(shot, snapshot, camera)
        except InputError as error:
            self._say(f"not using the depth on {self._depth_topic}", f"{error} (first on frame {shot.number})")
            depth = None
        transform = self._transform(shot)
        located = self._poses.locate(snapshot.estimates(), dt, camera, depth, transform)
        for name, problem in located.problems.items():
            self._say(f"not using the depth for {name}", f"{problem} (first on frame {shot.number})")
        return snapshot.in_space(
            located, None if transform is None else self._placed(shot, snapshot, located, transform)
        )

    def _placed(self, shot: Shot, snapshot: Snapshot, located: Located, transform: Array) -> Placed:
        if located.poses and (doubt := frame_doubt(shot.frame_id, self._frame, transform)):
            self._say("check the camera", doubt)
        self._boxes.add(snapshot.estimates(), self._clock, located, transform)
        links = self._transforms.tree.links(self._frame, shot.frame_id, shot.stamp_ns) if self._frame else []
        return Placed(located, self._frame or shot.frame_id, transform, self._boxes.newest(), links)

    def _camera(self, shot: Shot) -> Camera | None:
        if (info := self._infos.nearest(shot.stamp_ns)) is None:
            if self._has_info:
                self._say("no 3D pose", "no CameraInfo in the bag can be read: copy or record it again")
            return None
        geometry, shape = self._parameters.image_geometry, shot.image.shape[:2]
        try:
            camera = Camera.from_info(
                info, shape, _is_rectified(self._topic) if geometry == "auto" else geometry == "rectified"
            )
        except InputError as error:
            self._say("no 3D pose", str(error))
            return None
        if doubt := calibration_doubt(info, shape):
            self._say("check the calibration", doubt)
        return camera

    def _transform(self, shot: Shot) -> Array | None:
        """From the image's frame into the target frame."""
        try:
            return self._transforms.lookup(self._frame, shot.frame_id, shot.stamp_ns) if self._frame else np.eye(4)
        except InputError as error:
            remedy = "record /tf and /tf_static, and check the frame's name"
            self._say(
                f"no 3D box in the target_frame {self._frame}", f"{error} (first on frame {shot.number}): {remedy}"
            )
            return None

    def _depth(self, shot: Shot, snapshot: Snapshot, camera: Camera) -> Array | None:
        if (frame := self._depths.nearest(shot.stamp_ns)) is None:
            if self._depth_topic:
                raise InputError("none of its messages can be read: copy or record the bag again")
            return None
        if (gap := abs(frame.stamp_ns - shot.stamp_ns) / SECOND) > self._parameters.depth_tolerance:
            raise InputError(f"the nearest is {gap:.3f} s from the image: check the camera, or raise depth_tolerance")
        info = self._depth_infos.nearest(frame.stamp_ns)
        image = DepthImage(frame.pixels(), frame.frame_id, info, _is_rectified(self._depth_topic or ""))
        shape, boxes, lookup = shot.image.shape[:2], snapshot.surroundings(), partial(self._lookup, shot.stamp_ns)
        depth, doubt = aligned_depth(image, shape, boxes, camera, shot.frame_id, lookup)
        if doubt:
            self._say(f"the depth on {self._depth_topic} is in doubt", doubt)
        return depth

    def _lookup(self, stamp_ns: int, target: str, source: str) -> Array:
        return self._transforms.lookup(target, source, stamp_ns)

    @cached_property
    def _transforms(self) -> BagTransforms:
        return BagTransforms(self._bag)

    def _found_depth(self) -> str | None:
        try:
            return find_depth(self._bag, self._topic)
        except InputError as error:
            self._say("not using the bag's depth", str(error))
            return None

    def _named_info(self, wanted: str) -> str:
        topics = {topic.strip("/"): topic for topic in sorted(self._bag.topics_of(CAMERA_INFO))}
        if not topics:
            raise InputError(f"the bag {self._bag.path} has no CameraInfo: leave out --info-topic")
        if wanted.strip("/") not in topics:
            raise unknown("CameraInfo topic", wanted, topics.values())
        return topics[wanted.strip("/")]

    def _read_infos(self, topic: str | None) -> InStep[Any]:
        return InStep(infos(self._bag, topic) if topic else (), lambda info: from_time(info.header.stamp))

    def _say(self, problem: str, cause: str) -> None:
        if problem not in self._said:
            self._said.add(problem)
            logger.warning("%s: %s", problem, cause)


def _is_rectified(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect", topic.lower()))
