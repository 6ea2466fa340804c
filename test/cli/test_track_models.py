from types import SimpleNamespace

import numpy as np
import pytest

from contour_tracker import InputError
from contour_tracker.cli.track_models import ModelWriter, check_models, saved_models
from contour_tracker.spatial.rigid.records import Surface
from contour_tracker.tracking.settings import NodeParameters

SURFACE = Surface(np.float32([[0.1, 0.2, 0.3]]), np.uint8([[1, 2, 3]]))


def write(folder, names, surface=SURFACE):
    body, writer = SimpleNamespace(rigid=surface and SimpleNamespace(surface=lambda: surface)), ModelWriter(folder)
    writer.write(SimpleNamespace(targets=[SimpleNamespace(id=name, body=body) for name in names]))
    writer.close()


def test_a_model_is_a_ply_file_with_its_colours_in_rgb(tmp_path):
    write(tmp_path, ["cup"])
    header, _, data = (tmp_path / "models" / "cup.ply").read_bytes().partition(b"end_header\n")
    assert b"element vertex 1\n" in header
    assert data == SURFACE.points.tobytes() + bytes([3, 2, 1])


def test_any_id_gets_a_file_of_its_own_inside_the_folder(tmp_path):
    names = ["../up", "a/b", "a%2Fb", ".", "tasse à café", "語" * 100, "語" * 99 + "x"]
    write(tmp_path, names)
    assert len(saved_models(tmp_path)) == len(list(tmp_path.rglob("*.ply"))) == len(names)


def test_a_users_file_is_neither_replaced_nor_taken_for_ours(tmp_path, caplog):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "cup.ply").write_text("ply\nmine")
    write(tmp_path, ["cup"])
    write(tmp_path, ["glass"], surface=None)
    assert (saved_models(tmp_path), (tmp_path / "models" / "cup.ply").read_text()) == ([], "ply\nmine")
    assert ["in the way" in caplog.messages[0], "no model of glass" in caplog.messages[1]] == [True, True]


@pytest.mark.parametrize(("model", "is_bag", "remedy"), [("surface", True, "=rigid"), ("rigid", False, "give a bag")])
def test_a_run_that_could_give_no_model_is_refused(model, is_bag, remedy):
    with pytest.raises(InputError, match=remedy):
        check_models(NodeParameters(pose_model=model), is_bag)
