"""Decodes JPEG, PNG and the like, from files and from sensor_msgs/CompressedImage."""

import io
import struct
import warnings
from typing import Any

import cv2
import numpy as np
from PIL import Image as Pillow

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import MAX_PIXELS, check_size
from contour_tracker.io.quiet import quiet
from contour_tracker.io.raw import demosaic
from contour_tracker.io.rvl import decode_rvl

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_DEPTH_HEADER = struct.Struct("<iff")  # compressedDepth: a format code and the two constants of its quantisation


def decode_file_bytes(data: bytes, upright: bool = False) -> Array:
    """Grey or BGR at the data's own depth. `upright` applies the EXIF rotation."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Pillow.open(io.BytesIO(data)) as header:  # reads no pixels, so a false size costs nothing
                size, kind = header.size, header.format
    except Pillow.DecompressionBombError:
        limit = f"{MAX_PIXELS // 1_000_000} megapixels"
        raise InputError(f"the image declares a size past the limit of {limit}: scale it down") from None
    except Exception:  # Pillow's readers raise many kinds on damaged headers
        raise InputError(f"the {len(data)} bytes are not a readable image: use JPEG, PNG, TIFF, BMP or WebP") from None
    check_size(*size)
    # OpenCV would fill the missing part of a JPEG with grey, and a tracker would believe it.
    if kind == "JPEG" and data.rfind(b"\xff\xd9") < data.find(b"\xff\xda", max(data.rfind(b"\xff\xd8\xff"), 0)):
        raise InputError("the JPEG data is truncated: check the link to the camera, or the file")
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | (0 if upright else cv2.IMREAD_IGNORE_ORIENTATION)
    try:
        with quiet():
            pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(f"the {kind} data is truncated or damaged: check the link to the camera, or the file")
    return pixels


def decode_compressed(message: Any) -> Array:
    """The pixels of a CompressedImage: grey or BGR, or depth in the units of the raw image."""
    data, description = bytes(message.data), message.format.lower()
    encoding = description.partition(";")[0].strip()
    if "compresseddepth" in description:
        return _decode_depth(data, encoding, description)
    if any(codec in description for codec in ("h264", "h265", "hevc", "theora", "zstd")):
        raise InputError(f"the format {message.format!r} is not supported: publish JPEG, PNG or raw images")
    pixels, stored_as = decode_file_bytes(data), description.partition("compressed")[2].strip()
    if encoding.startswith("bayer_") and pixels.ndim == 2 and not stored_as.startswith("mono"):
        return demosaic(pixels, encoding)  # on the way to mono8, the publisher has done this itself
    if pixels.ndim == 3 and stored_as.startswith("rgb"):
        return cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR)
    return pixels


def _decode_depth(data: bytes, encoding: str, description: str) -> Array:
    if data.startswith(_PNG_SIGNATURE):  # some drivers leave the header out
        return decode_file_bytes(data)
    pixels = (decode_rvl if "rvl" in description else decode_file_bytes)(data[_DEPTH_HEADER.size :])
    if encoding != "32fc1":
        return pixels
    _, a, b = _DEPTH_HEADER.unpack_from(data)  # floats travel as quantised inverse depth
    with np.errstate(all="ignore"):
        return np.where(pixels > 0, a / (pixels.astype(np.float32) - b), np.nan).astype(np.float32)
