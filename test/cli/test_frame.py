import shutil

import cv2
import numpy as np
import pytest

FRAMES = "JPEGImages/crossing"


@pytest.mark.parametrize("source", [(FRAMES,), ("bag", "--topic", "/camera/image_raw")])
def test_without_the_grid_it_is_the_frame_that_track_counts(run, simulated, tmp_path, source):
    run("frame", simulated / source[0], 7, *source[1:], "--no-grid", "--out", tmp_path / "new" / "a.png")
    assert np.array_equal(cv2.imread(str(tmp_path / "new/a.png")), cv2.imread(str(simulated / FRAMES / "00007.png")))


@pytest.mark.parametrize(("shape", "level", "step"), [((180, 320), 0, 50), ((1080, 1920), 255, 100), ((3, 2), 9, 20)])
def test_the_lines_are_at_round_coordinates_and_numbered(run, tmp_path, shape, level, step):
    cv2.imwrite(str(tmp_path / "in.png"), np.full(shape, level, np.uint8))
    assert f"a line every {step} pixels" in run("frame", tmp_path / "in.png", 0, "--out", tmp_path / "a.png").out
    picture = cv2.imread(str(tmp_path / "a.png"))
    is_drawn, is_ink = (picture != level).any(axis=2), np.ptp(picture, axis=2) > 0
    assert is_drawn.shape == shape
    if shape[0] > step:
        assert np.flatnonzero(is_drawn[step + step // 2]).tolist() == list(range(0, shape[1], step))
        assert is_ink[:25, step - 5 : step + 5].any() and is_ink[step - 5 : step + 5, :25].any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("1 --out a.png", "no frame 1"),
        ("-1 --out a.png", "not a whole number"),
        ("0 --out a.txt", "such as frame.png"),
        ("0 --out mine.png", "--overwrite"),
        ("0 --out frames/0.png --overwrite", "part of the input"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(run, simulated, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "frames").mkdir()
    for name in ("frames/0.png", "mine.png"):
        shutil.copy(simulated / FRAMES / "00000.png", name)
    (line,) = run("frame", "frames", *arguments.split(), status=2).err.splitlines()
    assert cause in line
    assert [path.read_bytes() for path in tmp_path.rglob("*.*")] == [
        (simulated / FRAMES / "00000.png").read_bytes()
    ] * 2
