import csv
import errno
import json
import re
import shutil
import signal

import cv2
import numpy as np
import pytest
from PIL import Image

from contour_tracker import Box, State, create_tracker
from contour_tracker.cli import evaluate
from contour_tracker.evaluation import plots
from contour_tracker.evaluation.results import Results
from contour_tracker.evaluation.scenes import Scene
from tools.bench.contenders import Entry
from tools.bench.long import bench_long
from tools.bench.plan import Plan

BAYES = ("--tracker", "bayes", "--set", "model=none")
NAME = '=1+1 <img src=x onerror="alert(1)"> $_$ é'


def results(folder, tracker="bayes"):
    return json.loads((folder / "results.json").read_text())["trackers"][tracker]


@pytest.fixture(autouse=True)
def plotting(monkeypatch):
    """Drawing the report's plots takes longer than the scoring, so only tests that call `plotting.undo()` do it."""
    with monkeypatch.context() as patch:
        for name in ("over_time", "accuracy_against_speed"):
            patch.setattr(plots, name, lambda *_: b"")
        yield patch


@pytest.fixture
def dataset(simulated, tmp_path):
    """Two short sequences, laid out as DAVIS is published."""
    for kind in ("JPEGImages", "Annotations"):
        for name, numbers in (("plain", range(8)), (NAME, range(30, 36))):
            (folder := tmp_path / "data" / kind / "480p" / name).mkdir(parents=True)
            for n in numbers:
                shutil.copy(simulated / kind / "crossing" / f"{n:05d}.png", folder)
    return tmp_path / "data"


def test_the_scores_are_those_that_vos_benchmark_gives_to_the_tracked_masks(run, dataset, tmp_path):
    scorer = pytest.importorskip("vos_benchmark.benchmark")
    run("evaluate", dataset, *BAYES, "--out", tmp_path / "out")
    truth, scores = dataset / "Annotations" / "480p", []
    for name in ("plain", NAME):
        files = sorted((truth / name).iterdir())
        run(
            "track",
            dataset / "JPEGImages/480p" / name,
            *BAYES,
            "--mask",
            files[0],
            "--out",
            tmp_path / "t",
            "--overwrite",
        )
        (tmp_path / "theirs" / name).mkdir(parents=True)
        for mask, file in zip(sorted((tmp_path / "t" / "masks").iterdir()), files, strict=True):
            shutil.copy(mask, tmp_path / "theirs" / name / file.name)
        _, j, f = scorer.VideoEvaluator(truth, tmp_path / "theirs", skip_first_and_last=True)(name)
        scores += [(j[label] / 100, f[label] / 100) for label in j]
    summary = results(tmp_path / "out")["summary"]
    assert (summary["J"], summary["F"]) == pytest.approx(
        [sum(column) / 4 for column in zip(*scores, strict=True)], abs=1e-5
    )
    assert summary["frames"] == summary["frames_tracked"] == 2 * (6 + 4)
    assert 0 < summary["median_ms"] <= summary["p95_ms"]


def test_the_files_hold_the_parameters_and_keep_names_as_text(run, dataset, tmp_path, plotting):
    plotting.undo()
    run("evaluate", dataset, *BAYES, "--tracker", "pixelwise", "--set", "gain=0.5", "--start", "box", "--out", tmp_path)
    document = json.loads((tmp_path / "results.json").read_text())
    assert (document["format_version"], document["start"]) == (1, "box")
    assert (document["truth"], document["recogniser"]) == ("masks", "colour")
    assert results(tmp_path)["segmenter"] in document["segmenter"].split(", ")
    assert results(tmp_path, "pixelwise")["parameters"]["gain"] == 0.5
    assert set(results(tmp_path)["sequences"]) == {"plain", NAME}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    rows = csv.DictReader((tmp_path / "results.csv").read_text(encoding="utf-8").splitlines())
    released = "tracker sequence J F misclassified track_point hausdorff sobolev mean_laplace max_laplace"
    assert rows.fieldnames[:14] == [*released.split(), "frames_tracked", "frames", "median_ms", "p95_ms"]
    assert rows.fieldnames[-2:] == ["recogniser", "segmenter"]
    assert {row["sequence"] for row in rows} == {"plain", f"'{NAME}"}
    assert "--overwrite" in run("evaluate", dataset, "--out", tmp_path, status=2).err


def test_jobs_change_no_score(run, dataset, tmp_path):
    for jobs in ("1", "2"):
        run("evaluate", dataset, *BAYES, "--jobs", jobs, "--out", tmp_path / jobs)
    one, two = ({name: s["frames"] for name, s in results(tmp_path / jobs)["sequences"].items()} for jobs in "12")
    assert one == two


def test_a_bag_scores_alike_against_a_topic_and_against_a_few_masks(run, simulated, tmp_path):
    run("evaluate", simulated / "bag", *BAYES, "--truth-topic", "/truth", "--out", tmp_path / "dense")
    (truth := tmp_path / "truth").mkdir()
    for n, name in ((0, "mask_0"), (9, "9"), (39, "frame0039")):
        shutil.copy(simulated / "Annotations" / "crossing" / f"{n:05d}.png", truth / f"{name}.png")
    run(
        "evaluate",
        simulated / "bag",
        *BAYES,
        "--topic",
        "/camera/image_raw",
        "--truth",
        truth,
        "--out",
        tmp_path / "few",
    )
    dense, few = (results(tmp_path / name)["sequences"]["bag"]["frames"] for name in ("dense", "few"))
    assert few["frame"] == [9, 9, 39, 39]
    assert few["J"][:2] == dense["J"][16:18]
    assert min(few["J"][:2]) > 0.7


def test_bad_truth_is_refused_with_the_cause(run, simulated, dataset, tmp_path):
    assert "--truth-topic" in run("evaluate", simulated / "bag", "--out", tmp_path, status=2).err
    assert "JPEGImages" in run("evaluate", dataset / "Annotations", "--out", tmp_path, status=2).err
    assert "unknown sequence" in run("evaluate", dataset, "--sequence", "plane", "--out", tmp_path, status=2).err
    Image.new("L", (4, 3), 1).save(dataset / "Annotations/480p/plain/00002.png")
    assert "4 x 3" in run("evaluate", dataset, *BAYES, "--sequence", "plain", "--out", tmp_path, status=2).err
    assert not (tmp_path / "results.json").exists()


@pytest.fixture
def boxed(tmp_path):
    """A sequence in our own layout. Frame 2 is unlabelled, and on frames 6 to 9 the camera is covered."""
    (folder := tmp_path / "long" / "kitchen-blob").mkdir(parents=True)
    lines = []
    for number, frame in enumerate(Scene("clutter", frames=24, shape=(150, 200))):
        is_away = 6 <= number <= 9
        cv2.imwrite(str(folder / f"{number}.png"), frame.image * (not is_away))
        lines.append("nan,nan,nan,nan" if number == 2 else str(Box.bounding(frame.labels * (not is_away))))
    (folder / "boxes.txt").write_text("\n".join(lines))
    return folder


def test_boxes_are_scored_by_the_librarys_masks_and_the_benchmark_agrees(run, boxed, tmp_path, capfd):
    printed = run("evaluate", boxed.parent, "--set", "model=none", "--out", tmp_path / "out").out
    truths, tracker = np.loadtxt(boxed / "boxes.txt", delimiter=","), create_tracker(model="none")
    tracker.start(cv2.imread(str(boxed / "0.png")), Box(*truths[0]))
    overlaps, lost = [], []
    for number, truth in enumerate(truths[1:], 1):
        estimate = tracker.update(cv2.imread(str(boxed / f"{number}.png")))
        if number != 2:
            ours, true = np.zeros((2, 150, 200), bool)
            ours[Box.bounding(estimate.mask).slices] = true[Box(*truth.astype(int)).slices] = True
            overlaps.append((ours & true).sum() / (ours | true).sum() if (ours | true).any() else 1)
            lost.append(estimate.state == State.LOST and true.any())
    scores = results(tmp_path / "out", "fusion")
    assert scores["sequences"]["kitchen-blob"]["frames"]["overlap"] == pytest.approx(overlaps, abs=1e-6)
    summary = scores["summary"]
    assert (summary["overlap"], summary["lost_in_view"]) == pytest.approx((np.mean(overlaps), np.mean(lost)), abs=1e-6)
    assert (summary["frames"], summary["returns"], summary["J"]) == (22, 1, None)
    assert f"right {summary['right']:.3f}" in printed
    for text in (printed, (tmp_path / "out" / "report.html").read_text(encoding="utf-8")):
        assert "The recogniser was colour" in text

    bench_long([Entry("fusion", "box", parameters={"model": "none"})], {boxed.name: boxed / "boxes.txt"}, Plan())
    row = [cell.strip() for cell in capfd.readouterr().out.splitlines()[2].split("|")]
    assert row[1] == "kitchen (1)"
    assert row[3:7] == [f"{summary[key]:.3f}" for key in ("overlap", "right", "wrong", "lost_in_view")]


def test_a_file_of_boxes_serves_any_recording_from_a_click_but_not_from_a_mask(run, boxed, tmp_path):
    arguments = ("evaluate", boxed, "--truth", (boxed / "boxes.txt").rename(tmp_path / "mine.csv"), *BAYES)
    assert "use --start box" in run(*arguments, "--start", "mask", "--out", tmp_path, status=2).err
    assert "nowhere" in run(*arguments, "--set", "model=nowhere", "--out", tmp_path, status=2).err
    run(*arguments, "--start", "point", "--out", tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["start"] == "point"
    assert results(tmp_path)["sequences"]["kitchen-blob"]["frames"]["overlap"][0] > 0.25


def test_our_saved_masks_score_as_the_tracker_does_though_their_names_count_from_0(run, dataset, tmp_path):
    images, truth = (dataset / kind / "480p" / NAME for kind in ("JPEGImages", "Annotations"))
    run("track", images, *BAYES, "--mask", truth / "00030.png", "--out", tmp_path / "bayes")
    run("evaluate", dataset, "--sequence", NAME, *BAYES, "--masks", tmp_path / "bayes", "--out", tmp_path / "out")
    ran, saved = (results(tmp_path / "out", name) for name in ("bayes", f"{tmp_path.name}/bayes"))
    for key in ("frame", "label", "J", "F"):
        assert saved["sequences"][NAME]["frames"][key] == ran["sequences"][NAME]["frames"][key]
    assert (saved["saved"], saved["parameters"], saved["summary"]["median_ms"]) == (True, {}, None)


def test_another_tools_labels_are_paired_once_and_a_missing_file_is_empty(run, dataset, tmp_path, caplog, plotting):
    plotting.undo()
    tool = shutil.copytree(dataset / "Annotations", tmp_path / NAME)
    for number in range(8):  # it calls the objects 9 and 4, and confuses them on frame 5
        file = str(tool / "480p" / "plain" / f"{number:05d}.png")
        cv2.imwrite(file, np.uint8([0, 4, 9] if number == 5 else [0, 9, 4])[cv2.imread(file, 0)])
    (tool / "480p" / "plain" / "00002.png").unlink()
    run("evaluate", dataset, "--tracker", "none", "--masks", tool, "--out", tmp_path / "out")
    sequences = results(tmp_path / "out", NAME)["sequences"]
    assert sequences["plain"]["frames"]["J"][::2] == [1, 0, 1, 1, 0, 1]
    assert sequences[NAME]["summary"]["J"] == 1
    assert "no mask for frame 2" in caplog.text
    assert "<img src=x" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "results.csv").read_text(encoding="utf-8").splitlines()[1].startswith("\"'=")


def test_what_can_be_refused_is_refused_before_any_run(run, dataset, tmp_path, monkeypatch):
    monkeypatch.setattr(evaluate, "score", lambda *_: pytest.fail("a tracker ran"))
    command = ("evaluate", dataset, *BAYES, "--out", tmp_path / "out")
    tool = shutil.copytree(dataset / "Annotations" / "480p", tmp_path / "tool")
    Image.new("L", (4, 3)).save(tool / "plain" / "00000.png")
    assert "4 x 3" in run(*command, "--masks", tool, status=2).err
    shutil.rmtree(tool / "plain")
    assert "no masks for plain" in run(*command, "--masks", tool, status=2).err
    assert "unknown tracker" in run(*command, "--tracker", "all", "--tracker", "fuson", status=2).err
    for number, file in enumerate(sorted((dataset / "Annotations" / "480p" / "plain").iterdir())):
        labels = cv2.imread(str(file), 0)
        file.unlink()
        if label := {0: 1, 3: 2}.get(number):
            cv2.imwrite(str(file), labels * (labels == label))
    assert "only where objects first appear" in run(*command, status=2).err
    assert not (tmp_path / "out").exists()


def test_options_and_files_that_have_no_effect_are_named(run, dataset, tmp_path, caplog):
    truth = dataset / "Annotations" / "480p"
    (truth / "orphan").mkdir()
    shutil.copy(truth / "plain" / "00001.png", truth / "plain" / "00099.png")
    Image.new("L", (200, 150), 255).save(truth / "plain" / "00002.png")
    unused = ("--topic", "/a", "--truth-topic", "/b", "--start", "box", "--start", "mask", "--jobs", 1, "--jobs", 1)
    run("evaluate", dataset, *BAYES, *unused, "--sequence", "plain", "--out", tmp_path)
    named = ("--start is given twice", "--truth-topic has", "orphan", "--topic has", "00099.png", "marks every pixel")
    assert all(part in message for part, message in zip(named, caplog.messages, strict=True))
    assert 2 not in results(tmp_path)["sequences"]["plain"]["frames"]["frame"]


def test_neither_sigterm_nor_a_full_disk_costs_a_result(run, dataset, tmp_path, monkeypatch):
    def score(clip, *rest, score=evaluate.score):
        return signal.raise_signal(signal.SIGTERM) if clip.name == "plain" else score(clip, *rest)

    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def files():
        return {path.name: path.is_file() and path.read_bytes() for path in out.iterdir()}

    command = ("evaluate", dataset, *BAYES, "--overwrite", "--out", out := tmp_path / "out")
    monkeypatch.setattr(evaluate, "score", score)
    run(*command, status=130)
    assert list(results(out)["sequences"]) == [NAME]
    earlier = files()
    run(*command, status=130)
    assert list(results(out / "unfinished_result")["sequences"]) == [NAME]
    assert files() == earlier | {"unfinished_result": False}
    monkeypatch.setattr(Results, "write_csv", fill_the_disk)
    assert "No space" in run(*command, "--sequence", NAME, status=2).err
    assert files() == earlier
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
