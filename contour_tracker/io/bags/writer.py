"""Writes ROS 2 bags in MCAP, with the definitions of our messages inside so that any viewer opens them."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from contour_tracker.arrays import Image
from contour_tracker.io.stamps import to_time

# The files in msg/, which a pip install does not have. A test holds the two together.
DEFINITIONS = {
    "Contour": "float32[] x; float32[] y; float32[] sigma; bool hole",
    "Mask": "sensor_msgs/RegionOfInterest roi; uint8[] probability",
    "ObjectPose": "float64 x; float64 y; float64 theta; float64 major_axis; float64 minor_axis; float64 area; "
    "float64 vx; float64 vy; float64 omega; float64[9] covariance; "
    "bool has_3d; geometry_msgs/PoseWithCovariance pose_3d",
    "TrackedObject": "uint8 TRACKING=0; uint8 OCCLUDED=1; uint8 LOST=2; string id; uint8 label; uint8 state; "
    "float32 confidence; Contour[] contours; Mask mask; ObjectPose pose",
    "TrackedObjectArray": "std_msgs/Header header; uint32 image_width; uint32 image_height; TrackedObject[] objects",
}
_VISION_MSGS = {
    "ObjectHypothesis": "string class_id; float64 score",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose",
    "Point2D": "float64 x; float64 y",
    "Pose2D": "Point2D position; float64 theta",
    "BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
    "Detection2D": "std_msgs/Header header; ObjectHypothesisWithPose[] results; BoundingBox2D bbox; string id",
    "Detection2DArray": "std_msgs/Header header; Detection2D[] detections",
    "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    "Detection3D": "std_msgs/Header header; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; string id",
    "Detection3DArray": "std_msgs/Header header; Detection3D[] detections",
}


def header_fields(stamp_ns: int, frame_id: str) -> dict[str, Any]:
    return {"stamp": to_time(stamp_ns), "frame_id": frame_id}


class BagWriter:
    """A new bag folder. Messages are given as nested dictionaries, and a field that is left out is zero."""

    def __init__(self, folder: Path) -> None:
        self._types = get_typestore(Stores.ROS2_HUMBLE)
        for package, definitions in (("contour_tracker", DEFINITIONS), ("vision_msgs", _VISION_MSGS)):
            for name, fields in definitions.items():
                self._types.register(get_types_from_msg(fields.replace("; ", "\n"), f"{package}/msg/{name}"))
        self._connections: dict[str, Any] = {}
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._writer.open()

    def write(self, topic: str, message_type: str, stamp_ns: int, frame_id: str, fields: dict[str, Any]) -> None:
        """Writes a message that has a header, logged at its own stamp."""
        self.write_fields(topic, message_type, stamp_ns, {"header": header_fields(stamp_ns, frame_id), **fields})

    def write_fields(self, topic: str, message_type: str, stamp_ns: int, fields: dict[str, Any]) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, message_type, typestore=self._types)
        message = self._build(message_type, fields)
        self._writer.write(self._connections[topic], max(stamp_ns, 0), self._types.serialize_cdr(message, message_type))

    def write_image(self, topic: str, image: Image, stamp_ns: int, frame_id: str) -> None:
        fields = {
            "height": image.shape[0],
            "width": image.shape[1],
            "encoding": "mono8" if image.ndim == 2 else "bgr8",
            "is_bigendian": 0,
            "step": image[0].size,
            "data": image.ravel(),
        }
        self.write(topic, "sensor_msgs/msg/Image", stamp_ns, frame_id, fields)

    def write_jpeg(self, topic: str, image: Image, stamp_ns: int, frame_id: str) -> None:
        fields = {"format": "jpeg", "data": np.ravel(cv2.imencode(".jpg", image)[1])}
        self.write(topic, "sensor_msgs/msg/CompressedImage", stamp_ns, frame_id, fields)

    def close(self) -> None:
        self._writer.close()

    def _build(self, message_type: str, fields: dict[str, Any]) -> Any:
        values = dict(fields)
        for name, (kind, detail) in self._types.fielddefs[message_type][1]:
            if kind == Nodetype.NAME:
                values[name] = self._build(detail, fields.get(name, {}))
            elif kind == Nodetype.BASE:
                values.setdefault(name, "" if detail[0] == "string" else 0)
            elif detail[0][0] == Nodetype.NAME:
                values[name] = [self._build(detail[0][1], item) for item in fields.get(name, ())]
            elif name not in values:
                values[name] = np.zeros(detail[1], detail[0][1][0])
        return self._types.types[message_type](**values)
