"""config/papers.yaml, and the benchmark that sets it beside the defaults."""

import json

import pytest

from contour_tracker import tracker_names
from contour_tracker.cli import main
from contour_tracker.trackers import DEFAULT_TRACKER
from tools.bench.papers import bench_papers
from tools.bench.plan import Plan
from tools.experiments import figures
from tools.experiments.running import PAPERS

PAPER_TRACKERS = [name for name in tracker_names() if name != DEFAULT_TRACKER]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("infrared")
    assert (
        main(["simulate", "infrared", "--noise", "15", "--width", "200", "--height", "150", "--out", str(folder)]) == 0
    )
    for file in folder.glob("*/infrared/*.png"):
        if int(file.stem) > 9:
            file.unlink()
    return folder


def test_every_paper_runs_as_published_with_no_learned_segmentation(dataset, tmp_path, monkeypatch):
    monkeypatch.setattr("contour_tracker.trackers.base.Learned.__init__", None)
    trackers = [word for name in PAPER_TRACKERS for word in ("--tracker", name)]
    assert main(["evaluate", str(dataset), "--params", str(PAPERS), *trackers, "--out", str(tmp_path)]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    assert list(results["trackers"]) == PAPER_TRACKERS
    for name, own in results["trackers"].items():
        assert own["parameters"]["supervise"] is False, name
        assert own["summary"]["J"] > 0.8, name


def test_the_benchmark_sets_a_filter_beside_its_own_measurement(dataset, capfd):
    table = bench_papers(["bayes", "pixelwise", "centroid"], dataset, ["infrared"], Plan())
    bayes, pixelwise, centroid = table.rows.values()
    assert pixelwise[1] == bayes[0] != pixelwise[0]
    assert pixelwise[3] == centroid[3] != pixelwise[2]
    assert pixelwise[0] != pixelwise[2]
    assert centroid[3] > 0.8
    assert f"| `centroid` | {centroid[0]:.3f} | - | {centroid[2]:.3f} |" in capfd.readouterr().out


def test_a_result_replaces_its_own_place_on_the_page_and_needs_one(tmp_path, monkeypatch):
    page = "<!-- result: a -->\n{}\n<!-- /result -->\ntext\n<!-- result: ab -->\nkept\n<!-- /result -->\n"
    monkeypatch.setattr(figures, "PAGE", tmp_path / "page.md")
    figures.PAGE.write_text(page.format("old"))
    figures.publish("a", table := figures.Table("J", ["x"], {"row": [0.25]}, 2))
    assert figures.PAGE.read_text() == page.format("| J | x |\n| --- | --- |\n| row | 0.25 |")
    with pytest.raises(SystemExit, match="one place for b"):
        figures.publish("b", table)
