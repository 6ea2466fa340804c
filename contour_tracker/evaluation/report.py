"""One self-contained HTML page of an evaluation's results."""

import base64
import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from string import Template

from contour_tracker.evaluation import plots
from contour_tracker.evaluation.results import Results
from contour_tracker.evaluation.scoring import TRACKED_FROM, WORST_FRAMES, Summary, summarise

_COLUMNS = {  # heading and number format
    "J": ("J", ".3f"),
    "F": ("F", ".3f"),
    "misclassified": ("misclassified pixels", ",.0f"),
    "track_point": ("track point", ".1f"),
    "hausdorff": ("Hausdorff", ".1f"),
    "sobolev": ("Sobolev", ".1f"),
    "mean_laplace": ("mean Laplace", ".1f"),
    "max_laplace": ("greatest Laplace", ".1f"),
    "frames_tracked": ("frames tracked", ",.0f"),
    "median_ms": ("median ms", ".1f"),
    "p95_ms": ("95th percentile ms", ".1f"),
}


def write_report(results: Results, path: Path) -> None:
    colours = dict(zip(results.trackers, itertools.cycle(plots.COLOURS)))
    summaries = {tracker: summarise(results.select(tracker)) for tracker in results.trackers}
    count = len(results.clips)
    page = Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8")).substitute(
        dataset=escape(results.dataset),
        extent=f"{count} sequence{'s' * (count != 1)}, {summaries[results.trackers[0]]['frames']:,} scored masks",
        start="box" if results.start == "box" else "mask",
        tracked_from=TRACKED_FROM,
        table=_table(summaries, colours),
        speed=_image(plots.accuracy_against_speed(summaries, colours), "svg+xml", "J against time per frame"),
        timelines="".join(_timeline(results, clip, colours) for clip in results.clips),
        worst="".join(_worst_frames(results, tracker) for tracker in results.trackers),
        parameters="".join(_parameters(results, tracker) for tracker in results.trackers),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _table(summaries: Mapping[str, Summary], colours: Mapping[str, str]) -> str:
    rows = [_cells("th", ["tracker", *(heading for heading, _ in _COLUMNS.values())])]
    for tracker, summary in sorted(summaries.items(), key=lambda item: -item[1]["J"]):
        numbers = (
            "-" if math.isnan(summary[key]) else format(summary[key], form) for key, (_, form) in _COLUMNS.items()
        )
        rows.append(_cells("td", [_key(tracker, colours), *numbers]))
    return f"<table>{''.join(rows)}</table>"


def _cells(tag: str, contents: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{content}</{tag}>' for content in contents)}</tr>"


def _key(tracker: str, colours: Mapping[str, str]) -> str:
    return f'<i style="background: {colours[tracker]}"></i>{tracker}'


def _timeline(results: Results, clip: str, colours: Mapping[str, str]) -> str:
    runs = results.select(clip=clip)
    scores = " ".join(f"<span>{_key(run.tracker, colours)} {summarise([run])['J']:.2f}</span>" for run in runs)
    picture = _image(plots.over_time(runs, colours), "svg+xml", "J and confidence over time")
    return f"<figure><h3>{escape(clip)}</h3>{picture}<figcaption>{scores}</figcaption></figure>"


def _worst_frames(results: Results, tracker: str) -> str:
    """Each clip's worst frame comes before any clip's second worst, so that one failure does not fill the row."""
    ranked = sorted((rank, frame, run.clip) for run in results.select(tracker) for rank, frame in enumerate(run.worst))
    figures = (
        f"<figure>{_image(frame.jpeg, 'jpeg', 'The estimate and the true outline')}"
        f"<figcaption>{escape(clip)}, frame {frame.number}: J {frame.J:.2f}</figcaption></figure>"
        for _, frame, clip in ranked[:WORST_FRAMES]
    )
    return f'<h3>{tracker}</h3><div class="grid">{"".join(figures)}</div>'


def _parameters(results: Results, tracker: str) -> str:
    values = dataclasses.asdict(results.parameters[tracker])
    return f"<dt>{tracker}</dt><dd>{escape(', '.join(f'{name}={value}' for name, value in values.items()))}</dd>"


def _image(data: bytes, kind: str, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
