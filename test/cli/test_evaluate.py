import csv
import json
import re
import shutil

import pytest
from PIL import Image

BAYES = ("--tracker", "bayes")
NAME = '=1+1 <img src=x onerror="alert(1)"> $_$ é'


def results(folder, tracker="bayes"):
    return json.loads((folder / "results.json").read_text())["trackers"][tracker]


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


def test_the_files_hold_the_parameters_and_keep_names_as_text(run, dataset, tmp_path):
    run("evaluate", dataset, *BAYES, "--tracker", "pixelwise", "--set", "gain=0.5", "--start", "box", "--out", tmp_path)
    document = json.loads((tmp_path / "results.json").read_text())
    assert (document["format_version"], document["start"]) == (1, "box")
    assert results(tmp_path, "pixelwise")["parameters"]["gain"] == 0.5
    assert set(results(tmp_path)["sequences"]) == {"plain", NAME}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    rows = csv.DictReader((tmp_path / "results.csv").read_text(encoding="utf-8").splitlines())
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
