"""Files of boxes and their datasets, written here as each benchmark publishes them."""

import itertools

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from contour_tracker import Box, InputError
from contour_tracker.evaluation.datasets import open_clips
from contour_tracker.io.boxes import AWAY, read_tracks


def read_boxes(path, shape=None):
    (boxes,) = read_tracks(path, shape).values()
    return boxes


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
    assert read_boxes(file) == [(4, 5, 7, 8), AWAY, AWAY, None]
    write(tmp_path, {"out_of_view.txt": "0,0,1"})
    with pytest.raises(InputError, match=r"out_of_view\.txt has 3 flags for 4 boxes"):
        read_boxes(file)


@given(arrays(bool, st.tuples(st.integers(1, 5), st.integers(1, 5))))
def test_a_vot_mask_gives_its_bounds(tmp_path, mask):
    runs = [0] * int(mask[0, 0]) + [len(list(run)) for _, run in itertools.groupby(mask.ravel())]
    line = "m" + ",".join(map(str, [3, 2, mask.shape[1], mask.shape[0], *runs]))
    assert read_boxes(write(tmp_path, {"groundtruth.txt": line})) == [Box.bounding(np.pad(mask, ((2, 0), (3, 0))))]


CELLS = st.sampled_from(["0", "1", "2", "3", "-1", "0.5", "40", "1e30", "nan", "inf", "", '"', "m1"])
HEADERS = st.sampled_from(["", "x,y,w,h\n", "frame,id,x1,y1,x2,y2\n", "# cx cy w h frame\n"])
TABLES = st.integers(1, 10).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), max_size=4))


@given(
    st.builds(lambda header, rows: (header + "\n".join(map(",".join, rows))).encode(), HEADERS, TABLES)
    | st.text("m0123456789,-.e \nnaif", max_size=30).map(str.encode)
    | st.binary(max_size=12)
)
def test_any_file_is_read_or_refused(tmp_path, data):
    try:
        tracks = read_tracks(write(tmp_path, {"groundtruth.txt": data}), (8, 8))
    except InputError as error:
        assert "groundtruth.txt" in str(error)
    else:
        boxes = itertools.chain(*tracks.values())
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
        ("1,1,3,3\n0\n", 2, "only the box to start from"),
        ("40,1,3,3\n" * 2, 2, "outside the image, which is 8 x 8"),
        ("1,1,3,3\n", 0, "boxes but no frames"),
    ],
)
def test_a_bad_sequence_is_refused_with_the_cause_unless_it_is_left_out(tmp_path, text, frames, cause):
    write(tmp_path / "bad", {"boxes.txt": text}, frames)
    write(tmp_path / "good", {"boxes.txt": "1,1,3,3"}, 1)
    with pytest.raises(InputError, match=cause):
        open_clips(str(tmp_path))
    assert contents(tmp_path, "good") == {"good": [(0, 1)]}


MOVING = [(30 + 4 * n, 20 + n, 12, 9) for n in range(6)]


def table(line, header="", boxes=MOVING):
    """The boxes in a file whose lines have the form of `line`."""
    rows = [
        {"n": n, "f": n + 1, "x": x, "y": y, "w": w, "h": h, "X": x + 1, "Y": y + 1}
        | {"r": x + w, "b": y + h, "cx": x + w / 2, "cy": y + h / 2}
        for n, (x, y, w, h) in enumerate(boxes)
    ]
    return "\n".join([header] * bool(header) + [line.format_map(row) for row in rows])


@pytest.mark.parametrize(
    ("line", "header"),
    [
        ("{f},1,{X},{Y},{w},{h},1,-1,-1,-1", ""),
        ("{f},7,{X},{Y},{w},{h},1,1,0.8", ""),
        ("{f}.0 1.0 {X} {Y} {w} {h} 0.9 -1", ""),
        ("{f},1,{X},{Y},{w},{h}", ""),
        ("{f},1,{X},{Y},{w},{h},1", "frame,id,bb_left,bb_top,bb_width,bb_height,conf"),
        ("{n},{x},{y},{w},{h}", ""),
        ("{x},{y},{r},{b}", "x1,y1,x2,y2"),
        ("{x} {y} {r} {b}", "# xmin ymin xmax ymax"),
        ("a b.jpg,640,480,,{x},{y},{r},{b}", "filename,width,height,class,xmin,ymin,xmax,ymax"),
        ("{cx};{cy};{w};{h}", "A title\n\ncenter_x;center_y;Width (px);Height (px)"),
        ("{y},{x},{h},{w}", "top,left,height,width"),
        ('{n},"cup, red",{cx},{cy},{x},{y},{w},{h}', "frame,id,x,y,box_x,box_y,box_width,box_height"),
        ("{x},{y},{r},{y},{r},{b},{x},{b}", ""),
        ("{x},{y},{r},{y},{r},{b},{x},{b}", "x1,y1,x2,y2,x3,y3,x4,y4"),
    ],
)
@given(boxes=st.lists(st.tuples(*[st.integers(2, 500)] * 4), min_size=2, max_size=5))
@settings(max_examples=10)
def test_every_known_form_of_table_gives_the_same_boxes(tmp_path, line, header, boxes):
    boxes = [(600, 600, 9, 9), *boxes]  # which cannot be corners
    assert read_boxes(write(tmp_path, {"truth.txt": table(line, header, boxes)})) == boxes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("{x},{y},{r},{b}"), "two corners.*first line"),
        ("40,30,60,50\n" * 3, "two corners"),
        ("0.5,0.25,0.1,0.2\n" * 3, "fractions"),
        ("cx,cy,w,h\n0.5,0.25,0.1,0.2", "fractions"),
        ("0 0.5 0.25 0.1 0.2\n" * 3, "line 1 .*name the columns"),
        (table("{f},-1,{x},{y},{w},{h},0.9,-1,-1,-1\n{f},-1,1,1,5,5,0.9,-1,-1,-1"), "line 2 .*MOT"),
        (table("{n},{x},{y},{w},{h}", "id,x,y,w,h"), "no frame numbers"),
        (table("1e9,{x},{y},{w},{h}", "frame,x,y,w,h"), "line 2 .*no frame number"),
    ],
)
def test_numbers_that_mean_something_else_are_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_boxes(write(tmp_path, {"boxes.txt": text}), (60, 80))


def test_a_track_may_start_late_but_a_quadrilateral_that_slides_is_no_track(tmp_path):
    assert read_boxes(write(tmp_path, {"a.txt": "3,1,5,6,7,8\n4,1,5,6,7,8"})) == [AWAY, AWAY, *[(4, 5, 7, 8)] * 2]
    sliding = [(30 + n, 20, 12, 9) for n in range(4)]
    assert read_boxes(write(tmp_path, {"a.txt": table("{x},{y},{r},{y},{r},{b},{x},{b}", boxes=sliding)})) == sliding


def test_a_header_settles_what_looks_like_corners(tmp_path):
    assert read_boxes(write(tmp_path, {"boxes.txt": "x,y,w,h\n40,30,60,50"}), (60, 80)) == [(40, 30, 60, 50)]


@pytest.mark.parametrize("fault", ["5,6,-7,8", "5,6,0,8", "5,6,-7,-8", "5,nan,7,8"])
def test_a_faulty_box_is_no_absence(tmp_path, caplog, fault):
    file = write(tmp_path, {"groundtruth.txt": f"5,6,7,8\n{fault}\n-1,-1,-1,-1"}, images="color")
    assert read_boxes(file) == [(5, 6, 7, 8), None, AWAY]
    assert "line 2 of" in caplog.text


def test_a_mot_sequence_gives_a_clip_for_each_object_that_counts(tmp_path):
    rows = ["1,1,2,1,3,3,1,1,1", "2,1,3,1,3,3,1,1,0", "3,1,4,1,3,3,1,1,1", "2,10,5,1,3,3,1,1,1"]
    rows += ["1,2,1,1,3,3,0,7,1", "2,2,1,1,3,3,0,7,1"]  # a class that the benchmark ignores
    (tmp_path / "MOT17-02" / "gt").mkdir(parents=True)
    write(tmp_path / "MOT17-02", {"gt/gt.txt": "\n".join(rows), "seqinfo.ini": "frameRate=10\n"}, 3, "img1")
    both = {"MOT17-02.1": [(0, 1), (1, 0), (2, 3)], "MOT17-02.10": [(0, 0), (1, 4), (2, 0)]}
    assert contents(tmp_path) == contents(tmp_path, "MOT17-02") == both
    (clip,) = open_clips(str(tmp_path), ["MOT17-02.10"])
    assert [(shot.stamp_ns, box == AWAY) for shot, box in clip] == [(0, True), (10**8, False), (2 * 10**8, True)]
    with pytest.raises(InputError, match="unknown sequence"):
        contents(tmp_path, "MOT17-02.2")


def test_auxiliary_files_are_no_targets(tmp_path):
    names = ("groundtruth_cup.txt", "groundtruth__ignore.txt", "groundtruth_cup_old.txt")
    write(tmp_path / "vost", dict.fromkeys(names, "2,1,3,3\n3,1,3,3"), 2, "color")
    assert list(contents(tmp_path)) == ["vost"]


def test_no_real_file_of_boxes_is_doubted(long_clips, caplog):
    assert len(open_clips(str(long_clips))) == 16
    assert not caplog.messages
