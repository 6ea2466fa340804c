"""`teach`, and `track` with saved targets."""

import csv
from pathlib import Path

import cv2
import numpy as np
import pytest
from discs import BLUE, GREEN, RED, box_at, discs
from PIL import Image as Pillow
from support import disc

from contour_tracker import Box, Point
from contour_tracker.cli import teach
from contour_tracker.cli.prompt_files import Item
from contour_tracker.tracking.saved.folder import TargetFolder

BOX = "44,44,33,33"


@pytest.fixture(autouse=True)
def _pictures(tmp_path, monkeypatch):
    """The red disc is at x = 60 in a.png, and at 180 in b.png and in the video."""
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("a.png", discs((RED, 60, 60), (GREEN, 120, 60)))
    cv2.imwrite("b.png", discs((RED, 180, 60)))
    cv2.imwrite("mask.png", np.uint8(255 * disc((120, 240), (180, 60), 14)))
    (tmp_path / "video").mkdir()
    for number in range(8):
        cv2.imwrite(f"video/{number}.png", discs((RED, 180, 50 + number), (GREEN, 40, 60), (BLUE, 110, 60)))


def saved():
    return {target.id: target for target, _ in TargetFolder("targets").load().targets}


def centres(name="ball"):
    """The x of the mask in each view."""
    return [round(np.nonzero(view.mask)[1].mean() / 10) * 10 for view in saved()[name].views]


def last_rows(out):
    with Path(out, "tracks.csv").open(encoding="utf-8") as file:
        return {row["id"]: (row["state"], round(float(row["x"])), row["label"]) for row in csv.DictReader(file)}


def test_every_kind_of_prompt_adds_a_view(run, tmp_path, monkeypatch):
    ball = "--id", "ball", "--out", "targets"
    run("teach", "a.png", "b.png", "b.png", "--box", BOX, "--point", "180,60", "--mask", "mask.png", *ball)
    run("teach", "a.png", "--point", "58,60", "--point", "62,60", "--box", BOX, "--class", "toy", *ball)
    (tmp_path / "p.yaml").write_text(
        "- {frame: 0, id: other, include: [120, 60]}\n"
        "- {frame: 1, id: ball, polygon: [[170, 50], [190, 50], [180, 70]]}"
    )
    run("teach", "a.png", "b.png", "--prompts", "p.yaml", *ball)
    monkeypatch.setattr(teach, "pick_objects", lambda *_: [Item(0, "target_1", include=[Point(60, 60)])])
    assert "ball has 6 views" in run("teach", "a.png", *ball).out
    assert (centres(), saved()["ball"].category) == ([60, 180, 180, 60, 180, 60], "toy")


def test_a_phones_photo_is_turned_upright_and_its_object_is_found_by_a_small_camera(run, tmp_path):
    upright = cv2.resize(discs((RED, 60, 40))[:, 15:105], (3000, 4000))
    exif = Pillow.Exif()
    exif[0x0112] = 6  # to be turned clockwise
    Pillow.fromarray(np.rot90(upright[..., ::-1])).save("photo.jpg", exif=exif)
    run("teach", "photo.jpg", "--id", "ball", "--box", "1000,830,1040,1040", "--out", "targets")
    (view,) = saved()["ball"].views
    assert np.allclose(np.divide(Box.bounding(view.mask), view.mask.shape[1]), (0.345, 0.29, 0.32, 0.32), atol=0.02)
    assert sum(file.stat().st_size for file in tmp_path.glob("targets/ball/*")) < 1e6
    run("track", "video", "--targets", "targets", "--out", "result")
    assert last_rows("result") == {"ball": ("TRACKING", 180, "1")}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"a.png b.png --box {BOX}", "2 pictures need a box, a point or a mask each, not 1"),
        (f"a.png --box {BOX} --box {BOX}", "one box or one mask"),
        (f"a.png b.png --box {BOX} --point 500,500", "b.png: the point 500,500 lies outside"),
        (f"a.png c.png --box {BOX} --box {BOX}", "cannot read c.png"),
        ("a.png " * 17 + f"--box {BOX} " * 17, "16 are the limit"),
    ],
)
def test_a_refusal_names_its_cause_and_saves_nothing(run, tmp_path, arguments, cause):
    assert cause in run("teach", *arguments.split(), "--id", "ball", "--out", "targets", status=2).err
    assert not (tmp_path / "targets").exists()


def test_track_saves_its_targets_and_a_later_run_adds_to_them(run, tmp_path, caplog):
    (tmp_path / "p.yaml").write_text(f"- {{frame: 0, id: green, class: fruit, box: {list(box_at(40, 60))}}}")
    run("track", "video", "--point", "180,50", "--prompts", "p.yaml", "--save-targets", "targets", "--out", "first")
    (tmp_path / "targets" / "broken").mkdir()
    (tmp_path / "targets" / "broken" / "target.yaml").write_text("format: 7")
    cv2.imwrite("blue.png", np.uint8(disc((120, 240), (110, 60), 14)))
    both = "--targets", "targets", "--save-targets", "targets"
    run("track", "video", "--mask", "blue.png", *both, "--export", "coco", "--out", "second")
    assert "broken: target.yaml: its format is 7" in caplog.text
    assert last_rows("second") == {
        "target_1": ("TRACKING", 180, "3"),
        "green": ("TRACKING", 40, "2"),
        "target_2": ("TRACKING", 110, "1"),
    }
    assert '"fruit"' in (tmp_path / "second" / "coco.json").read_text()
    assert {name: target.category for name, target in saved().items()} == {
        "target_1": "",
        "green": "fruit",
        "target_2": "",
    }
    assert not list(tmp_path.glob("targets/*/earlier"))


@pytest.mark.parametrize(
    ("option", "path", "cause"),
    [
        ("--targets", "nowhere", "No such file"),
        ("--targets", "video", "has no saved target"),
        ("--save-targets", "a.png/targets", "cannot write to"),
    ],
)
def test_track_refuses_a_folder_before_it_begins(run, tmp_path, option, path, cause):
    assert cause in run("track", "video", "--box", BOX, option, path, "--out", "result", status=2).err
    assert not (tmp_path / "result").exists()
