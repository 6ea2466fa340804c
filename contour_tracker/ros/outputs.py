"""The topics that the node publishes for each frame."""

from collections.abc import Callable, Mapping
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from contour_tracker.errors import InputError
from contour_tracker.msg import TrackedObjectArray
from contour_tracker.ros.conversion import filled, image_message, jpeg_message, message_type
from contour_tracker.ros.log import Log
from contour_tracker.spatial.localiser import Placed
from contour_tracker.tracking import messages
from contour_tracker.tracking.snapshot import Snapshot

_JPEG_QUALITY = 80


class Outputs:
    """Builds a message only if somebody reads it.

    Attributes:
        pose_target: The id that `~/pose` follows, or empty for the oldest target.
        classes: Gives the targets' classes by id.
    """

    def __init__(self, node: Node, log: Log) -> None:
        self.pose_target = ""
        self.classes: Callable[[], Mapping[str, str]] = dict
        self._frame_prefix = node.get_fully_qualified_name().lstrip("/")
        self._objects = node.create_publisher(TrackedObjectArray, "~/objects", 10)
        self._pose = node.create_publisher(PoseStamped, "~/pose", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._labels = node.create_publisher(Image, "~/labels", 5)
        self._points = node.create_publisher(PointCloud2, "~/points", 5)
        self._models = node.create_publisher(PointCloud2, "~/models", 5)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 5)
        self._overlay = node.create_publisher(Image, "~/overlay", 5)
        self._jpeg = node.create_publisher(CompressedImage, f"{self._overlay.topic_name}/compressed", 5)
        self._detections: Any = None
        self._boxes: Any = None
        try:
            flat, solid = (message_type(f"vision_msgs/msg/Detection{n}DArray") for n in (2, 3))
            self._detections = node.create_publisher(flat, "~/detections", 10)
            self._boxes = node.create_publisher(solid, "~/detections_3d", 10)
        except InputError as error:
            log.warning(f"No ~/detections are published, since {error}")

    def wants_boxes(self) -> bool:
        return any(publisher and publisher.get_subscription_count() for publisher in (self._boxes, self._markers))

    def publish_objects(self, header: Header, snapshot: Snapshot) -> None:
        if self._objects.get_subscription_count():
            self._objects.publish(filled(TrackedObjectArray(header=header), snapshot.message_fields()))
        if self._detections and self._detections.get_subscription_count():
            detections = messages.detections_2d(header, snapshot, self.classes())
            self._detections.publish(filled(self._detections.msg_type(), detections))

    def publish_poses(self, header: Header, snapshot: Snapshot, placed: Placed) -> None:
        """The messages in the target frame, which the header names."""
        pose = messages.followed_pose(header, snapshot, placed, self.pose_target)
        if pose and self._pose.get_subscription_count():
            self._pose.publish(filled(PoseStamped(), pose))
        if placed.poses and header.frame_id and self._tf.get_subscription_count():
            links = messages.target_links(header, placed, self._frame_prefix)
            self._tf.publish(filled(TFMessage(), {"transforms": links}))
        if self._boxes and self._boxes.get_subscription_count():
            boxes = messages.detections_3d(header, snapshot, placed, self.classes())
            self._boxes.publish(filled(self._boxes.msg_type(), boxes))
        if self._markers.get_subscription_count():
            self._markers.publish(filled(MarkerArray(), messages.markers(header, snapshot, placed)))
        if self._models.get_subscription_count():
            self._models.publish(filled(PointCloud2(), messages.models(header, snapshot, placed)))

    def publish_pixels(self, header: Header, snapshot: Snapshot) -> None:
        """The large messages, which go last."""
        if self._labels.get_subscription_count():
            self._labels.publish(image_message(snapshot.labels(), header))
        if self._points.get_subscription_count():
            self._points.publish(filled(PointCloud2(), messages.cloud(header, snapshot)))
        raw, compressed = self._overlay.get_subscription_count(), self._jpeg.get_subscription_count()
        if raw or compressed:
            overlay = snapshot.overlay()
            if raw:
                self._overlay.publish(image_message(overlay, header))
            if compressed:
                self._jpeg.publish(jpeg_message(overlay, header, _JPEG_QUALITY))
