"""`track --prompts`, and the exports of what it tracked."""

import csv
import json

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import disc

from contour_tracker import InputError
from contour_tracker.cli import main
from contour_tracker.cli.prompt_files import read_prompts
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.io.video import VideoWriter

SHAPE, NO_MODEL = (90, 160), ("--set", "model=none")
GROUND = cv2.GaussianBlur(np.random.default_rng(0).normal(110, 60, (*SHAPE, 3)), (0, 0), 3)
RED, YELLOW, BLUE = (40, 50, 220), (40, 220, 230), (230, 90, 30)
MUG = "- {frame: 0, id: mug, box: [16, 31, 29, 29]}\n"


def mug(n):
    return disc(SHAPE, (30 + n, 45), 14)


def handle(n):
    return disc(SHAPE, (50 + n, 45), 9) & ~mug(n)


def ball(n):
    return disc(SHAPE, (120, 30 + n), 12) & (n >= 2)


def picture(n):
    image = GROUND.clip(0, 255).astype(np.uint8)
    image[mug(n)], image[handle(n)], image[ball(n)] = RED, YELLOW, BLUE
    return image


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    for n in range(6):
        cv2.imwrite(str(folder / f"img_{n + 10}.png"), picture(n))
    return folder


@pytest.fixture(scope="module")
def result(frames, tmp_path_factory):
    """A mug that gains its handle on frame 3, and a ball that appears on frame 2."""
    folder = tmp_path_factory.mktemp("result")
    (folder / "p.yaml").write_text(
        "- {frame: 3, id: 007, include: [[56, 45]]}\n"
        "- {frame: 0, id: 007, class: tasse à café, box: [16, 31, 29, 29]}\n"
        "- {frame: 2, id: '=1+1', include: [120, 32], exclude: [[90, 70]]}\n",
        encoding="utf-8",
    )
    options = ["--prompts", folder / "p.yaml", "--export", "coco", "--export", "mot", *NO_MODEL, "--out", folder]
    assert main(["track", *map(str, [frames, *options])]) == 0
    return folder


def labels(folder, n):
    return cv2.imread(str(folder / "masks" / f"{n:05d}.png"), cv2.IMREAD_UNCHANGED)


def rows(folder):
    return list(csv.DictReader((folder / "tracks.csv").read_text(encoding="utf-8").splitlines()))


def test_objects_start_on_their_own_frames_and_a_later_item_corrects(result):
    assert [len(np.unique(labels(result, n))) - 1 for n in range(6)] == [1, 1, 2, 2, 2, 2]
    assert jaccard(labels(result, 2) == 1, mug(2)) > 0.9
    for n in (3, 5):
        assert (labels(result, n)[handle(n)] == 1).mean() > 0.8
        assert jaccard(labels(result, n) == 1, mug(n) | handle(n)) > 0.85
        assert jaccard(labels(result, n) == 2, ball(n)) > 0.85


def test_the_table_ends_with_the_class_and_the_boxes_and_keeps_names_as_text(result):
    *_, first, second = rows(result)
    assert ",".join(first).endswith(
        "sigma_z_3d,class,box_x,box_y,box_width,box_height,"
        "centre_x,centre_y,centre_z,box_qx,box_qy,box_qz,box_qw,size_x,size_y,size_z,sigma_rx_3d,sigma_ry_3d,sigma_rz_3d"
    )
    assert (first["id"], first["class"], second["id"], second["class"]) == ("007", "tasse à café", "'=1+1", "")
    box = tuple(int(second[f"box_{side}"]) for side in ("x", "y", "width", "height"))
    assert box == cv2.boundingRect(np.uint8(labels(result, 5) == 2))
    assert first["size_z"] == ""


def test_pycocotools_reads_the_masks_boxes_and_names_back(result):
    coco = pytest.importorskip("pycocotools.coco").COCO(result / "coco.json")
    assert [image["file_name"] for image in coco.imgs.values()] == [f"img_{n}.png" for n in range(10, 16)]
    assert len(coco.anns) == 10
    for annotation in coco.anns.values():
        mask = labels(result, coco.imgs[annotation["image_id"]]["frame_id"]) == annotation["track_id"]
        assert np.array_equal(coco.annToMask(annotation), mask)
        assert (annotation["bbox"], annotation["area"]) == (list(cv2.boundingRect(np.uint8(mask))), mask.sum())
    tracks = [(track["name"], coco.cats[track["category_id"]]["name"]) for track in coco.dataset["tracks"]]
    assert tracks == [("007", "tasse à café"), ("=1+1", "object")]
    assert coco.dataset["info"].keys() == {"tracker", "segmenter", "recogniser"}


def test_the_mot_table_counts_frames_and_pixels_from_one(result):
    table = np.loadtxt(result / "mot.txt", delimiter=",")
    assert table[:3, :2].tolist() == [[1, 1], [2, 1], [3, 1]]
    assert table.shape == (10, 10)
    for frame, label, left, top, width, height in table[:, :6].astype(int):
        assert (left - 1, top - 1, width, height) == cv2.boundingRect(np.uint8(labels(result, frame - 1) == label))


def test_an_item_finds_a_lost_object_again_and_no_export_lists_it_meanwhile(run, tmp_path):
    (frames := tmp_path / "frames").mkdir()
    for n in range(4):
        image = GROUND.clip(0, 255).astype(np.uint8)
        image[mug(0) if n == 0 else ball(n) & (n == 3)] = RED if n == 0 else BLUE
        cv2.imwrite(str(frames / f"{n}.png"), image)
    (tmp_path / "p.yaml").write_text(MUG + "- {frame: 3, id: mug, include: [120, 33]}")
    run("track", frames, "--prompts", tmp_path / "p.yaml", *NO_MODEL, "--fps", 1, "--export", "mot", "--out", tmp_path)
    *_, away, back = rows(tmp_path)
    assert (away["state"] != "TRACKING", away["box_x"], back["state"], back["label"]) == (True, "", "TRACKING", "1")
    assert jaccard(labels(tmp_path, 3) == 1, ball(3)) > 0.85
    assert 3 not in np.loadtxt(tmp_path / "mot.txt", delimiter=",")[:, 0]


def test_json_gives_masks_and_polygons_that_clicks_refine_beside_the_options_objects(run, frames, tmp_path):
    cv2.imwrite(str(tmp_path / "both.png"), np.uint8(255) * (mug(0) | handle(0)))
    items = [
        {"frame": 0, "id": "target_1", "class": "🍵", "mask": "both.png", "exclude": [[54, 45]], "box": None},
        {"frame": 1, "id": 7, "polygon": [[100, 60], [140, 60], [140, 80], [100, 80]]},
    ]
    (tmp_path / "p.json").write_text(json.dumps(items, indent="\t"), encoding="utf-16")
    prompts = ("--prompts", tmp_path / "p.json", "--box", "70,5,20,20")
    run("track", frames, *prompts, *NO_MODEL, "--end-frame", 1, "--out", tmp_path)
    assert [(row["id"], row["class"]) for row in rows(tmp_path)[2:]] == [
        ("target_2", ""),
        ("target_1", "🍵"),
        ("7", ""),
    ]
    assert jaccard(labels(tmp_path, 0) == 2, mug(0)) > 0.9
    assert (labels(tmp_path, 1) == 3).sum() == pytest.approx(800, rel=0.1)


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ("{frame: 1, id: a, bx: [1, 1, 9, 9]}", "did you mean 'box'"),
        ("{frame: 1, id: a, include: [5, 5], include: [9, 9]}", "`include` twice"),
        ("{id: a, box: [1, 1, 9, 9]}", "no `frame`"),
        ("{frame: 1, box: [1, 1, 9, 9]}", "no `id`"),
        ("{frame: -1, id: a, box: [1, 1, 9, 9]}", "cannot read the frame '-1'"),
        ("{frame: 6, id: a, box: [1, 1, 9, 9]}", "frames 0 to 5 only"),
        ("{frame: 1, id: a}", "does not show the object"),
        ("{frame: 1, id: a, box: [1, 1, 9]}", "four numbers"),
        ("{frame: 1, id: a, box: [0.1, 0.1, 0.5, 0.5]}", "fractions"),
        ("{frame: 5, id: a, box: [500, 1, 9, 9]}", "outside the 160 x 90 image"),
        ("{frame: 5, id: mug, exclude: [[5, 5], [5, 95]]}", "point 5,95 lies outside"),
        ("{frame: 5, id: a, polygon: [200, 1, 220, 1, 220, 30]}", "covers no pixel"),
        ("{frame: 1, id: a, polygon: [[1, 1], [9, 9]]}", "three points"),
        ("{frame: 1, id: a, exclude: [5, 5]}", "`exclude` is not enough"),
        ("{frame: 1, id: a, include: [5, 5], exclude: [5, 5]}", "both included and excluded"),
        ("{frame: 1, id: mug, class: jug, include: [30, 45]}", "already has the class 'cup'"),
        ("{frame: 5, id: a, mask: nowhere.png}", "does not exist"),
        ("{frame: 5, id: a, mask: small.png}", "8 x 4 but the image is 160 x 90"),
        ("{frame: 5, id: a, mask: two.png}", "has the objects 1, 2"),
        ("mug", "has no keys"),
        ("{frame: 1, id: mug, absent: true, include: [30, 45]}", "absent, yet has `include`"),
        ("{frame: 1, id: mug, absent: maybe}", "true or false"),
        ("{frame: 1, id: mug, absent: false}", "does not show the object"),
        ("{frame: 0, id: mug, absent: true}", "both absent and shown on frame 0"),
        ("{frame: 1, id: mugg, absent: true}", "no item shows 'mugg'"),
    ],
)
def test_a_bad_item_is_refused_before_the_run_by_its_place(run, frames, tmp_path, item, cause):
    cv2.imwrite(str(tmp_path / "small.png"), np.ones((4, 8), np.uint8))
    cv2.imwrite(str(tmp_path / "two.png"), np.uint8(mug(2) + 2 * ball(2)))
    (tmp_path / "p.yaml").write_text(f"# mine\n{MUG.replace('}', ', class: cup}')}- {item}\n")
    printed = run("track", frames, "--prompts", tmp_path / "p.yaml", *NO_MODEL, "--out", tmp_path / "out", status=2)
    (line,) = printed.err.splitlines()
    assert "p.yaml, item 2 (line 3): " in line
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_items_outside_the_run_are_not_dropped_in_silence(run, frames, tmp_path, caplog):
    (tmp_path / "p.yaml").write_text(MUG + "- {frame: 9, id: mug, include: [30, 45]}")
    options = ("--prompts", tmp_path / "p.yaml", *NO_MODEL, "--out", tmp_path / "out")
    video = VideoWriter(tmp_path / "clip.webm")
    for n in range(3):
        video.write(picture(n), n * 10**8)
    video.close()
    assert "it has no frame 9" in run("track", tmp_path / "clip.webm", *options, status=2).err
    run("track", frames, *options, "--end-frame", 0)
    (warning,) = caplog.messages
    assert "item 2 (line 2) is after --end-frame 0" in warning


def test_an_id_is_one_object_in_both_of_its_unicode_forms(tmp_path):
    items = [{"frame": 0, "id": name, "include": [5, 5]} for name in ("caf\xe9", "cafe\u0301")]
    (tmp_path / "p.json").write_text(json.dumps(items))
    assert [item.id for item in read_prompts(tmp_path / "p.json")] == ["caf\xe9"] * 2


SCALARS = st.sampled_from([None, True, -1, 0, 7, 0.5, 1e300, float("nan"), "", "é", "1,2", "a\nb", "~x", {"x": 1}])
VALUES = SCALARS | st.lists(SCALARS | st.lists(SCALARS, max_size=3), max_size=6)
KEYS = st.sampled_from(["frame", "id", "class", "box", "include", "exclude", "polygon", "mask", "absent"])


@given(st.dictionaries(KEYS, VALUES, min_size=1, max_size=3), st.sampled_from([json.dumps, yaml.safe_dump]))
def test_any_item_is_read_or_refused_in_one_line(tmp_path_factory, fields, dump):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(dump([{"frame": 0, "id": "a"} | fields]))
    try:
        (item,) = read_prompts(path)
    except InputError as error:
        assert "item 1" in str(error) and "\n" not in str(error)
    else:
        assert item.frame >= 0 and item.id
