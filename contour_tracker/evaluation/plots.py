"""The report's figures, as SVG. Names from the user's data go in the page's text, or are made plain first."""

import io
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from contour_tracker.arrays import Array
from contour_tracker.evaluation.scoring import Run, Summary
from contour_tracker.trackers.estimate import State

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255", "#999933")
STATE_COLOURS = {State.TRACKING: "#8fd19e", State.OCCLUDED: "#f2b134", State.LOST: "#b3261e"}
VIEW_COLOURS = {1: "#d5dbe0", 0: "#39424a"}  # whether the object is in view
_STYLE = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.25}


def accuracy_against_speed(summaries: Mapping[str, Summary], measure: str, colours: Mapping[str, str]) -> bytes:
    with rc_context(_STYLE):
        figure = Figure(figsize=(7, 3.2))
        axes = figure.subplots()
        for tracker, summary in summaries.items():
            median, score = summary["median_ms"], summary[measure]
            axes.plot([median, summary["p95_ms"]], [score, score], color=colours[tracker], alpha=0.4)
            axes.plot(median, score, "o", color=colours[tracker], label=tracker, clip_on=False)
        axes.set(xlabel="milliseconds a frame: median, and a line to the 95th percentile", ylabel=measure)
        axes.set(xlim=(0, None), ylim=(0, 1))
        axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
        return _svg(figure)


def over_time(runs: Sequence[Run], colours: Mapping[str, str]) -> bytes:
    """One clip's scores, as the mean over its objects, above a strip for the truth and one for each tracker's state."""
    with rc_context(_STYLE):
        heights = (1.5, 0.75, 0.2 * (len(runs) + 1))
        figure = Figure(figsize=(4.6, sum(heights) + 0.7))
        *panels, strips = figure.subplots(3, sharex=True, gridspec_kw={"height_ratios": heights})
        for axes, key in zip(panels, (runs[0].measure, "confidence"), strict=True):
            for run in runs:
                frames, values = _by_frame(run, key, np.mean)
                gaps = np.flatnonzero(_ends(frames)[:-1] < frames[1:]) + 1
                line = (np.insert(series, gaps, np.nan) for series in (frames, values))
                axes.plot(*line, ".-" if len(frames) < 20 else "-", color=colours[run.tracker], linewidth=1.2)
            axes.set(ylabel=key, ylim=(-0.03, 1.03))
        _strip(strips, 0, *_by_frame(runs[0], "in_view", min), VIEW_COLOURS)
        for row, run in enumerate(runs, 1):
            _strip(strips, row, *_by_frame(run, "state", max), STATE_COLOURS)
        strips.set(xlabel="frame", ylim=(len(runs) + 0.5, -0.5), yticks=range(len(runs) + 1))
        strips.set_yticklabels(["truth", *(_plain(run.tracker) for run in runs)])
        strips.grid(False)
        strips.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        return _svg(figure)


def _plain(name: str) -> str:
    """A short label that any font can draw, and that Matplotlib does not take for a formula."""
    return re.sub(r"[^\w ./-]", "?", name, flags=re.ASCII)[-16:]


def _by_frame(run: Run, key: str, combine: Callable[[list[float]], Any]) -> tuple[Array, Array]:
    """The scored frames, and one value on each for all of the objects."""
    groups = itertools.groupby(run.rows, lambda row: row["frame"])
    frames, values = np.array([(frame, combine([row[key] for row in rows])) for frame, rows in groups], float).T
    return frames, values


def _ends(frames: Array) -> Array:
    """How far each scored frame speaks for: up to the next, unless that is much further than is usual."""
    steps = np.diff(frames, append=frames[-1] + 1)
    usual = np.median(steps[:-1]) if len(frames) > 1 else 1
    return frames + np.where(steps <= 3 * usual, steps, usual)


def _strip(axes: Axes, row: int, frames: Array, values: Array, colours: Mapping[Any, str]) -> None:
    ends = _ends(frames)
    breaks = np.flatnonzero((np.diff(values) != 0) | (ends[:-1] < frames[1:])) + 1
    firsts, lasts = np.append(0, breaks), np.append(breaks, len(frames)) - 1
    spans = list(zip(frames[firsts], ends[lasts] - frames[firsts], strict=True))
    axes.broken_barh(spans, (row - 0.4, 0.8), facecolors=[colours[int(value)] for value in values[firsts]])


def _svg(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="svg", bbox_inches="tight")
    return data.getvalue()
