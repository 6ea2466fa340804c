"""The optional inputs, CameraInfo and depth, and the 3D poses that they give."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from contour_tracker.arrays import Array, Shape
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_tree import JUMP
from contour_tracker.geometry.transforms import frame_name
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.ros.conversion import decode, image_type
from contour_tracker.ros.images import CameraFrame
from contour_tracker.ros.log import Log
from contour_tracker.ros.subscriptions import Inbox, Inboxes, each
from contour_tracker.ros.topics import info_topic, is_rectified, transport_topic
from contour_tracker.ros.transforms import Transforms
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.checks import calibration_doubt
from contour_tracker.spatial.registration import DepthImage, aligned_depth
from contour_tracker.spatial.scene import Located, Poses
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.snapshot import Snapshot

_DEPTH_FRAMES = 8  # kept for images that come later than their depth


@dataclass(eq=False)
class _Depth:
    """`time_ns` is the time of the first image that was tracked after it came."""

    message: Any
    time_ns: int | None = None


class DepthInputs:
    """Uses what has come by the time that a frame is tracked, and waits for nothing."""

    def __init__(self, node: Node, inboxes: Inboxes, log: Log, transforms: Transforms) -> None:
        self._node, self._inboxes, self._log, self._transforms = node, inboxes, log, transforms
        self._parameters = NodeParameters()
        self._infos: deque[CameraInfo] = deque(maxlen=1)
        self._depth_infos: deque[CameraInfo] = deque(maxlen=1)
        self._depths: deque[_Depth] = deque(maxlen=_DEPTH_FRAMES)
        self._poses, self._doubted = Poses(), ""
        self._info = inboxes.add(CameraInfo, node.resolve_topic_name("camera_info"), each(self._infos.append))
        self._depth_info = inboxes.add(CameraInfo, _depth_info_topic(node), each(self._on_depth_info))
        self._depth = self._subscribe()
        self._named_rectified = is_rectified(node.resolve_topic_name("image"))

    def configure(self, parameters: NodeParameters) -> None:
        before, self._parameters = self._parameters, parameters
        self._poses.known_depth, self._poses.known_size = parameters.target_depth, parameters.target_size
        if parameters.depth_transport != before.depth_transport:
            self._inboxes.remove(self._depth)
            self._depth = self._subscribe()

    def camera(self, shape: Shape) -> Camera | None:
        """The model for an image of this size, if a usable one has come."""
        if not self._infos:
            return None
        geometry = self._parameters.image_geometry
        try:
            return Camera.from_info(
                self._infos[0], shape, self._named_rectified if geometry == "auto" else geometry == "rectified"
            )
        except InputError as error:
            self._log.warning(f"No 3D pose: {error}", "camera_info")
            return None

    def locate(self, frame: CameraFrame, snapshot: Snapshot, dt: float) -> Located:
        p, estimates = self._parameters, snapshot.estimates()
        self._poses.retain(estimates)
        for inbox in (self._info, self._depth_info, self._depth):  # a frame's own tend to come while it is tracked
            inbox.poll()
        self._date_depths(frame)
        if not (snapshot.targets and (self._depths or p.target_depth or p.target_size)):
            return Located()
        if not self._infos:
            missing = f"no CameraInfo has come on {self._info.topic}; remap camera_info"
            self._log.warning(f"No 3D pose: {missing}", "camera_info")
        if (camera := self.camera(snapshot.image.shape[:2])) is None:
            return Located()
        if (doubt := calibration_doubt(self._infos[0], snapshot.image.shape[:2])) and doubt != self._doubted:
            self._doubted = doubt
            self._log.warning(f"Check {self._info.topic}: {doubt}")
        depth = self._depth_for(frame, snapshot, camera) if self._depths else None
        located = self._poses.locate(estimates, dt, camera, depth, self._latest_transform(frame))
        for name, problem in located.problems.items():
            self._log.warning(f"Not using the depth for {name}: {problem}", "target's depth")
        return located

    def _latest_transform(self, frame: CameraFrame) -> Array | None:
        if target_frame := frame_name(self._parameters.target_frame.strip()):
            with suppress(InputError):
                return self._transforms.lookup(target_frame, frame.header.frame_id)
        return None

    def _date_depths(self, frame: CameraFrame) -> None:
        """Once time has gone back, a depth image from before could match a later image's stamp, and so it goes."""
        for depth in list(self._depths):
            if depth.time_ns is None:
                depth.time_ns = frame.time_ns
            elif depth.time_ns > frame.time_ns + JUMP:
                self._depths.remove(depth)

    def _depth_for(self, frame: CameraFrame, snapshot: Snapshot, camera: Camera) -> Array | None:
        def gap(depth: _Depth) -> float:
            """Stamps that stand still would match for ever, so then the time since the depth came counts too."""
            age = 0 if frame.time_ns == frame.stamp_ns else frame.time_ns - (depth.time_ns or frame.time_ns)
            return max(abs(from_time(depth.message.header.stamp) - frame.stamp_ns), age) / SECOND

        nearest, topic = min(reversed(self._depths), key=gap), self._depth.topic
        try:
            if gap(nearest) > self._parameters.depth_tolerance:
                raise InputError(
                    f"the nearest is {gap(nearest):.3f} s from the image: check the camera, or raise depth_tolerance"
                )
            info = self._depth_infos[0] if self._depth_infos else None
            image = DepthImage(decode(nearest.message), nearest.message.header.frame_id, info, is_rectified(topic))
            shape, boxes = snapshot.image.shape[:2], snapshot.surroundings()
            depth, doubt = aligned_depth(image, shape, boxes, camera, frame.header.frame_id, self._transforms.lookup)
        except InputError as error:
            self._log.warning(f"Not using the depth on {topic}: {error}", "depth")
            return None
        if doubt:
            where = "" if info else f" (no CameraInfo has come on {self._depth_info.topic})"
            self._log.warning(f"Check the depth on {topic}{where}: {doubt}", "doubtful depth")
        return depth

    def _on_depth_info(self, info: CameraInfo) -> None:
        self._depth_infos.append(info)
        if self._infos and info.header.frame_id != self._infos[0].header.frame_id:
            self._transforms.poll()  # so that TF has come by the time that there is a target

    def _subscribe(self) -> Inbox:
        topic = transport_topic(self._node.resolve_topic_name("depth"), self._parameters.depth_transport)
        return self._inboxes.add(image_type(topic), topic, each(lambda m: self._depths.append(_Depth(m))))


def _depth_info_topic(node: Node) -> str:
    """`depth/camera_info`, unless only `depth` has been remapped: then the one beside that."""
    topic, depth = node.resolve_topic_name("depth/camera_info"), node.resolve_topic_name("depth")
    is_plain = topic == node.resolve_topic_name("depth/camera_info", only_expand=True)
    return info_topic(depth) if is_plain and depth != node.resolve_topic_name("depth", only_expand=True) else topic
