"""The optional inputs, CameraInfo and depth, and the 3D poses that they give."""

import re
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from contour_tracker.arrays import Array, Shape
from contour_tracker.errors import InputError
from contour_tracker.geometry.camera import Camera
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.ros.conversion import decode, image_type
from contour_tracker.ros.subscriptions import MatchedSubscription
from contour_tracker.ros.topics import transport_topic
from contour_tracker.targets.settings import NodeParameters
from contour_tracker.targets.snapshot import Snapshot
from contour_tracker.targets.spatial import Locator, SpatialPose, check_depth

_DEPTH_FRAMES = 8  # kept for images that come later than their depth


class DepthInputs:
    """Uses what has come by the time that a frame is tracked, and waits for nothing."""

    def __init__(self, node: Node, warn: Callable[[str, str], None], parameters: NodeParameters) -> None:
        self._node, self._warn, self._parameters = node, warn, parameters
        self._infos: deque[CameraInfo] = deque(maxlen=1)
        self._depths: deque[Any] = deque(maxlen=_DEPTH_FRAMES)
        self._locators: dict[str, Locator] = {}
        self._info = MatchedSubscription(node, CameraInfo, node.resolve_topic_name("camera_info"), self._infos.extend)
        self._depth = self._subscribe()
        self._named_rectified = bool(re.search(r"(?<![a-z])rect", node.resolve_topic_name("image").lower()))

    def configure(self, parameters: NodeParameters) -> None:
        before, self._parameters = self._parameters, parameters
        if parameters.depth_transport != before.depth_transport:
            self._depth.close()
            self._depth = self._subscribe()

    def match(self) -> None:
        self._info.match()
        self._depth.match()

    def locate(self, snapshot: Snapshot, stamp_ns: int, dt: float) -> tuple[Camera | None, dict[str, SpatialPose]]:
        """The camera, and the poses by id of the targets that have one."""
        self._locators = {target.id: self._locators.get(target.id) or Locator() for target in snapshot.targets}
        self._info.poll()
        p, shape = self._parameters, snapshot.image.shape[:2]
        if not self._infos and snapshot.targets and (self._depths or p.target_depth or p.target_size):
            self._warn("camera_info", f"No 3D pose: no CameraInfo has come on {self._info.topic}; remap camera_info")
        if not (self._infos and snapshot.targets):
            return None, {}
        self._depth.poll()  # a frame's own depth tends to come while it is being tracked
        if not (self._depths or p.target_depth or p.target_size):
            return None, {}
        try:
            rectified = self._named_rectified if p.image_geometry == "auto" else p.image_geometry == "rectified"
            camera = Camera.from_info(self._infos[0], shape, rectified)
        except InputError as error:
            self._warn("camera_info", f"No 3D pose: {error}")
            return None, {}
        depth = self._depth_at(stamp_ns, shape)
        poses = {
            name: self._locators[name].locate(estimate, dt, camera, depth, p.target_depth, p.target_size)
            for name, _, estimate in snapshot.targets
        }
        return camera, {name: pose for name, pose in poses.items() if pose}

    def _depth_at(self, stamp_ns: int, shape: Shape) -> Array | None:
        if not self._depths:
            return None
        nearest = min(reversed(self._depths), key=lambda message: abs(from_time(message.header.stamp) - stamp_ns))
        try:
            if (gap := abs(from_time(nearest.header.stamp) - stamp_ns) / SECOND) > self._parameters.depth_tolerance:
                raise InputError(
                    f"the nearest is {gap:.3f} s from the image: check the camera, or raise depth_tolerance"
                )
            depth = decode(nearest)
            check_depth(depth, shape)
        except InputError as error:
            self._warn("depth", f"Not using the depth on {self._depth.topic}: {error}")
            return None
        return depth

    def _subscribe(self) -> MatchedSubscription:
        topic = transport_topic(self._node.resolve_topic_name("depth"), self._parameters.depth_transport)
        return MatchedSubscription(self._node, image_type(topic), topic, self._depths.extend)
