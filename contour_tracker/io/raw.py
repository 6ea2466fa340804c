"""Decodes sensor_msgs/Image, from rclpy or from a bag."""

import re
from typing import Any

import cv2
import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import check_size

_NAMED = {  # channels, and the conversion to BGR
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
}
_PACKED_YUV = {
    "yuv422": cv2.COLOR_YUV2BGR_UYVY,
    "uyvy": cv2.COLOR_YUV2BGR_UYVY,
    "yuv422_yuy2": cv2.COLOR_YUV2BGR_YUY2,
    "yuyv": cv2.COLOR_YUV2BGR_YUY2,
}
_PLANAR_YUV = {"nv12": cv2.COLOR_YUV2BGR_NV12, "nv21": cv2.COLOR_YUV2BGR_NV21}
# ROS names a Bayer pattern by its first two rows; OpenCV by the second and third pixels of its second row.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_NUMBER_TYPES = {"8u": "u1", "8s": "i1", "16u": "u2", "16s": "i2", "32s": "i4", "32f": "f4", "64f": "f8"}


def decode_raw(message: Any) -> Array:
    """The pixels of an Image: grey or BGR, at the message's own depth."""
    encoding = message.encoding.strip().lower()
    check_size(message.width, message.height)
    if match := re.fullmatch(r"(mono|bgra?|rgba?)(8|16)", encoding):
        channels, conversion = _NAMED[match[1]]
        pixels = _samples(message, _NUMBER_TYPES[match[2] + "u"], channels)
        if conversion is not None and message.width * message.height == 1:  # OpenCV 4.5 refuses a single pixel
            return cv2.cvtColor(pixels.repeat(2, axis=1), conversion)[:, :1]
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)
    if match := re.fullmatch(rf"({'|'.join(_NUMBER_TYPES)})(?:c([134])?)?", encoding):
        pixels = _samples(message, _NUMBER_TYPES[match[1]], int(match[2] or 1))
        return pixels if pixels.ndim == 2 else pixels[..., :3]
    if match := re.fullmatch(r"bayer_\w{4}(8|16)", encoding):
        return demosaic(_samples(message, _NUMBER_TYPES[match[1] + "u"], 1), encoding)
    if encoding in _PACKED_YUV or encoding in _PLANAR_YUV:
        return _decode_yuv(message, encoding)
    known = "mono, bgr, rgb, bgra, rgba or bayer in 8 or 16 bits, yuyv, uyvy, nv12, nv21, 16UC1 or 32FC1"
    raise InputError(f"the encoding {message.encoding!r} is not supported: publish {known}")


def demosaic(mosaic: Array, encoding: str) -> Array:
    conversion = _BAYER.get(encoding.removeprefix("bayer_")[:4])
    if conversion is None or min(mosaic.shape) < 3 or mosaic.dtype.kind != "u":
        raise InputError(f"cannot demosaic {encoding!r}: it needs 3 x 3 pixels or more, as {', '.join(_BAYER)}")
    return cv2.cvtColor(mosaic, conversion)


def _decode_yuv(message: Any, encoding: str) -> Array:
    planar = encoding in _PLANAR_YUV
    if message.width % 2 or (planar and message.height % 2):
        raise InputError(f"a {encoding} image cannot be {message.width} x {message.height}: its sides must be even")
    if not planar:
        return cv2.cvtColor(_samples(message, "u1", 2), _PACKED_YUV[encoding])
    rows, step = message.height * 3 // 2, message.step
    if step * message.height == len(message.data):  # some drivers spread the colour plane's bytes over `step`
        step = step * 2 // 3
    return cv2.cvtColor(_samples(message, "u1", 1, rows, step), _PLANAR_YUV[encoding])


def _samples(message: Any, number_type: str, channels: int, rows: int = 0, step: int = 0) -> Array:
    """The message's numbers in native byte order, without the rows' padding. It copies only if it must."""
    dtype = np.dtype((">" if message.is_bigendian else "<") + number_type)
    row_bytes = message.width * channels * dtype.itemsize
    rows, step = rows or message.height, step or message.step or row_bytes
    what = f"the {message.width} x {message.height} {message.encoding} image"
    if step < row_bytes:
        raise InputError(f"{what} has step {step}, but a row takes {row_bytes} bytes: check the camera's driver")
    if len(message.data) < (needed := step * (rows - 1) + row_bytes):
        raise InputError(f"{what} is truncated, with {len(message.data)} of {needed} bytes: check the camera's driver")
    strides = (step, channels * dtype.itemsize, dtype.itemsize)
    pixels: Array = np.ndarray((rows, message.width, channels), dtype, np.frombuffer(message.data, "u1"), 0, strides)
    is_plain = step == row_bytes and dtype.isnative and pixels.flags.aligned
    pixels = pixels if is_plain else pixels.astype(dtype.newbyteorder("="), order="C")
    return pixels[..., 0] if channels == 1 else pixels
