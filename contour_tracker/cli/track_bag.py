"""The bag of `contour-tracker track --bag`: the messages that the node would publish."""

from collections.abc import Mapping
from pathlib import Path

from scipy.spatial.transform import Rotation

from contour_tracker.io.bags.messages import TRANSFORMS
from contour_tracker.io.bags.writer import BagWriter, header_fields
from contour_tracker.io.recordings import Shot
from contour_tracker.spatial.localiser import Placed
from contour_tracker.tracking import messages
from contour_tracker.tracking.snapshot import Fields, Snapshot

_NODE = "contour_tracker"


class TrackBag:
    """`classes` has the objects' classes by id, and `pose_target` is the node's parameter."""

    def __init__(self, folder: Path, classes: Mapping[str, str], pose_target: str = "") -> None:
        self._bag, self._classes, self._pose_target = BagWriter(folder), classes, pose_target

    def write(self, shot: Shot, snapshot: Snapshot) -> None:
        header = (shot.stamp_ns, shot.frame_id)
        self._bag.write(f"/{_NODE}/objects", f"{_NODE}/msg/TrackedObjectArray", *header, snapshot.message_fields())
        self._bag.write_image(f"/{_NODE}/labels", snapshot.labels(), *header)
        self._bag.write_jpeg(f"/{_NODE}/overlay/compressed", snapshot.overlay(), *header)
        detections = messages.detections_2d(header_fields(*header), snapshot, self._classes)
        self._bag.write_fields(f"/{_NODE}/detections", "vision_msgs/msg/Detection2DArray", shot.stamp_ns, detections)
        if snapshot.placed:
            for (topic, kind), fields in self._in_space(shot, snapshot, snapshot.placed).items():
                if fields:
                    self._bag.write_fields(topic, kind, shot.stamp_ns, fields)

    def close(self) -> None:
        self._bag.close()

    def _in_space(self, shot: Shot, snapshot: Snapshot, placed: Placed) -> dict[tuple[str, str], Fields | None]:
        """/tf also gets the links from the camera to the target frame, so that a viewer can place the points."""
        optical, header = (header_fields(shot.stamp_ns, frame) for frame in (shot.frame_id, placed.frame_id))
        links = messages.target_links(header, placed, _NODE) if placed.frame_id else []
        for parent, child, transform in placed.links:
            quaternion = Rotation.from_matrix(transform[:3, :3]).as_quat()
            links.append(messages.link(header_fields(shot.stamp_ns, parent), child, transform[:3, 3], quaternion))
        pose = messages.followed_pose(header, snapshot, placed, self._pose_target)
        models = messages.models(header, snapshot, placed)
        boxes = messages.detections_3d(header, snapshot, placed, self._classes)
        return {
            ("/tf", TRANSFORMS): {"transforms": links} if links else None,
            (f"/{_NODE}/pose", "geometry_msgs/msg/PoseStamped"): pose,
            (f"/{_NODE}/detections_3d", "vision_msgs/msg/Detection3DArray"): boxes,
            (f"/{_NODE}/markers", "visualization_msgs/msg/MarkerArray"): messages.markers(header, snapshot, placed),
            (f"/{_NODE}/points", "sensor_msgs/msg/PointCloud2"): messages.cloud(optical, snapshot),
            (f"/{_NODE}/models", "sensor_msgs/msg/PointCloud2"): models if models["width"] else None,
        }
