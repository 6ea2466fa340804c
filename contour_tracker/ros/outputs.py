"""The topics that the node publishes for each frame."""

from collections.abc import Mapping

from geometry_msgs.msg import PoseStamped, TransformStamped
from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from contour_tracker.geometry.camera import Camera
from contour_tracker.msg import TrackedObjectArray
from contour_tracker.ros.conversion import filled, image_message
from contour_tracker.ros.markers import marker_array
from contour_tracker.targets.snapshot import Snapshot, pose_fields
from contour_tracker.targets.spatial import SpatialPose


class Outputs:
    """Builds a message only if somebody reads it. The quick ones go first."""

    def __init__(self, node: Node) -> None:
        self._frame_prefix = node.get_fully_qualified_name().lstrip("/")
        self._objects = node.create_publisher(TrackedObjectArray, "~/objects", 10)
        self._pose = node.create_publisher(PoseStamped, "~/pose", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._labels = node.create_publisher(Image, "~/labels", 5)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 5)
        self._overlay = node.create_publisher(Image, "~/overlay", 5)

    def publish(
        self, header: Header, snapshot: Snapshot, camera: Camera | None, poses: Mapping[str, SpatialPose]
    ) -> None:
        if self._objects.get_subscription_count():
            self._objects.publish(filled(TrackedObjectArray(header=header), snapshot.message_fields(poses)))
        # Always the oldest target's pose, or none: a robot that follows it must never be handed another object.
        if snapshot.targets and (pose := poses.get(snapshot.targets[0].id)) and self._pose.get_subscription_count():
            self._pose.publish(filled(PoseStamped(header=header), {"pose": pose_fields(pose)}))
        if poses and header.frame_id and self._tf.get_subscription_count():
            self._tf.publish(TFMessage(transforms=[self._transform(header, *item) for item in poses.items()]))
        if self._labels.get_subscription_count():
            self._labels.publish(image_message(snapshot.labels(), header))
        if self._markers.get_subscription_count():
            self._markers.publish(marker_array(header, snapshot, camera, poses))
        if self._overlay.get_subscription_count():
            self._overlay.publish(image_message(snapshot.overlay(), header))

    def _transform(self, header: Header, name: str, pose: SpatialPose) -> TransformStamped:
        fields = pose_fields(pose)
        message = TransformStamped(header=header, child_frame_id=f"{self._frame_prefix}/{name}")
        return filled(message, {"transform": {"translation": fields["position"], "rotation": fields["orientation"]}})
