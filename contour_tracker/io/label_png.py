"""Encodes a label image as PNG, at a cost that follows the rows that hold objects and not the image's size."""

import struct
import zlib
from functools import lru_cache

import cv2
import numpy as np

from contour_tracker.arrays import Labels

_STRIP = 16  # rows; a blank strip is compressed once, and its bytes are repeated
_SIGNATURE, _ZLIB_HEADER, _LAST_BLOCK = b"\x89PNG\r\n\x1a\n", b"\x78\x01", b"\x03\x00"
_ADLER = 65521  # the modulus of zlib's two checksums


def encode_labels(labels: Labels) -> bytes:
    """An 8-bit grey PNG."""
    (height, width), (_, top, _, rows) = labels.shape, cv2.boundingRect(labels)
    above, below = top // _STRIP, (height - top - rows) // _STRIP
    band = np.pad(labels[above * _STRIP : height - below * _STRIP], ((0, 0), (1, 0))).tobytes()  # 0 is no filter
    size = _STRIP * (width + 1)
    # A zero byte leaves Adler's first sum as it is, and adds that to the second.
    second, first = divmod(zlib.adler32(band, (above * size % _ADLER) << 16 | 1), 1 << 16)
    checksum = struct.pack(">HH", (second + below * size * first) % _ADLER, first)
    pixels = _ZLIB_HEADER + above * _blank(size) + _deflated(band) + below * _blank(size) + _LAST_BLOCK + checksum
    header = struct.pack(">IIB4x", width, height, 8)
    return _SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", pixels) + _chunk(b"IEND", b"")


@lru_cache(maxsize=1)
def _blank(size: int) -> bytes:
    return _deflated(bytes(size))


def _deflated(data: bytes) -> bytes:
    """Blocks that stand alone and end on a whole byte, so that they can be joined."""
    packer = zlib.compressobj(wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    return packer.compress(data) + packer.flush(zlib.Z_FULL_FLUSH)


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
