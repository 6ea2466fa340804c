import csv
import errno
import re
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from support import disc

from contour_tracker import create_tracker
from contour_tracker.cli import main
from contour_tracker.cli.track_output import TrackOutput
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.io.recordings import open_recording

FRAMES, TRUTH = "JPEGImages/crossing", "Annotations/crossing"
NO_MODEL = ("--set", "model=none")
ALL_EXPORTS = [f"--export={name}" for name in ("coco", "coco-polygons", "mot", "mot-truth")]
QUICK = ("--tracker", "pixelwise", *NO_MODEL, "--end-frame", 7)


def masks(folder):
    return np.array([cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in sorted(folder.glob("*.png"))])


def table(folder):
    return list(csv.DictReader((folder / "tracks.csv").read_text().splitlines()))


@pytest.fixture
def prompt(simulated):
    return "--mask", simulated / TRUTH / "00000.png", *NO_MODEL


def test_a_folder_and_a_bag_of_the_same_frames_give_the_same_masks(run, simulated, prompt, tmp_path):
    run("track", simulated / FRAMES, *prompt, "--end-frame", 5, "--out", tmp_path / "a")
    run("track", simulated / "bag", "--topic", "/camera/image_raw", *prompt, "--end-frame", 5, "--out", tmp_path / "b")
    ours, truth = masks(tmp_path / "a/masks"), masks(simulated / TRUTH)[:6]
    assert np.array_equal(ours, masks(tmp_path / "b/masks"))
    assert np.array_equal(ours[0], truth[0])
    assert min(jaccard(ours[-1] == label, truth[-1] == label) for label in (1, 2)) > 0.8


def test_the_table_the_video_and_the_bag_agree_with_the_masks(run, simulated, prompt, tmp_path):
    printed = run(
        "track", simulated / "bag", "--topic", "camera/image_raw", *prompt, *QUICK, "--bag", "--out", tmp_path
    )
    assert printed.err == ""
    assert "There is no 3D pose, since the bag has no depth" in printed.out
    assert re.search(r"The segmenter was \w+\. The recogniser was colour\.", printed.out)
    last, row = masks(tmp_path / "masks")[-1], table(tmp_path)[-1]
    assert [row[key] for key in ("frame", "stamp", "id", "state")] == ["7", "1.233333333", "target_2", "TRACKING"]
    assert float(row["x"]) == pytest.approx(np.nonzero(last == 2)[1].mean(), abs=0.5)

    assert b"V_VP8" in (tmp_path / "overlay.webm").read_bytes()[:1000]
    assert [shot.image.shape for shot in open_recording(tmp_path / "overlay.webm").shots()] == [(150, 200, 3)] * 8

    with AnyReader([tmp_path / "bag"]) as reader:  # by the definitions in the bag alone
        *_, (connection, logged, data) = reader.messages(reader.topics["/contour_tracker/objects"].connections)
        message = reader.deserialize(data, connection.msgtype)
    assert (logged, message.header.stamp.nanosec, message.image_width) == (1_233_333_333, 233_333_333, 200)
    assert (message.objects[1].mask.probability >= 128).sum() == (last == 2).sum()
    assert np.array_equal(list(open_recording(tmp_path / "bag", "/contour_tracker/labels").shots())[-1].image, last)


def test_a_video_with_several_boxes_typed_loosely(run, simulated, tmp_path):
    writer = cv2.VideoWriter(str(tmp_path / "my clip é.AVI"), cv2.VideoWriter_fourcc(*"MJPG"), 10, (200, 150))
    for image in masks(simulated / FRAMES):
        writer.write(image)
    writer.release()
    truth = masks(simulated / TRUTH)
    first, second = (cv2.boundingRect(np.uint8(truth[3] == label)) for label in (1, 2))
    boxes = ("--box", *first, "--box", str(list(map(float, second))))
    run("track", tmp_path / "my clip é.AVI", *boxes, *QUICK, "--start-frame", 3, "--out", tmp_path)
    assert [path.stem for path in sorted((tmp_path / "masks").iterdir())] == [f"0000{n}" for n in range(3, 8)]
    assert table(tmp_path)[-1]["stamp"] == "0.700000000"
    assert min(jaccard(masks(tmp_path / "masks")[-1] == label, truth[7] == label) for label in (1, 2)) > 0.7


def test_the_nodes_yaml_and_set_give_the_librarys_masks(run, simulated, tmp_path):
    frames, first = masks(simulated / FRAMES)[:6], masks(simulated / TRUTH)[0] == 1
    cv2.imwrite(str(tmp_path / "first.png"), first * np.uint8(255))
    values = f"tracker: pixelwise, initial_mask: {tmp_path / 'first.png'}, pixelwise: {{gain: 0.9, neighbours: 4}}"
    (tmp_path / "p.yaml").write_text(f"/**: {{ros__parameters: {{{values}}}}}")
    run(
        "track",
        simulated / FRAMES,
        "--params",
        tmp_path / "p.yaml",
        "--set",
        "gain=0.2",
        "--end-frame",
        5,
        "--out",
        tmp_path,
    )
    tracker = create_tracker("pixelwise", gain=0.2, neighbours=4)
    expected = [tracker.start(frames[0], first).mask, *(tracker.update(frame).mask for frame in frames[1:])]
    assert np.array_equal(masks(tmp_path / "masks"), expected)


def test_a_click_starts_a_target_from_the_command_line_and_from_the_nodes_yaml(run, simulated, tmp_path):
    truth = masks(simulated / TRUTH)[0] == 1
    x, y = np.argwhere(truth).mean(axis=0)[::-1].astype(int)
    (tmp_path / "p.yaml").write_text(f"/**: {{ros__parameters: {{initial_point: [{x}, {y}]}}}}")
    for name, prompt in {"flag": ("--point", x, y), "file": ("--params", tmp_path / "p.yaml")}.items():
        run("track", simulated / FRAMES, *prompt, "--set", "model=none", "--end-frame", 0, "--out", tmp_path / name)
        assert jaccard(masks(tmp_path / name / "masks")[0] == 1, truth) > 0.5


def test_an_earlier_result_goes_only_when_told_and_only_for_a_good_run(run, simulated, prompt, tmp_path):
    track = ("track", simulated / FRAMES, "--out", tmp_path, *QUICK)
    run(*track, *prompt, "--bag")
    (tmp_path / "masks" / "notes.txt").write_text("mine")
    assert "--overwrite" in run(*track, *prompt, status=2).err
    run(*track, "--box", "900,900,5,5", "--overwrite", status=2)
    assert (
        "part of the result"
        in run("track", tmp_path / "masks", *prompt, "--out", tmp_path, "--overwrite", status=2).err
    )
    assert len(masks(tmp_path / "masks")) == 8
    run(*track, *prompt, "--overwrite", "--end-frame", 2)
    assert len(masks(tmp_path / "masks")) == 3
    assert (tmp_path / "masks" / "notes.txt").exists()
    run(*track, *prompt, "--overwrite", "--end-frame", 1, "--bag")
    assert open_recording(tmp_path / "bag", "/contour_tracker/labels").length == 2


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_overwriting_leaves_no_stale_bag_or_export_and_spares_the_users_own(run, simulated, prompt, tmp_path):
    track = ("track", simulated / FRAMES, *prompt, "--tracker", "bayes", "--out", tmp_path, "--overwrite")
    run(*track, "--end-frame", 1, "--bag", *ALL_EXPORTS)
    run(*track, "--end-frame", 0)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["00000.png", "masks", "overlay.webm", "tracks.csv"]

    shutil.copytree(simulated / "bag", tmp_path / "bag")
    for name in ("coco.json", "mot.txt"):
        (tmp_path / name).write_text("mine")
    run(*track, "--end-frame", 0)
    assert "not from an earlier run" in run(*track, "--export", "coco", status=2).err
    assert {"coco.json", "mot.txt", "bag/bag.mcap"} <= files(tmp_path).keys()


def test_the_users_own_truth_is_spared_though_its_rows_look_like_ours(run, simulated, prompt, tmp_path):
    track = ("track", simulated / FRAMES, *prompt, *QUICK, "--end-frame", 0, "--out", tmp_path, "--overwrite")
    run(*track, "--export", "mot-truth")
    truth = (tmp_path / "gt/gt.txt").read_text()
    (tmp_path / "seqinfo.ini").write_text("[Sequence]\nseqLength=1\n")
    run(*track)
    assert "not from an earlier run" in run(*track, "--export", "mot-truth", status=2).err
    assert (tmp_path / "gt/gt.txt").read_text() == truth


@pytest.mark.parametrize(("kept", "again"), [(0, ["--bag", *ALL_EXPORTS]), (5, ALL_EXPORTS), (17, [])])
def test_files_that_a_killed_run_cut_short_are_replaced(run, simulated, prompt, tmp_path, kept, again):
    track = ("track", simulated / FRAMES, *prompt, *QUICK, "--end-frame", 0, "--overwrite", "--out")
    run(*track, tmp_path / "killed", "--bag", *ALL_EXPORTS)
    (tmp_path / "killed/bag/metadata.yaml").unlink()
    (tmp_path / "killed/masks/.00001.png.part").touch()
    for name, content in files(tmp_path / "killed").items():
        (tmp_path / "killed" / name).write_bytes(content[:kept])
    for name in ("killed", "fresh"):
        run(*track, tmp_path / name, *again)
    killed, fresh = files(tmp_path / "killed"), files(tmp_path / "fresh")
    assert killed.keys() == fresh.keys()
    assert all(killed[name] == fresh[name] for name in fresh if name.endswith(("json", "txt", "ini", "csv")))


@pytest.mark.parametrize("mishap", ["full disk", "Ctrl-C"])
def test_a_run_that_does_not_finish_leaves_the_earlier_result_whole(
    run, simulated, prompt, tmp_path, monkeypatch, mishap
):
    track = ("track", simulated / FRAMES, *prompt, *QUICK, "--out", tmp_path, "--overwrite", "--export", "coco")
    run(*track, "--start-frame", 6)
    before, write = files(tmp_path), TrackOutput.write

    def write_until_the_mishap(output, shot, *rest):
        write(output, shot, *rest)
        if shot.number == 1 and mishap == "Ctrl-C":
            signal.raise_signal(signal.SIGINT)
        elif shot.number == 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(TrackOutput, "write", write_until_the_mishap)
        printed = run(*track, status=130 if mishap == "Ctrl-C" else 2)
    if mishap == "Ctrl-C":
        assert f"are in {tmp_path / 'unfinished_result'}" in printed.out
        assert len(masks(tmp_path / "unfinished_result/masks")) == 2
        assert before.items() <= files(tmp_path).items()
        run(*track, "--start-frame", 6)
    assert files(tmp_path).keys() == before.keys()
    assert files(tmp_path)["tracks.csv"] == before["tracks.csv"]


@pytest.mark.parametrize("mine", ["masks/00000.png", "bag/metadata.yaml"])
def test_the_users_own_files_are_never_taken_for_a_result(run, simulated, prompt, tmp_path, mine):
    (tmp_path / mine).parent.mkdir()
    (tmp_path / mine).write_text("mine")
    printed = run("track", simulated / FRAMES, *prompt, "--bag", "--overwrite", "--out", tmp_path, status=2)
    assert "not from an earlier run" in printed.err
    assert (tmp_path / mine).read_text() == "mine"


def test_a_mask_among_the_frames_is_not_a_frame(run, simulated, prompt, tmp_path):
    for name in ("scene0.png", "scene1.png"):
        shutil.copy(simulated / FRAMES / "00000.png", tmp_path / name)
    run("track", tmp_path, "--mask", shutil.copy(prompt[1], tmp_path / "mask.png"), "--out", tmp_path / "out")
    assert [row["state"] for row in table(tmp_path / "out")] == ["TRACKING"] * 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nowhere.mp4 --box 1,1,9,9", "does not exist"),
        ("bag --box 1,1,9,9", "/camera/image_raw, /truth"),
        ("bag --topic /wrong --box 1,1,9,9", "no image topic '/wrong'"),
        ("bag/metadata.yaml --topic /truth --mask small.png", "4 x 3 but the image is 200 x 150"),
        ("notes.mp4 --box 1,1,9,9", "as a video"),
        ("Annotations --box 1,1,9,9", "holds no images"),
        ("FRAMES --mask nowhere.png", "does not exist"),
        ("FRAMES --box 500,500,9,9", "outside the 200 x 150 image"),
        ("FRAMES --box -50,-50,9,9", "outside"),
        ("FRAMES --box 1,2,3", "four numbers"),
        ("FRAMES --box 1,1,9,9 --set speed=3", "unknown parameter 'speed'"),
        ("FRAMES --box 1,1,9,9 --set window_cells=3", "from 1000"),
        ("FRAMES --box 1,1,9,9 --set seed", "KEY=VALUE"),
        ("FRAMES --box 1,1,9,9 --tracker magic", "unknown tracker"),
        ("FRAMES --box 1,1,9,9 --params nowhere.yaml", "cannot read"),
        ("FRAMES --box 1,1,9,9 --start-frame 99", "no frame 99"),
        ("FRAMES --box 1,1,9,9 --start-frame 5 --end-frame 2", "before"),
        ("FRAMES --box 1,1,9,9 --out small.png", "is a file"),
        ("FRAMES --box 1,1,9,9 --out small.png/below", "check the path"),
        ("FRAMES --box 1,1,9,9 --frobnicate", "--help"),
        ("FRAMES --box 1,1,9,9 --export yolo", "invalid choice"),
        ("FRAMES --box 1,1,9,9 --set tracker=bayes", "pass --tracker bayes"),
        pytest.param("FRAMES --box 190,140,40,40" + " --box 1,1,9,9" * 64, "limit of 64", id="65 boxes"),
        ("FRAMES", "no display"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, simulated, tmp_path, monkeypatch, caplog, arguments, cause):
    monkeypatch.chdir(tmp_path)
    for entry in simulated.iterdir():
        Path(entry.name).symlink_to(entry)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    cv2.imwrite("small.png", np.ones((3, 4), np.uint8))
    Path("notes.mp4").write_text("not a video")
    words = arguments.replace("FRAMES", FRAMES).split()
    out = () if "--out" in words else ("--out", "result")
    (line,) = run("track", *out, *NO_MODEL, *words, status=2).err.splitlines()
    assert cause in line
    assert caplog.messages == []
    assert not Path("result").exists()


@pytest.mark.parametrize(
    ("arguments", "doubt"),
    [
        ("--box 150,100,190,140", "not two corners"),
        ("--box 1,1,9,9 --set pixelwise.gain=0.5", "no effect without --tracker pixelwise"),
        ("--box 1,1,9,9 --set seed=1 --set seed=2", "only the last value, 2, counts"),
        ("--box 1,1,9,9 --set frame_budget=0.5", "frame_budget has no effect in track"),
        ("--box 1,1,9,9 --set target_depth=2 --set target_size=1", "target_depth, target_size have no effect without"),
        ("--box 1,1,9,9 --set initial_point=5,5", "initial_point has no effect when"),
        ("--mask no_black.png", "make its background black"),
    ],
)
def test_a_likely_slip_is_warned_of(run, simulated, tmp_path, monkeypatch, caplog, arguments, doubt):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("no_black.png", masks(simulated / TRUTH)[0] + 1)
    run(
        "track",
        simulated / FRAMES,
        *arguments.split(),
        *NO_MODEL,
        "--tracker",
        "bayes",
        "--end-frame",
        0,
        "--out",
        "out",
    )
    (warning,) = caplog.messages
    assert doubt in warning


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGHUP])
def test_ctrl_c_or_a_closed_terminal_keeps_what_was_written(simulated, prompt, tmp_path, stop):
    (frames := tmp_path / "frames").mkdir()
    for n in range(1000):
        (frames / f"{n}.png").symlink_to(simulated / FRAMES / "00000.png")
    command = [sys.executable, "-m", "contour_tracker.cli", "track", frames, *prompt, "--bag", "--out", tmp_path]
    without_nohup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, stderr=subprocess.PIPE, text=True, preexec_fn=without_nohup) as process:
        while process.poll() is None and not (tmp_path / "masks" / "00003.png").exists():
            time.sleep(0.02)
        process.send_signal(stop)
        assert (process.communicate()[1], process.returncode) == ("", 130)
    count = len(masks(tmp_path / "masks"))
    assert 4 <= count < 1000
    assert len(table(tmp_path)) == 2 * count
    assert len(list(open_recording(tmp_path / "overlay.webm").shots())) == count
    assert open_recording(tmp_path / "bag", "/contour_tracker/labels").length == count


def test_the_demo_scores_well(run, tmp_path):
    assert float(run("demo", "--out", tmp_path).out.partition(" J ")[2].split()[0]) > 0.8
    assert (tmp_path / "overlay.webm").stat().st_size > 10_000


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    version = ElementTree.parse(Path(__file__).parents[2] / "package.xml").findtext("version")
    assert capsys.readouterr().out == f"contour-tracker {version}\n"


def test_a_large_overlay_is_halved_with_the_target_in_its_place(run, tmp_path):
    cv2.imwrite(str(tmp_path / "frame.png"), np.full((720, 1280), 90, np.uint8))
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(disc((720, 1280), (900, 500), 100)))
    run("track", tmp_path / "frame.png", "--mask", tmp_path / "mask.png", *QUICK, "--out", tmp_path / "out")
    (shot,) = open_recording(tmp_path / "out" / "overlay.webm").shots()
    assert jaccard(np.ptp(shot.image, axis=2)[195:] > 15, disc((360, 640), (450, 250), 50)[195:]) > 0.85


def test_a_mask_that_cannot_be_written_ends_the_run_in_one_line(run, simulated, prompt, tmp_path):
    (tmp_path / "masks" / ".00002.png.part").mkdir(parents=True)
    (line,) = run("track", simulated / FRAMES, *prompt, "--out", tmp_path, status=2).err.splitlines()
    assert "00002.png" in line
    assert 2 < len(list(open_recording(tmp_path / "overlay.webm").shots())) < 10
