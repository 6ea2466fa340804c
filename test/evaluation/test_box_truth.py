"""Files of boxes and their datasets, written here as each benchmark publishes them."""

import itertools

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from contour_tracker import Box, InputError
from contour_tracker.evaluation.datasets import open_clips
from contour_tracker.io.boxes import AWAY, read_boxes


def write(folder, files, frames=0, images="img"):
    """A sequence whose images are as bright as their number from 0, to 255."""
    (folder / images).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    for number in range(frames):
        cv2.imwrite(str(folder / images / f"{number + 1:04d}.png"), np.full((8, 8), number % 256, np.uint8))
    return folder / next(iter(files))


def contents(root, *names):
    clips = open_clips(str(root), names)
    return {clip.name: [(int(shot.image.max()), box and box.x) for shot, box in clip] for clip in clips}


@pytest.mark.parametrize(
    "text",
    [
        "11,21,30,40\n12,22,30,40",
        "11\t21\t30\t40\r\n12\t22\t30\t40\r\n\r\n",
        "\ufeff11 21  30 40 \r12, 22, 30, 40,\r",
        "1.1e+01;21;30;40\n12;22;30.0;40\n".encode("utf-16"),
    ],
)
def test_otb_counts_from_one_with_any_separator(tmp_path, text):
    assert read_boxes(write(tmp_path, {"groundtruth_rect.txt": text})) == [(10, 20, 30, 40), (11, 21, 30, 40)]


@pytest.mark.parametrize(
    "text",
    [
        '"1.5","2.25","30","40"\n"5","6","7","8"\n,,,\n',
        "sep=;\nX;Y;Width;Height\n1,5;2,25;30;40\n5;6;7;8\n",
        "1,5\t2,25\t30\t40\n5\t6\t7\t8\n",
        "# a note\r\r\n1.5,2.25,30,40\r\r\n5,6,7,8\r\r\n",
    ],
)
def test_boxes_are_read_as_a_spreadsheet_saves_them(tmp_path, text, caplog):
    assert read_boxes(write(tmp_path, {"boxes.txt": text})) == [(1.5, 2.25, 30, 40), (5, 6, 7, 8)]
    assert not caplog.messages


def test_what_could_be_read_in_two_ways_is_refused_or_warned_of(tmp_path, caplog):
    for text, cause in {"1,5;2,5;30,5;40,5": "may mark decimals", "x,y,w,h\n1,,2,3,4": "line 2 of"}.items():
        with pytest.raises(InputError, match=cause):
            read_boxes(write(tmp_path, {"boxes.txt": text}))
    assert read_boxes(write(tmp_path, {"boxes.txt": "1,2,3,4\n \n1,2,3,4"})) == [(1, 2, 3, 4), None, (1, 2, 3, 4)]
    assert "line 2 of" in caplog.text


def test_nan_is_unlabelled_in_our_files_and_absent_in_vots(tmp_path):
    text = "1.5,2,3,4\nnan,NaN,nan,nan\n0,0,0,0\n5,1,9,5,5,8,2,5\n0\n1\n"
    ours, vots = (
        read_boxes(write(tmp_path, {name: text}, images="color")) for name in ("boxes.txt", "groundtruth.txt")
    )
    assert ours == [(1.5, 2, 3, 4), None, AWAY, (2, 1, 7, 7), None, AWAY]
    assert vots == [ours[0], AWAY, *ours[2:]]


def test_lasots_flags_outrank_its_boxes(tmp_path):
    boxes = "5,6,7,8\n" * 3 + "1,1,-1,-1\n"
    file = write(tmp_path, {"groundtruth.txt": boxes, "full_occlusion.txt": "0,1,0,0", "out_of_view.txt": "0,0,1,0\n"})
    assert read_boxes(file) == [(4, 5, 7, 8), AWAY, AWAY, AWAY]
    write(tmp_path, {"out_of_view.txt": "0,0,1"})
    with pytest.raises(InputError, match=r"out_of_view\.txt has 3 flags for 4 boxes"):
        read_boxes(file)


@given(arrays(bool, st.tuples(st.integers(1, 5), st.integers(1, 5))))
def test_a_vot_mask_gives_its_bounds(tmp_path, mask):
    runs = [0] * int(mask[0, 0]) + [len(list(run)) for _, run in itertools.groupby(mask.ravel())]
    line = "m" + ",".join(map(str, [3, 2, mask.shape[1], mask.shape[0], *runs]))
    assert read_boxes(write(tmp_path, {"groundtruth.txt": line})) == [Box.bounding(np.pad(mask, ((2, 0), (3, 0))))]


@given(st.text("m0123456789,-.e \nnaif", max_size=30).map(str.encode) | st.binary(max_size=12))
def test_any_file_is_read_or_refused(tmp_path, data):
    try:
        boxes = read_boxes(write(tmp_path, {"groundtruth.txt": data}))
    except InputError as error:
        assert "groundtruth.txt" in str(error)
    else:
        assert all(box in (None, AWAY) or (np.isfinite(box).all() and min(box[2:]) > 0) for box in boxes)


def test_otb_has_second_targets_blank_files_and_spare_frames(tmp_path, caplog):
    first, second = "2,1,3,3\n3,1,3,3\n", "5,1,3,3\n6,1,3,3\n"
    both = {"groundtruth_rect.1.txt": first, "groundtruth_rect.2.txt": second}
    write(tmp_path / "David", {"groundtruth_rect.txt": first}, 301)
    write(tmp_path / "Football1", {"groundtruth_rect.txt": first}, 4)
    write(tmp_path / "Human4", both | {"groundtruth_rect.1.txt": ""}, 2)
    write(tmp_path / "Jogging", both, 2)
    write(tmp_path / "Skating2-2", both, 2)
    assert contents(tmp_path) == {
        "David": [(299 % 256, 1), (300 % 256, 2)],
        "Football1": [(0, 1), (1, 2)],
        "Human4": [(0, 4), (1, 5)],
        "Jogging.1": [(0, 1), (1, 2)],
        "Jogging.2": [(0, 4), (1, 5)],
        "Skating2-2": [(0, 4), (1, 5)],
    }
    assert not caplog.records
    assert list(contents(tmp_path, "Jogging")) == list(contents(tmp_path / "Jogging")) == ["Jogging.1", "Jogging.2"]
    assert list(contents(tmp_path, "Jogging.2")) == ["Jogging.2"]


def test_sequences_are_found_below_a_root_and_vots_rate_is_used(tmp_path):
    boxes = {"groundtruth.txt": "2,1,3,3\n3,1,3,3\n"}
    write(tmp_path / "lasot" / "cat" / "cat-1", boxes, 2)
    write(tmp_path / "vot2016" / "ball", boxes, 2, ".")
    write(tmp_path / "vot2019" / "sequences" / "ball", boxes | {"sequence": "name=ball\nfps=20\n"}, 2, "color")
    assert contents(tmp_path) == {
        "cat-1": [(0, 1), (1, 2)],
        "vot2016/ball": [(0, 2), (1, 3)],
        "vot2019/sequences/ball": [(0, 2), (1, 3)],
    }
    (clip,) = open_clips(str(tmp_path / "vot2019"))
    assert [shot.stamp_ns for shot, _ in clip] == [0, 50_000_000]


def test_spare_frames_that_no_benchmark_explains_are_warned_of(tmp_path, caplog):
    write(tmp_path / "mine", {"groundtruth_rect.txt": "2,1,3,3\n3,1,3,3\n"}, 3)
    assert contents(tmp_path) == {"mine": [(0, 1), (1, 2)]}
    assert "fewer boxes than frames" in caplog.text


@pytest.mark.parametrize(
    ("text", "frames", "cause"),
    [
        ("1,1,3,3\n" * 3, 2, "3 boxes, but .* only 2 images"),
        ("1,1,3,3\n1,1,3\n", 2, "line 2 of"),
        ("0,0,0,0\nnan,nan,nan,nan\n", 2, "no box to start from"),
        ("1,1,3,3\n", 0, "boxes but no frames"),
    ],
)
def test_a_bad_sequence_is_refused_with_the_cause_unless_it_is_left_out(tmp_path, text, frames, cause):
    write(tmp_path / "bad", {"boxes.txt": text}, frames)
    write(tmp_path / "good", {"boxes.txt": "1,1,3,3"}, 1)
    with pytest.raises(InputError, match=cause):
        open_clips(str(tmp_path))
    assert contents(tmp_path, "good") == {"good": [(0, 1)]}
