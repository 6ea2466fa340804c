"""Deserialises the types of message that we read. They are alike in all distributions, so no bag need define them."""

from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from contour_tracker.errors import InputError
from contour_tracker.io.bags.salvage import Record, unzip_message
from contour_tracker.io.packets import COMPRESSED_VIDEO, FFMPEG_PACKET

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
IMAGE_TYPES = (IMAGE, COMPRESSED_IMAGE, FFMPEG_PACKET, COMPRESSED_VIDEO)
CAMERA_INFO, TRANSFORMS = "sensor_msgs/msg/CameraInfo", "tf2_msgs/msg/TFMessage"

_ADDED = {
    "cdr": {
        FFMPEG_PACKET: "std_msgs/Header header; int32 width; int32 height; string encoding; uint64 pts; uint8 flags; "
        "bool is_bigendian; uint8[] data",
        COMPRESSED_VIDEO: "builtin_interfaces/Time timestamp; string frame_id; uint8[] data; string format",
    },
    "ros1": {
        FFMPEG_PACKET: "std_msgs/Header header; uint8[] data; int32 img_width; int32 img_height; string encoding; "
        "uint64 pts; uint8 flags",
        COMPRESSED_VIDEO: "time timestamp; string frame_id; uint8[] data; string format",
        TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
    },
}
ENCODINGS = tuple(_ADDED)


def deserialise(record: Record) -> Any:
    """Bytes after the last field are passed over: the RealSense SDK adds one to Image, and some middleware pads."""
    store = _store(record.encoding)
    definition = store.get_msgdef(record.message_type)
    try:
        if record.encoding == "ros1":
            return definition.deserialize_ros1(record.data, 0, definition.cls, store)[0]
        data = memoryview(unzip_message(record.data))
        read = {0: definition.deserialize_cdr_be, 1: definition.deserialize_cdr_le}[int.from_bytes(data[:2], "big")]
        return read(data[4:], 0, definition.cls, store)[0]
    except InputError:
        raise
    except Exception:  # whatever the generated code runs into
        raise InputError(
            f"the message is damaged, or is no {record.message_type}: copy or record the bag again"
        ) from None


@cache
def _store(encoding: str) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE)
    for name, fields in _ADDED[encoding].items():
        store.register(get_types_from_msg(fields.replace("; ", "\n"), name))
    return store
