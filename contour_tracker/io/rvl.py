"""Decodes RVL, from Wilson's "Fast Lossless Depth Image Compression" (2017), as compressedDepth frames it.

The pixels are alternating runs: a count of zeros, a count of other pixels, and each of those as its difference from
the one before. Every number is a string of four-bit digits, the lowest first, whose top bit says that more follow.
"""

import struct

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import check_size

_SIZE = struct.Struct("<II")
_MOST_BYTES = 4  # for a pixel: six digits for its difference, and two for the counts
_MOST_DIGITS = 10  # of a number
_DAMAGED = "the RVL depth image is truncated or damaged: check the link to the camera, or the file"


def decode_rvl(data: bytes) -> Array:
    """H x W, uint16, from the width, the height and the runs."""
    if len(data) < _SIZE.size:
        raise InputError(_DAMAGED)
    width, height = _SIZE.unpack_from(data)
    check_size(width, height)
    numbers = _numbers(data[_SIZE.size :][: _MOST_BYTES * (width * height + 1)])
    counts_at, end = _find_runs(numbers, width * height)
    zigzag = np.delete(numbers[:end], counts_at)
    is_measured = np.repeat(np.arange(len(counts_at)) % 2 == 1, numbers[counts_at])
    pixels = np.zeros(width * height, np.uint16)
    pixels[is_measured] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1), dtype=np.uint16)
    return pixels.reshape(height, width)


def _numbers(data: bytes) -> Array:
    octets = np.frombuffer(data, "<u4", len(data) // 4).astype(">u4").view(np.uint8)  # a word's top digit is its first
    digits = np.column_stack([octets >> 4, octets & 15]).ravel()
    lasts = np.flatnonzero(digits < 8)
    lengths = np.diff(lasts, prepend=-1)
    if lengths.max(initial=0) > _MOST_DIGITS:
        raise InputError(_DAMAGED)
    numbers = digits[lasts].astype(np.int32)
    longer, place = np.flatnonzero(lengths > 1), 1
    while longer.size:
        numbers[longer] = numbers[longer] << 3 | digits[lasts[longer] - place] & 7
        place += 1
        longer = longer[lengths[longer] > place]
    return numbers


def _find_runs(numbers: Array, pixels: int) -> tuple[list[int], int]:
    """Where the counts are among the numbers, and where the last run ends."""
    values, at = numbers.data, 0  # a memoryview is quicker to index
    counts_at: list[int] = []
    while pixels > 0 and at + 1 < len(values) and (length := values[at] + values[at + 1]):
        counts_at += (at, at + 1)
        pixels, at = pixels - length, at + 2 + values[at + 1]
    if pixels or at > len(values):
        raise InputError(_DAMAGED)
    return counts_at, at
