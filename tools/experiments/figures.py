"""An experiment's result, as a table or a plot, and its place in docs/reproductions.md."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from contour_tracker.evaluation.plots import COLOURS
from tools.bench.table import DOCS, fill

PAGE = DOCS / "reproductions.md"

STYLE = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "contour_tracker",  # so that the same numbers give the same file
}


@dataclass(frozen=True)
class Table:
    measure: str
    columns: Sequence[str]
    rows: Mapping[str, Sequence[float]]
    digits: int

    def markdown(self) -> str:
        lines = [[self.measure, *self.columns], ["---"] * (len(self.columns) + 1)]
        lines += [[title, *map(self._cell, values)] for title, values in self.rows.items()]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def _cell(self, value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.{self.digits}f}"


@dataclass(frozen=True)
class Plot:
    """`stars` has a point to mark for some of the lines, in that line's colour."""

    x_label: str
    y_label: str
    x: Sequence[float]
    lines: Mapping[str, Sequence[float]]
    stars: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    scale: str = "linear"

    def save(self, path: Path) -> None:
        with rc_context(STYLE):
            figure = Figure(figsize=(4.4, 2.3))
            axes = figure.subplots()
            for (title, values), colour in zip(self.lines.items(), COLOURS, strict=False):
                axes.plot(self.x, values, ".-" if len(self.x) < 20 else "-", color=colour, label=title, linewidth=1.2)
                if title in self.stars:
                    axes.plot(*self.stars[title], "*", color=colour, markersize=12)
            axes.set(xlabel=self.x_label, ylabel=self.y_label, yscale=self.scale)
            if self.scale == "linear":
                axes.set_ylim(bottom=0)
            else:
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axes.yaxis.set_major_formatter("{x:g}")
            axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
            figure.savefig(path, bbox_inches="tight", metadata={"Date": None, "Creator": None})


Results = dict[str, Table | Plot]  # by the name of their place on the page


def publish(name: str, result: Table | Plot) -> None:
    if isinstance(result, Plot):
        result.save(PAGE.parent / "plots" / f"{name}.svg")
        text = f"![{result.y_label} against {result.x_label}](plots/{name}.svg)"
    else:
        text = result.markdown()
    fill(PAGE, name, text)
