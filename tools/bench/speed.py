"""What each setting costs and gives: a table, and a plot of J against time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from contour_tracker.arrays import Array
from contour_tracker.trackers import DEFAULT_TRACKER
from tools.bench.contenders import PEERS, Entry
from tools.bench.davis import bench_davis
from tools.bench.plan import Plan
from tools.bench.table import DOCS
from tools.experiments.figures import STYLE

SETTINGS: list[dict[str, Any]] = [{}, {"max_carried": 0}, {"crop_size": 160}, {"crop_size": 320}, {"model": "none"}]
ENTRIES = [*(Entry(DEFAULT_TRACKER, parameters=own) for own in SETTINGS), *map(Entry, PEERS)]


def bench_speed(root: Path, names: Sequence[str], plan: Plan, publish: bool) -> str:
    text, points = bench_davis(ENTRIES, root, names, plan._replace(jobs=1))
    if publish:
        _plot(points, DOCS / "plots" / "speed.svg")
    return f"{text}\n\n![J against CPU time](plots/speed.svg)"


def _plot(points: Array, path: Path) -> None:
    with rc_context(STYLE):
        figure = Figure(figsize=(5.5, 2.8))
        axes = figure.subplots()
        for entry, (overlap, time), marker in zip(ENTRIES, points, "o^vDsxP", strict=True):
            axes.plot(time, overlap, marker, label=entry.title)
        axes.set(xlabel="CPU time, as a share of CSRT's", ylabel="J", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
        figure.savefig(path, bbox_inches="tight", metadata={"Date": None, "Creator": None})
