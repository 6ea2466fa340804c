"""The report's figures, as SVG. They hold no name from the user's data: the page's text does."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from contour_tracker.evaluation.scoring import Run, Summary

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255", "#999933")
_STYLE = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.25}


def accuracy_against_speed(summaries: Mapping[str, Summary], colours: Mapping[str, str]) -> bytes:
    with rc_context(_STYLE):
        figure = Figure(figsize=(7, 3.2))
        axes = figure.subplots()
        for tracker, summary in summaries.items():
            median, j = summary["median_ms"], summary["J"]
            axes.plot([median, summary["p95_ms"]], [j, j], color=colours[tracker], alpha=0.4)
            axes.plot(median, j, "o", color=colours[tracker], label=tracker, clip_on=False)
        axes.set(xlabel="milliseconds a frame: median, and a line to the 95th percentile", ylabel="J", ylim=(0, 1))
        axes.set_xlim(left=0)
        axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
        return _svg(figure)


def over_time(runs: Sequence[Run], colours: Mapping[str, str]) -> bytes:
    """J and confidence on each scored frame of one clip, as the mean over its objects."""
    with rc_context(_STYLE):
        figure = Figure(figsize=(4.6, 2.9))
        panels = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": (2, 1)})
        for axes, key in zip(panels, ("J", "confidence"), strict=True):
            for run in runs:
                frames, which = np.unique([row["frame"] for row in run.rows], return_inverse=True)
                values = np.bincount(which, [row[key] for row in run.rows]) / np.bincount(which)
                axes.plot(frames, values, ".-" if len(frames) < 20 else "-", color=colours[run.tracker], linewidth=1.2)
            axes.set(ylabel=key, ylim=(-0.03, 1.03))
        panels[-1].set_xlabel("frame")
        panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
        return _svg(figure)


def _svg(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="svg", bbox_inches="tight")
    return data.getvalue()
