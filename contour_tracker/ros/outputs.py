"""The topics that the node publishes for each frame."""

from collections.abc import Mapping

from geometry_msgs.msg import PoseStamped, TransformStamped
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from contour_tracker.arrays import Array
from contour_tracker.msg import TrackedObjectArray
from contour_tracker.ros.conversion import filled, image_message, jpeg_message
from contour_tracker.ros.depth import Located
from contour_tracker.ros.markers import marker_array
from contour_tracker.ros.points import cloud_message
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.targets.snapshot import Snapshot, pose_fields

_JPEG_QUALITY = 80


class Outputs:
    """Builds a message only if somebody reads it."""

    def __init__(self, node: Node) -> None:
        self._frame_prefix = node.get_fully_qualified_name().lstrip("/")
        self._objects = node.create_publisher(TrackedObjectArray, "~/objects", 10)
        self._pose = node.create_publisher(PoseStamped, "~/pose", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._labels = node.create_publisher(Image, "~/labels", 5)
        self._points = node.create_publisher(PointCloud2, "~/points", 5)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 5)
        self._overlay = node.create_publisher(Image, "~/overlay", 5)
        self._jpeg = node.create_publisher(CompressedImage, f"{self._overlay.topic_name}/compressed", 5)

    def publish_objects(self, header: Header, snapshot: Snapshot, poses: Mapping[str, SpatialPose]) -> None:
        if self._objects.get_subscription_count():
            self._objects.publish(filled(TrackedObjectArray(header=header), snapshot.message_fields(poses)))

    def publish_poses(self, header: Header, snapshot: Snapshot, located: Located, transform: Array) -> None:
        """`transform` leads from the image's frame into the header's."""
        # Always the oldest target's pose, or none: a robot that follows it must never be handed another object.
        first = located.poses.get(snapshot.targets[0].id) if snapshot.targets else None
        if first and self._pose.get_subscription_count():
            self._pose.publish(filled(PoseStamped(header=header), {"pose": pose_fields(first.transformed(transform))}))
        if located.poses and header.frame_id and self._tf.get_subscription_count():
            links = [self._link(header, name, pose.transformed(transform)) for name, pose in located.poses.items()]
            self._tf.publish(TFMessage(transforms=links))
        if self._markers.get_subscription_count():
            self._markers.publish(marker_array(header, snapshot, located, transform))

    def publish_pixels(self, header: Header, snapshot: Snapshot, located: Located) -> None:
        """The large messages, which go last."""
        if self._labels.get_subscription_count():
            self._labels.publish(image_message(snapshot.labels(), header))
        if self._points.get_subscription_count():
            self._points.publish(cloud_message(header, snapshot, located))
        raw, compressed = self._overlay.get_subscription_count(), self._jpeg.get_subscription_count()
        if raw or compressed:
            overlay = snapshot.overlay()
            if raw:
                self._overlay.publish(image_message(overlay, header))
            if compressed:
                self._jpeg.publish(jpeg_message(overlay, header, _JPEG_QUALITY))

    def _link(self, header: Header, name: str, pose: SpatialPose) -> TransformStamped:
        fields = pose_fields(pose)
        message = TransformStamped(header=header, child_frame_id=f"{self._frame_prefix}/{name}")
        return filled(message, {"transform": {"translation": fields["position"], "rotation": fields["orientation"]}})
