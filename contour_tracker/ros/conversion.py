"""Between ROS messages and our own types."""

import array
import importlib
import re
from functools import cache
from typing import Any

import cv2
import numpy as np
from cv_bridge import CvBridge
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.compressed import decode_compressed
from contour_tracker.io.packets import COMPRESSED_VIDEO, FFMPEG_PACKET
from contour_tracker.io.raw import decode_raw
from contour_tracker.ros.topics import transport_of
from contour_tracker.srv import AddTarget
from contour_tracker.tracking.prompts import Polygon, Prompt
from contour_tracker.tracking.snapshot import Fields

IMAGE_TYPES = {  # by transport
    "raw": "sensor_msgs/msg/Image",
    "compressed": "sensor_msgs/msg/CompressedImage",
    "compressedDepth": "sensor_msgs/msg/CompressedImage",
    "ffmpeg": FFMPEG_PACKET,
    "foxglove": COMPRESSED_VIDEO,
}

_BRIDGE = CvBridge()


def message_type(name: str) -> Any:
    """The class with a name like sensor_msgs/msg/Image, whose package need not be one that we depend on."""
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        remedy = f"install or update ros-$ROS_DISTRO-{package.replace('_', '-')}"
        raise InputError(f"the message {name} is not installed: {remedy}") from None


def image_type(topic: str) -> Any:
    """The class that a topic's suffix stands for."""
    return message_type(IMAGE_TYPES[transport_of(topic)])


def decode(message: Image | CompressedImage) -> Array:
    """By our own decoder, since cv_bridge mishandles padded rows, YUV and 16-bit images."""
    return decode_compressed(message) if isinstance(message, CompressedImage) else decode_raw(message)


def image_message(image: Array, header: Header) -> Image:
    """A grey or BGR image as mono8 or bgr8."""
    message = _BRIDGE.cv2_to_imgmsg(image)  # passthrough, the one mode that needs no compiled code
    message.header, message.encoding = header, "mono8" if image.ndim == 2 else "bgr8"
    return message


def jpeg_message(image: Array, header: Header, quality: int = 95) -> CompressedImage:
    data = cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, quality))[1]
    return filled(CompressedImage(header=header, format="jpeg"), {"data": data})


def filled(message: Any, fields: Fields) -> Any:
    """The message, with its fields set from nested dictionaries."""
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        elif isinstance(value, list):
            kind = _item_type(message.get_fields_and_field_types()[name])
            setattr(message, name, [filled(kind(), item) for item in value])
        elif isinstance(sequence := getattr(message, name), array.array):
            sequence.frombytes(value.tobytes())  # assigning would check every element, which takes far longer
        else:
            setattr(message, name, value)
    return message


@cache
def _item_type(field_type: str) -> Any:
    """The class of the messages in a field of a type such as sequence<geometry_msgs/Point>."""
    package, name = re.findall(r"(\w+)/(\w+)", field_type)[0]
    return message_type(f"{package}/msg/{name}")


def requested_prompt(request: AddTarget.Request) -> Prompt:
    box = Box(request.box.x_offset, request.box.y_offset, request.box.width, request.box.height)
    has_mask = bool(request.mask.width or request.mask.height or len(request.mask.data))
    given = [name for name, has in (("box", any(box)), ("polygon", request.polygon.points), ("mask", has_mask)) if has]
    if len(given) != 1:
        raise InputError(f"give exactly one of box, polygon and mask; the request has {' and '.join(given) or 'none'}")
    if has_mask:
        return decode_raw(request.mask)
    return box if any(box) else Polygon(np.array([(point.x, point.y) for point in request.polygon.points]))
