from pathlib import Path

import pytest

from contour_tracker import InputError
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.tracking.settings import Settings, all_specs

PLAIN = """\
/**:  # réglages
  ros__parameters:
    use_sim_time: true
    tracker: pixelwise
    initial_box: [1, 2, 30, 40]
    pixelwise:
      process_noise: 1
      colour: false
"""
EXPECTED = {"tracker": "pixelwise", "initial_box": "1,2,30,40", "pixelwise.process_noise": 1, "pixelwise.colour": False}
OTHER_NODE = "camera:\n  ros__parameters:\n    exposure: 3\n"

AS_SAVED = {
    "plain": PLAIN.encode(),
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "code page": PLAIN.encode("cp1252"),
    "dotted": PLAIN.replace("pixelwise:\n      ", "pixelwise.")
    .replace("      colour", "    pixelwise.colour")
    .encode(),
    "exponent": PLAIN.replace("noise: 1", "noise: 1e0").encode(),
    "box as text": PLAIN.replace("[1, 2, 30, 40]", '"1, 2, 30.0, 40"').encode(),
    "among other nodes": (OTHER_NODE + PLAIN.replace("/**", "/robot/contour_tracker")).encode(),
    "the later section wins": ("contour_tracker: {ros__parameters: {tracker: bayes}}\n" + PLAIN).encode(),
    "renamed node": PLAIN.replace("/**", "my_tracker").encode(),
}


def load(path):
    return Settings().with_values(read_parameter_file(path), as_text=True)


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_parameter_file_is_read_however_it_was_saved(tmp_path, caplog, form):
    (tmp_path / "p.yaml").write_bytes(AS_SAVED[form])
    settings = load(tmp_path / "p.yaml")
    assert settings.changed == EXPECTED
    assert isinstance(settings.parameters("pixelwise").process_noise, float)
    assert ("line 1 is not UTF-8, so ROS will refuse" in caplog.text) == (form == "code page")


def test_a_quoted_number_is_called_text():
    with pytest.raises(InputError, match="not the text '5000'"):
        Settings().with_values({"fusion.window_cells": "5000"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ros__parameters"),
        ("tracker: bayes", "ros__parameters"),
        (PLAIN.replace("    tracker", "\ttracker"), "line 4"),
        (PLAIN.replace("process_noise", "proces_noise"), "did you mean 'pixelwise.process_noise'"),
        (PLAIN.replace("noise: 1", "noise: 0,3"), "must be a number from 0"),
        (PLAIN.replace("noise: 1", "noise: -1"), "must be a number from 0"),
        (PLAIN.replace("noise: 1", "noise: nan"), "must be a number from 0"),
        (PLAIN.replace("tracker: pixelwise", "tracker: magic"), "must be one of"),
        (PLAIN.replace("tracker: pixelwise", "initial_mask:"), "has no value"),
        (PLAIN.replace("30, 40", "30"), "four numbers"),
    ],
)
def test_a_bad_parameter_file_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "p.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "p.yaml")


def test_the_shipped_file_has_every_parameter_at_its_default():
    shipped = load(Path(__file__).parents[2] / "config" / "tracker.yaml")
    assert shipped.changed == {name: spec.default for name, spec in all_specs().items()}
