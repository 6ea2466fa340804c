"""What a saved target's files mean, and how bad ones are refused."""

import os
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from discs import GREEN, RED, box_at, discs
from PIL import Image as Pillow
from stream import PARAMETERS, at
from support import disc

from contour_tracker import InputError, Point, State, create_tracker, tracker_names
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.saved.keeper import Keeper
from contour_tracker.tracking.track_set import TrackSet

PICTURE, MASK = discs((RED, 60, 60)), disc((120, 240), (60, 60), 14)

# Users have folders like this one. Whatever else changes, it stays as it is and must go on opening.
VERSION_1 = """\
format: 1
id: "007 ä/b"
class: fruit
label: 9
created: '2026-01-02T03:04:05.000006+00:00'
autosaved: true
initial_prompts:
- initial_box=46,46,29,29
views:
- {image: front.png, mask: front-mask.png}
- {image: grey.png, mask: front-mask.png, source: prompt, coverage: 0.5}
- {image: front.png, mask: front-mask.png, source: tracker, coverage: 1.0}
rigid: model.yaml
"""
MODEL_1 = """\
size: [0.07, 0.06, 0.01]
box_in_object: [[1, 0, 0, 0.001], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
box_sigmas: [0, 0, 2.0e-02]
keyframes:
- image: front.png
  mask: front-mask.png
  depth: depth.png
  depth_unit: 0.0001
  camera_matrix: [[200, 0, 60], [0, 200, 61], [0, 0, 1]]
  pose: [[0, -1, 0, 0.002], [1, 0, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 1]]
  covariance: [[1.0e-06, 0, 0, 0, 0, 0], [0, 2.0e-06, 0, 0, 0, 0], [0, 0, 3.0e-06, 0, 0, 0],
               [0, 0, 0, 4.0e-06, 0, 0], [0, 0, 0, 0, 5.0e-06, 0], [0, 0, 0, 0, 0, 6.0e-06]]
"""


def write_version_1(path, name=None):
    path.mkdir()
    (path / "target.yaml").write_text(VERSION_1.replace("007 ä/b", name or "007 ä/b"), encoding="utf-8")
    (path / "model.yaml").write_text(MODEL_1)
    pictures = {"front": PICTURE, "grey": PICTURE[..., 2], "front-mask": np.uint8(255 * MASK)}
    for stem, pixels in (pictures | {"depth": np.uint16(5000 * MASK)}).items():
        cv2.imwrite(str(path / f"{stem}.png"), pixels)
    return path


@pytest.mark.parametrize("saves", [0, 2])
def test_a_folder_of_format_1_opens_field_by_field_and_survives_being_saved(tmp_path, saves):
    write_version_1(tmp_path / "any name")
    ((saved, prompt),) = TargetFolder(tmp_path).load().targets
    for number in range(saves):  # from a track that has no use for its rigid model
        keeper, copy = Keeper(TrackSet("fusion", PARAMETERS)), TargetFolder(tmp_path / f"copy{number}")
        keeper.restore([(saved, prompt)])
        keeper.targets.update(discs(), 0)
        copy.save(replace(keeper.saved(saved.id), is_autosaved=True))
        ((saved, prompt),) = copy.load().targets
    assert (saved.id, saved.category, saved.label, saved.is_autosaved) == ("007 ä/b", "fruit", 9, True)
    assert (saved.created, saved.initial_prompts) == ("2026-01-02T03:04:05.000006+00:00", ("initial_box=46,46,29,29",))
    kinds = [(view.is_taught, view.is_prompted, view.coverage) for view in saved.views]
    assert kinds == [(True, True, 1), (False, True, 0.5), (False, False, 1)]
    assert np.array_equal(saved.views[0].image, PICTURE)
    assert np.array_equal(saved.views[1].image, PICTURE[..., 2])
    assert np.array_equal(saved.views[2].mask, MASK)
    model = saved.rigid
    (keyframe,) = model.keyframes
    assert np.allclose(
        [*model.size, *model.box_sigmas, model.box_in_object[0, 3]], [0.07, 0.06, 0.01, 0, 0, 0.02, 0.001]
    )
    assert np.array_equal(keyframe.image, PICTURE)
    assert np.array_equal(keyframe.mask, MASK)
    assert np.allclose(keyframe.depth, 0.5 * MASK)
    assert np.allclose(keyframe.camera_matrix, [[200, 0, 60], [0, 200, 61], [0, 0, 1]])
    assert np.allclose(keyframe.pose, [[0, -1, 0, 0.002], [1, 0, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 1]])
    assert np.allclose(keyframe.covariance, np.diag([1, 2, 3, 4, 5, 6]) * 1e-6, atol=0 if saves == 0 else 1e-6)


@pytest.mark.parametrize("name", tracker_names())
def test_every_tracker_finds_the_object_of_a_folder_of_format_1_and_no_other(tmp_path, name):
    tracker = create_tracker(name, model="none")
    tracker.load(write_version_1(tmp_path / "target"))
    assert {tracker.update(discs((GREEN, 60, 60))).state for _ in range(5)} == {State.LOST}
    assert any(at(tracker.update(discs((GREEN, 60, 60), (RED, 180, 50))), 180, 50) for _ in range(15))


def replacing(old, new, name="target.yaml"):
    return lambda path: (path / name).write_bytes((path / name).read_bytes().replace(old.encode(), new.encode(), 1))


def changing(name, change):
    return lambda path: (path / name).write_bytes(change((path / name).read_bytes()))


def painting(name, pixels):
    return lambda path: cv2.imwrite(str(path / name), pixels)


def as_pipe(path):
    (path / "front.png").unlink()
    os.mkfifo(path / "front.png")


DAMAGE = {
    "its format is 2, newer": replacing("format: 1\nid:", "format: 2\nname:"),
    "has no `format`": replacing("format: 1", ""),
    "has no keys": changing("target.yaml", lambda _: b""),
    "not valid YAML": replacing("class: fruit", "class: [fruit"),
    "target.yaml is larger": changing("target.yaml", lambda data: data + b" " * 2**20),
    "the id must be": replacing('"bad"', '"a\\nb"'),
    "`label` is '900'": replacing("label: 9", "label: 900"),
    "`coverage` is 'nan'": replacing("0.5", "nan"),
    "unknown source": replacing("prompt,", "camera,"),
    "33 views, and 24 are the limit": replacing("views:\n", "views:\n" + "- {}\n" * 30),
    "'../good/front.png': give the name": replacing("front.png", "../good/front.png"),
    "grey.png is missing": lambda path: (path / "grey.png").unlink(),
    "front.png is missing": as_pipe,
    "grey.png is not a PNG": changing("grey.png", lambda _: b"GIF89a"),
    "front.png is truncated": changing("front.png", lambda data: data[:-100]),
    "depth.png is truncated or damaged": changing("depth.png", lambda data: data[:-16] + b"\0\0\0\0" + data[-12:]),
    "is 90000 x 90000": changing("grey.png", lambda data: data[:16] + struct.pack(">II", 90000, 90000) + data[24:]),
    "give a mask of the image's size": painting("grey.png", PICTURE[1:]),
    "front-mask.png is empty": painting("front-mask.png", np.zeros((120, 240), np.uint8)),
    "depth.png is not 16-bit": painting("depth.png", PICTURE),
    "`pose` is not 4 x 4": replacing("[0, -1, 0, 0.002], ", "", "model.yaml"),
    "wrong pose": replacing("[0, -1, 0, 0.002]", "[0, -3, 0, 0.002]", "model.yaml"),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_bad_target_is_refused_with_its_name_and_the_cause_and_the_others_load(tmp_path, cause):
    write_version_1(tmp_path / "good")
    DAMAGE[cause](write_version_1(tmp_path / "bad", "bad"))
    contents = TargetFolder(tmp_path).load()
    (problem,) = contents.problems
    assert [saved.id for saved, _ in contents.targets] == ["007 ä/b"]
    assert str(tmp_path / "bad") in problem
    assert cause in problem
    assert "\n" not in problem


@pytest.mark.parametrize("mode", ["1", "P", "RGB", "RGBA", "LA"])
def test_a_mask_opens_as_an_editor_saves_it(tmp_path, mode):
    picture = Pillow.fromarray(np.uint8(255 * MASK))
    if mode == "LA":  # white all over, and transparent off the object
        picture = Pillow.merge("LA", [Pillow.new("L", picture.size, 255), picture])
    picture.convert(mode).save(write_version_1(tmp_path / "target") / "front-mask.png")
    assert np.array_equal(TargetFolder(tmp_path).load().targets[0].saved.views[0].mask, MASK)


def test_the_library_saves_an_object_and_finds_it_with_another_camera(tmp_path, recogniser):
    tracker = create_tracker(model="none")
    with pytest.raises(InputError, match="no target"):
        tracker.save(tmp_path / "ball")
    tracker.start(PICTURE, box_at(60, 60))
    assert tracker.save(tmp_path / "ball") == tracker.save(tmp_path) == tmp_path / "ball"
    tracker.start(discs((GREEN, 60, 60)), box_at(60, 60))
    assert tracker.save(tmp_path) == tmp_path / "target_1"

    other = create_tracker("fusion", model=recogniser)
    for arguments, cause in ((), "are ball, target_1"), (("bal",), "did you mean 'ball'"):
        with pytest.raises(InputError, match=cause):
            other.load(tmp_path, *arguments)
    other.load(tmp_path, id="ball")
    with pytest.raises(InputError, match="call update"):
        other.correct(Point(5, 5))
    other.save(tmp_path / "copies" / "backup")
    assert TargetFolder(tmp_path / "copies").load().ids == {"ball"}
    larger = cv2.resize(discs((RED, 170, 70)), None, fx=1.5, fy=1.5)
    assert any(at(other.update(larger), 255, 105) for _ in range(10))
