"""The 3D poses that the node would give, from a bag's depth and CameraInfo."""

import logging
import re
from functools import cached_property
from typing import Any

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.transforms import FixedFrames
from contour_tracker.io.bags.depth import InStep, find_depth, find_info, fixed_frames, infos
from contour_tracker.io.bags.images import ImageTopic
from contour_tracker.io.bags.messages import CAMERA_INFO
from contour_tracker.io.recordings import BagTopic, Shot
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.pose import Locator, SpatialPose
from contour_tracker.spatial.registration import DepthImage, aligned_depth
from contour_tracker.targets.settings import NodeParameters
from contour_tracker.targets.snapshot import Snapshot

logger = logging.getLogger(__name__)


class Replay3d:
    """Topics that are not named are found. What stands in the way of a pose is warned of once, and stops nothing."""

    def __init__(self, images: BagTopic, parameters: NodeParameters, depth: str | None, info: str | None) -> None:
        self._bag, self._parameters, self._topic = images.bag, parameters, images.topic
        self._said: set[str] = set()
        self._locators: dict[str, Locator] = {}
        self._depth_topic = self._bag.choose_topic(depth) if depth else self._found_depth()
        wanted = self._depth_topic or parameters.target_depth or parameters.target_size
        info = self._named_info(info) if info else find_info(self._bag, self._topic) if wanted else None
        if wanted and not info:
            self._say("no 3D pose", f"the bag has no CameraInfo for {self._topic}: name one with --info-topic")
        self._infos = self._read_infos(info if wanted else None)
        depth = self._depth_topic if info else None
        frames = ImageTopic(self._bag, depth, quiet=True) if depth else ()
        self._depths = InStep((frame for frame in frames if frame.stamp_ns), lambda frame: frame.stamp_ns)
        self._depth_infos = self._read_infos(depth and find_info(self._bag, depth))

    def locate(self, shot: Shot, snapshot: Snapshot, dt: float) -> dict[str, SpatialPose]:
        """The poses by id, in the image's frame, of the targets that have one. Call it for each frame in turn."""
        if (info := self._infos.nearest(shot.stamp_ns)) is None:
            return {}
        p = self._parameters
        try:
            rectified = _is_rectified(self._topic) if p.image_geometry == "auto" else p.image_geometry == "rectified"
            camera = Camera.from_info(info, shot.image.shape[:2], rectified)
        except InputError as error:
            self._say("no 3D pose", str(error))
            return {}
        try:
            depth = self._depth(shot, snapshot, camera)
        except InputError as error:
            self._say(f"not using the depth on {self._depth_topic}", f"{error} (first on frame {shot.number})")
            depth = None
        poses = {
            name: self._locators.setdefault(name, Locator()).locate(
                estimate, dt, camera, depth, p.target_depth, p.target_size
            )
            for name, _, estimate in snapshot.targets
        }
        return {name: pose for name, pose in poses.items() if pose}

    def _depth(self, shot: Shot, snapshot: Snapshot, camera: Camera) -> Array | None:
        if (frame := self._depths.nearest(shot.stamp_ns)) is None:
            return None
        if (gap := abs(frame.stamp_ns - shot.stamp_ns) / SECOND) > self._parameters.depth_tolerance:
            raise InputError(f"the nearest is {gap:.3f} s from the image: check the camera, or raise depth_tolerance")
        info = self._depth_infos.nearest(frame.stamp_ns)
        image = DepthImage(frame.pixels(), frame.frame_id, info, _is_rectified(self._depth_topic or ""))
        shape, boxes = snapshot.image.shape[:2], [target.estimate.roi for target in snapshot.targets]
        depth, doubt = aligned_depth(
            image, shape, boxes, camera, shot.frame_id, lambda *ends: self._frames.lookup(*ends)
        )
        if doubt:
            self._say(f"the depth on {self._depth_topic} is in doubt", doubt)
        return depth

    @cached_property
    def _frames(self) -> FixedFrames:
        return fixed_frames(self._bag)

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
