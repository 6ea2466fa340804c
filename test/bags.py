"""Writes bags of any messages, given as nested dictionaries. Fields that are left out are zero or empty."""

from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

IMAGE = "sensor_msgs/msg/Image"
START, TENTH = 1_700_000_000 * 10**9, 10**8

UPSTREAM = {
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": {
        "cdr": "std_msgs/Header header,int32 width,int32 height,string encoding,uint64 pts,uint8 flags,"
        "bool is_bigendian,uint8[] data",
        "ros1": "Header header,uint8[] data,int32 img_width,int32 img_height,string encoding,uint64 pts,uint8 flags",
    },
    "foxglove_msgs/msg/CompressedVideo": {
        "cdr": "builtin_interfaces/Time timestamp,string frame_id,uint8[] data,string format",
        "ros1": "time timestamp,string frame_id,uint8[] data,string format",
    },
    "tf2_msgs/msg/TFMessage": {"ros1": "geometry_msgs/TransformStamped[] transforms"},
}


@cache
def store(encoding):
    types = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_JAZZY)
    for name, definitions in UPSTREAM.items():
        if encoding in definitions:
            types.register(get_types_from_msg(definitions[encoding].replace(",", "\n"), name))
    return types


def header(stamp_ns, frame_id="eye"):
    return {"stamp": {"sec": stamp_ns // 10**9, "nanosec": stamp_ns % 10**9}, "frame_id": frame_id}


def image(pixels, stamp_ns, encoding="bgr8", frame_id="eye"):
    data = np.frombuffer(pixels.tobytes(), np.uint8)
    size = {"height": len(pixels), "width": pixels.shape[1], "step": len(data) // len(pixels)}
    return {"header": header(stamp_ns, frame_id), "encoding": encoding, "data": data, **size}


def built(types, kind, fields):
    values = {}
    for name, (node, detail) in types.fielddefs[kind][1]:
        value = fields.get(name.lower())  # ROS 1 writes a camera's matrices in capitals
        if node == Nodetype.NAME:
            values[name] = built(types, detail, value or {})
        elif node == Nodetype.BASE:
            values[name] = value or ("" if detail[0] == "string" else 0)
        elif detail[0][0] == Nodetype.NAME:
            values[name] = [built(types, detail[0][1], item) for item in value or []]
        else:
            values[name] = np.ravel(np.zeros(detail[1]) if value is None else value).astype(detail[0][1][0])
    return types.types[kind](**values)


def serialised(kind, fields, encoding="cdr"):
    types = store(encoding)
    return bytes(
        (types.serialize_ros1 if encoding == "ros1" else types.serialize_cdr)(built(types, kind, fields), kind)
    )


def write_bag(path, messages, storage="mcap", tail=b""):
    """Each message is its topic, type, time of recording and fields. `tail` follows each one's last field."""
    if storage == "ros1":
        writer, encoding = rosbag1.Writer(path), "ros1"
    else:
        writer, encoding = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]), "cdr"
    with writer:
        topics = dict.fromkeys(message[:2] for message in messages)
        connections = {key: writer.add_connection(*key, typestore=store(encoding)) for key in topics}
        for topic, kind, time_ns, fields in sorted(messages, key=lambda message: message[2]):
            writer.write(connections[topic, kind], time_ns, serialised(kind, fields, encoding) + tail)
    return path
