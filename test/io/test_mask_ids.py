"""Lossless masks of ids are read as they are, however small or many their objects."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import disc

from contour_tracker.io.masks import read_labels, to_labels

SHAPE = 60, 80
BIG = disc(SHAPE, (25, 28), 15)
COLOURS = np.random.default_rng(0).integers(1, 256, (1000, 3), np.uint8)
COLOURS[0] = 0


def assert_same_objects(labels, ids):
    """Each id has one label and each label one id, and the background is 0 in both."""
    pairs = np.unique(np.stack([np.ravel(labels), np.ravel(ids)]).astype(int), axis=1)
    assert pairs.shape[1] == len(np.unique(labels)) == len(np.unique(ids))
    assert np.array_equal(np.equal(labels, 0), np.equal(ids, 0))


def cells(count, side):
    """Squares that touch, with ids that rise along the rows."""
    ids = np.arange(1, 32 * 32 + 1).reshape(32, 32)
    return np.pad(np.kron(ids * (ids <= count), np.ones((side, side), int)), 2)


def with_palette(ids, colours):
    picture = Image.fromarray(np.uint8(ids)).convert("P")
    picture.putpalette(colours[:256].ravel().tolist())
    return picture


FORMS = {
    "grey": lambda ids: Image.fromarray(np.uint8(ids)),
    "palette": lambda ids: with_palette(ids, COLOURS),
    "palette that repeats": lambda ids: with_palette(ids, COLOURS[np.r_[0, np.arange(255) % 20 + 1]]),
    "palette that runs out": lambda ids: with_palette(ids, COLOURS * (np.arange(1000) < 8)[:, None]),
    "16-bit": lambda ids: Image.fromarray(np.uint16(ids)),
    "rgb": lambda ids: Image.fromarray(COLOURS[ids]),
    "rgba": lambda ids: Image.fromarray(np.dstack([COLOURS[ids], np.uint8(255) * (ids > 0)])),
}


@pytest.mark.parametrize("side", [2, 3, 6])
@pytest.mark.parametrize("form", FORMS)
def test_hundreds_of_ids_stay_apart(tmp_path, caplog, form, side):
    ids = cells(900 if form in ("16-bit", "rgb", "rgba") else 255, side)
    FORMS[form](ids).save(tmp_path / "ids.png")
    assert_same_objects(read_labels(tmp_path / "ids.png"), ids)
    assert caplog.text == ""


@pytest.mark.parametrize("form", ["grey", "palette", "16-bit", "rgb", "rgba"])
@pytest.mark.parametrize("main", [1, 200])
@pytest.mark.parametrize("size", [(1, 1), (2, 2), (3, 3), (1, 30)])
def test_specks_and_lines_are_objects(tmp_path, form, main, size):
    ids = main * BIG
    for n in range(4):
        ids[10 + 6 * n :, 45:][: size[0], : size[1]] = 2 + n
    FORMS[form](ids).save(tmp_path / "ids.png")
    assert_same_objects(read_labels(tmp_path / "ids.png"), ids)


def test_slivers_that_show_behind_an_object_are_objects():
    ids = np.zeros(SHAPE, np.uint8)
    ids[9, 12:40], ids[50, 12:40], ids[12:40, 9], ids[10:50, 10:50] = 1, 2, 3, 4
    assert np.array_equal(to_labels(ids), ids)


def test_a_soft_edged_rectangle_is_still_one_object():
    ramp = np.clip(np.minimum(np.arange(60), np.arange(60)[::-1]) - 10, 0, 5) * 51
    assert np.unique(to_labels(np.uint8(np.minimum.outer(ramp, ramp)))).tolist() == [0, 1]


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.sampled_from(range(7)), min_size=1, max_size=3), min_size=2, max_size=4),
    st.sampled_from(
        [
            np.uint8([0, 1, 2, 3, 128, 254, 255]),
            np.uint16([0, 1, 2, 255, 256, 300, 65535]),
            np.int32([0, 1, 2, 255, 70_000, 26_001, 2**31 - 1]),
            np.uint8([(0, 0, 0), (255, 255, 255), (0, 0, 255), (0, 0, 1), (1, 1, 1), (255, 0, 0), (2, 2, 2)]),
        ]
    ),
)
def test_through_a_video_each_id_has_one_label_of_its_own(frames, values):
    ids, numbering = np.zeros((len(frames), 20, 80), int), {}
    for frame, present in zip(ids, frames, strict=True):
        for place, index in enumerate(present):
            frame[5:15, 5 + 25 * place : 15 + 25 * place] = index
    assert_same_objects([to_labels(values[frame], numbering) for frame in ids], ids)


def test_a_palettes_void_never_takes_an_objects_label(tmp_path):
    numbering = {}
    for ids in (BIG * 1, BIG * 255):
        with_palette(ids, COLOURS).save(tmp_path / "ids.png")
        labels = read_labels(tmp_path / "ids.png", numbering)
    assert not labels.any()
