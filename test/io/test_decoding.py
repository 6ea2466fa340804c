import itertools
import re
import struct
import zlib
from contextlib import suppress
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from messages import COLOUR_ENCODINGS, compressed, encoded, raw

from contour_tracker import InputError
from contour_tracker.io.compressed import decode_compressed
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.io.raw import decode_raw

BGR = cv2.resize(np.array([[[200, 40, 30], [30, 180, 60]], [[50, 60, 220], [120, 120, 120]]], np.uint8), (64, 48))
DEEP = np.arange(48 * 64, dtype=np.uint16).reshape(48, 64) + 30_000


@pytest.mark.parametrize("padding", [0, 6])
@pytest.mark.parametrize("encoding", COLOUR_ENCODINGS)
def test_every_colour_encoding_gives_the_same_picture(encoding, padding):
    assert np.abs(decode_raw(encoded(BGR, encoding, padding)).astype(int) - BGR).mean() < 2.5


@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize(
    ("pixels", "encoding"),
    [(BGR, "bgr8"), (BGR[..., 0], "mono8"), (DEEP, "mono16"), (DEEP, "16UC1"), (DEEP / np.float32(7), "32FC1")],
)
def test_byte_order_and_odd_padding_change_no_value(pixels, encoding, big_endian):
    assert np.array_equal(decode_raw(raw(pixels, encoding, 3, big_endian)), pixels)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": bytes(100)}, "truncated"),
        ({"width": 0}, "empty"),
        ({"step": 10}, "step 10"),
        ({"encoding": "cmyk"}, "'cmyk' is not supported"),
        ({"width": 100_000, "height": 100_000}, "past the limit"),
    ],
)
def test_a_bad_raw_image_is_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        decode_raw(SimpleNamespace(**vars(raw(BGR, "bgr8")) | change))


@pytest.mark.parametrize("description", ["jpg", "jpeg", "", "rgb8; jpeg compressed bgr8"])
def test_a_jpeg_is_read_whatever_its_format_string(description):
    assert np.abs(decode_compressed(compressed(BGR, description, ".jpg")).astype(int) - BGR).mean() < 3


def test_compressed_depth_keeps_its_units():
    header = struct.pack("<iff", 0, 10_100.0, -1009.0)
    assert np.array_equal(decode_compressed(compressed(DEEP, "16UC1; compressedDepth png", header=header)), DEEP)
    inverse = np.array([[0, 10_100 / 2.0 - 1009]], np.uint16)
    metres = decode_compressed(compressed(inverse, "32FC1; compressedDepth", header=header))
    assert np.isnan(metres[0, 0])
    assert metres[0, 1] == pytest.approx(2.0)


def rvl(depth, encoding="16UC1"):
    """A compressedDepth message, one pixel at a time as in Wilson's paper."""
    numbers, previous = [], 0
    for run in re.findall("0*1*", "".join(str(int(value > 0)) for value in depth.flat))[:-1]:
        numbers.append([run.count("0"), run.count("1")])
    values, digits = iter(depth[depth > 0].tolist()), ""
    for counts in numbers:
        for value in itertools.islice(values, counts[1]):
            counts.append(2 * (value - previous) if value >= previous else 2 * (previous - value) - 1)
            previous = value
        for number in counts:
            *lower, top = map(int, reversed(f"{number:o}"))
            digits += "".join(f"{8 + digit:x}" for digit in lower) + str(top)
    words = [int(word.ljust(8, "0"), 16) for word in re.findall(".{1,8}", digits)]
    data = struct.pack(f"<iffII{len(words)}I", 0, 10_100.0, -1009.0, *depth.shape[::-1], *words)
    return SimpleNamespace(format=f"{encoding}; compressedDepth rvl", data=data)


def test_rvl_is_read_in_millimetres_and_in_metres():
    by_hand = struct.pack("<iffIII", 0, 0, 0, 3, 1, 0x12A11000)  # one zero, then two pixels: +5 and -1
    assert decode_compressed(SimpleNamespace(format="16UC1; compressedDepth rvl", data=by_hand)).tolist() == [[0, 5, 4]]
    metres = decode_compressed(rvl(np.array([[0, 10_100 / 2.0 - 1009]], np.uint16), "32FC1"))
    assert metres[0].tolist() == pytest.approx([np.nan, 2.0], nan_ok=True)


@given(
    arrays(np.uint16, array_shapes(min_dims=2, max_dims=2, max_side=20), elements=st.just(0) | st.integers(0, 65535))
)
def test_rvl_is_lossless_and_a_truncated_image_is_refused(depth):
    message = rvl(depth)
    assert np.array_equal(decode_compressed(message), depth)
    message.data = message.data[:-1]
    with pytest.raises(InputError, match="RVL depth image is truncated"):
        decode_compressed(message)


@settings(max_examples=300)
@given(st.integers(0, 4) | st.integers(0, 2**32 - 1), st.integers(0, 4), st.binary(max_size=24))
def test_any_rvl_data_gives_an_image_or_our_error(width, height, runs):
    data = bytes(12) + struct.pack("<II", width, height) + runs
    with suppress(InputError):
        assert decode_compressed(SimpleNamespace(format="compressedDepth rvl", data=data)).shape == (height, width)


def test_a_compressed_bayer_image_is_demosaiced_unless_the_publisher_made_it_grey():
    mosaic = np.frombuffer(encoded(BGR, "bayer_rggb8").data, np.uint8).reshape(BGR.shape[:2])
    assert np.abs(decode_compressed(compressed(mosaic, "bayer_rggb8; png compressed ")).astype(int) - BGR).mean() < 2.5
    grey = cv2.cvtColor(BGR, cv2.COLOR_BGR2GRAY)
    assert np.array_equal(decode_compressed(compressed(grey, "bayer_rggb8; jpeg compressed mono8")), grey)


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_truncated_compressed_image_is_refused(suffix):
    data = compressed(BGR, "", suffix).data
    with pytest.raises(InputError, match="truncated"):
        decode_compressed(SimpleNamespace(format="", data=data[:-150]))


@pytest.mark.parametrize("side", [9000, 60_000])
def test_a_small_image_that_declares_a_huge_size_is_refused(side):
    png = bytearray(compressed(BGR, "").data)
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    jpeg = bytearray(compressed(BGR, "", ".jpg").data)
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, side, side)
    for data in (png, jpeg):
        with pytest.raises(InputError, match="past the limit"):
            decode_compressed(SimpleNamespace(format="", data=data))


def test_a_thermal_sliver_fills_the_range_and_its_scale_does_not_jump():
    scale, frame = IntensityScale(), DEEP // 16 + 28_000
    first = scale(frame)
    assert np.ptp(first) > 200
    hot = frame.copy()
    hot[:10, :10] += 60
    assert np.array_equal(scale(hot)[20:], first[20:])
    hot[:10, :10] += 100
    hot[-4:, -4:] += 150
    assert np.abs(scale(hot)[20:40].astype(int) - first[20:40]).max() <= 5


def test_the_scale_follows_a_scene_that_warms_and_ignores_a_dead_pixel():
    scale, frame = IntensityScale(), DEEP // 16 + 28_000
    frame[5, 5] = 0
    assert np.ptp(scale(frame)[10:]) > 150
    for warming in range(500):
        last = scale(frame + warming)
    assert np.ptp(last[10:]) > 150


def test_an_image_of_nans_is_refused_and_a_few_are_black():
    with pytest.raises(InputError, match="NaN"):
        IntensityScale()(np.full((9, 9), np.nan, np.float32))
    assert IntensityScale()(np.where(DEEP % 7 == 0, np.nan, DEEP))[DEEP % 7 == 0].max() == 0


ENCODINGS = [*COLOUR_ENCODINGS, "mono8", "mono16", "rgb16", "bayer_rggb16", "8SC3", "16SC4", "32SC1", "32FC3", "64FC1"]
SIZES = st.integers(0, 6) | st.integers(0, 2**32 - 1)


@settings(max_examples=600)
@given(
    st.builds(
        SimpleNamespace,
        width=SIZES,
        height=SIZES,
        step=st.sampled_from([0, 0, 24, 49]) | SIZES,
        encoding=st.sampled_from(ENCODINGS) | st.text(max_size=8),
        is_bigendian=st.integers(0, 255),
        data=st.binary(max_size=20) | st.binary(min_size=300, max_size=300),
    )
)
@pytest.mark.filterwarnings("error")
def test_any_raw_message_gives_an_image_or_our_error(message):
    with suppress(InputError):
        image = IntensityScale()(decode_raw(message))
        assert image.dtype == np.uint8
        assert image.shape in ((message.height, message.width), (message.height, message.width, 3))


@settings(max_examples=300)
@given(
    st.sampled_from([".png", ".jpg", ".tiff", ".bmp", ".webp"]),
    st.sampled_from(["jpeg", "32FC1; compressedDepth", "bayer_rggb8; png compressed"]) | st.text(max_size=8),
    st.lists(st.tuples(st.integers(0, 700), st.integers(0, 255)), max_size=4),
    st.none() | st.integers(0, 700),
)
def test_any_damaged_compressed_message_gives_an_image_or_our_error(suffix, description, damage, length):
    data = bytearray(compressed(BGR[:12, :12], "", suffix).data)
    for at, value in damage:
        data[at % len(data)] = value
    with suppress(InputError):
        image = IntensityScale()(decode_compressed(SimpleNamespace(format=description, data=data[:length])))
        assert image.dtype == np.uint8


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize(
    "where",
    [np.s_[-2:], np.s_[:4], np.s_[:, -1], np.s_[60], np.s_[5::17, 3::13], np.s_[50:52, 70:72]],
    ids=["footer", "header", "last column", "dead row", "scattered", "cluster"],
)
def test_a_few_wild_pixels_do_not_set_the_scale(where, dtype):
    rng = np.random.default_rng(0)
    scene = (8200 + np.add.outer(np.arange(120), np.arange(160)) / 2 + rng.normal(0, 2, (120, 160))).astype(dtype)
    frame = scene.copy()
    frame[where] = rng.integers(0, 2, scene[where].shape) * rng.integers(20_000, 65_536, scene[where].shape)
    assert np.abs(IntensityScale()(frame).astype(int) - IntensityScale()(scene))[frame == scene].max() <= 5


def test_a_small_hot_target_does_set_the_scale():
    frame = np.random.default_rng(0).normal(8200, 2, (120, 160)).astype(np.uint16)
    frame[50:54, 70:74] += 500
    image = IntensityScale()(frame)
    assert image[:40].max() < 30 < 220 < image[50:54, 70:74].min()
