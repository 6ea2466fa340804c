"""The node's optional inputs: CameraInfo, depth and TF."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_tree import JUMP
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.ros.conversion import decode, image_type
from contour_tracker.ros.subscriptions import Inbox, Inboxes, each
from contour_tracker.ros.topics import info_topic, is_rectified, transport_topic
from contour_tracker.ros.transforms import Transforms
from contour_tracker.spatial.registration import DepthImage
from contour_tracker.spatial.sensors import Calibration, ImageHeader

_DEPTH_FRAMES = 8  # kept for images that come later than their depth
_DEPTH_QUEUE = 60  # so that an image's own depth is still there after a slow frame


@dataclass(eq=False)
class _Depth:
    """`time_ns` is the time of the first image that was tracked after it came."""

    message: Any
    time_ns: int | None = None

    @property
    def stamp_ns(self) -> int:
        return from_time(self.message.header.stamp)


class LiveSensors:
    """The localiser's `Sensors` in the node. They give what has come so far, and wait for nothing."""

    def __init__(self, node: Node, inboxes: Inboxes) -> None:
        self.transforms = Transforms(node, inboxes)
        self._node, self._inboxes, self._transport = node, inboxes, "raw"
        self._infos: deque[CameraInfo] = deque(maxlen=1)
        self._depth_infos: deque[CameraInfo] = deque(maxlen=1)
        self._depths: list[_Depth] = []
        self._stamp_ns = 0  # of the image that is being tracked
        self._info = inboxes.add(CameraInfo, node.resolve_topic_name("camera_info"), each(self._infos.append))
        self._depth_info = inboxes.add(CameraInfo, _depth_info_topic(node), each(self._on_depth_info))
        self._depth = self._subscribe()
        self._is_named_rectified = is_rectified(node.resolve_topic_name("image"))

    @property
    def depth_source(self) -> str:
        return self._depth.topic

    @property
    def why_no_depth(self) -> str:
        return "" if self._depths else f"none has come on {self._depth.topic}: remap depth"

    def listen(self, depth_transport: str) -> None:
        if depth_transport != self._transport:
            self._inboxes.remove(self._depth)
            self._transport = depth_transport
            self._depth = self._subscribe()

    def expect(self, header: ImageHeader) -> None:
        """Keeps this image's depth, however many more come before the image has been tracked."""
        self._stamp_ns = header.stamp_ns

    def poll(self, header: ImageHeader) -> None:
        """Takes in what came while this image was tracked, which tends to include its own depth."""
        for inbox in (self._info, self._depth_info, self._depth):
            inbox.poll()
        for depth in list(self._depths):
            if depth.time_ns is None:
                depth.time_ns = header.time_ns
            elif depth.time_ns > header.time_ns + JUMP:  # time has gone back, and its stamp could match a later image's
                self._depths.remove(depth)

    def calibration(self, header: ImageHeader) -> Calibration:
        if not self._infos:
            raise InputError(f"no CameraInfo has come on {self._info.topic}; remap camera_info")
        return Calibration(self._infos[0], self._info.topic, self._is_named_rectified)

    def depth(self, header: ImageHeader) -> tuple[DepthImage, float]:
        def gap(depth: _Depth) -> float:
            """Stamps that stand still would match for ever, so then the time since the depth came counts too."""
            age = 0 if header.time_ns == header.stamp_ns else header.time_ns - (depth.time_ns or header.time_ns)
            return max(abs(depth.stamp_ns - header.stamp_ns), age) / SECOND

        nearest, info = min(reversed(self._depths), key=gap), next(iter(self._depth_infos), None)
        pixels, frame_id = decode(nearest.message), nearest.message.header.frame_id
        why_no_info = "" if info else f"no CameraInfo has come on {self._depth_info.topic}"
        return DepthImage(pixels, frame_id, info, is_rectified(self._depth.topic), why_no_info), gap(nearest)

    def lookup(self, target: str, source: str, stamp_ns: int) -> Array:
        return self.transforms.lookup(target, source, stamp_ns)

    def _on_depth(self, message: Any) -> None:
        self._depths.append(_Depth(message))
        if len(self._depths) > _DEPTH_FRAMES:
            own = min(reversed(self._depths), key=lambda depth: abs(depth.stamp_ns - self._stamp_ns))
            self._depths.remove(next(depth for depth in self._depths if depth is not own))

    def _on_depth_info(self, info: CameraInfo) -> None:
        self._depth_infos.append(info)
        if self._infos and info.header.frame_id != self._infos[0].header.frame_id:
            self.transforms.poll()  # so that TF has come by the time that there is a target

    def _subscribe(self) -> Inbox:
        topic = transport_topic(self._node.resolve_topic_name("depth"), self._transport)
        return self._inboxes.add(image_type(topic), topic, each(self._on_depth), queue=_DEPTH_QUEUE)


def _depth_info_topic(node: Node) -> str:
    """`depth/camera_info`, unless only `depth` has been remapped: then the one beside that."""
    topic, depth = node.resolve_topic_name("depth/camera_info"), node.resolve_topic_name("depth")
    is_plain = topic == node.resolve_topic_name("depth/camera_info", only_expand=True)
    return info_topic(depth) if is_plain and depth != node.resolve_topic_name("depth", only_expand=True) else topic
