"""One self-contained HTML page of an evaluation's results."""

import base64
import itertools
import math
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from string import Template

from contour_tracker.evaluation import plots
from contour_tracker.evaluation.keeping import RIGHT_FROM, WRONG_BELOW
from contour_tracker.evaluation.results import Results
from contour_tracker.evaluation.scoring import TRACKED_FROM, WORST_FRAMES, Summary, summarise

Columns = Mapping[str, tuple[str, str]]  # each key's heading and number format

_MASK_COLUMNS = {
    "J": ("J", ".3f"),
    "F": ("F", ".3f"),
    "misclassified": ("misclassified pixels", ",.0f"),
    "track_point": ("track point", ".1f"),
    "hausdorff": ("Hausdorff", ".1f"),
    "sobolev": ("Sobolev", ".1f"),
    "mean_laplace": ("mean Laplace", ".1f"),
    "max_laplace": ("greatest Laplace", ".1f"),
    "frames_tracked": ("frames tracked", ",.0f"),
}
_KEEPING_COLUMNS = {
    "overlap": ("overlap", ".3f"),
    "right": ("frames right", ".3f"),
    "wrong": ("TRACKING yet wrong", ".3f"),
    "lost_in_view": ("LOST in plain view", ".3f"),
    "returns": ("returns", ".0f"),
    "found_again": ("found again", ".0f"),
    "frames_until_found": ("frames until found", ".1f"),
}
_TIME_COLUMNS = {"median_ms": ("median ms", ".1f"), "p95_ms": ("95th percentile ms", ".1f")}

_MASK_NOTE = f"""J is the overlap with the truth and F the agreement of the boundaries: 1 is perfect. The other measures
are errors, the distances in pixels, over the frames on which both masks exist. A frame counts as tracked if its J is at
least {TRACKED_FROM}."""
_KEEPING_NOTE = f"""Overlap is that of the mask's bounding box with the true box; with the object away, it is 1 for an
empty mask and else 0. A frame is right from {RIGHT_FROM}, and wrong if TRACKING below {WRONG_BELOW}. An object that
returns to view is found again on its first right frame."""
_STARTS = {
    "mask": "the object's first true mask",
    "box": "the object's first true box",
    "point": "one click, in the middle of the object's first truth",
}


def write_report(results: Results, path: Path) -> None:
    colours = dict(zip(results.trackers, itertools.cycle(plots.COLOURS)))
    summaries = {tracker: summarise(results.select(tracker)) for tracker in results.trackers}
    count, measure = len(results.clips), results.measure
    tables = [(_MASK_COLUMNS, _MASK_NOTE)] * (results.truth == "masks") + [(_KEEPING_COLUMNS, _KEEPING_NOTE)]
    tables[0] = (tables[0][0] | _TIME_COLUMNS, tables[0][1])
    ranked = {_key(name, colours): summaries[name] for name in sorted(summaries, key=lambda t: -summaries[t][measure])}
    frames = summaries[results.trackers[0]]["frames"]
    page = Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8")).substitute(
        dataset=escape(results.dataset),
        extent=f"{count} sequence{'s' * (count != 1)}, {frames:,} scored {results.truth}",
        setup=_setup(results),
        tables="".join(f"{_table(ranked, columns)}<p>{note}</p>" for columns, note in tables),
        speed=_speed({name: summaries[name] for name in summaries if not results.is_saved(name)}, measure, colours),
        legend=_legend(),
        timelines="".join(_timeline(results, clip, colours) for clip in results.clips),
        worst="".join(_worst_frames(results, tracker) for tracker in results.trackers),
        parameters="".join(_parameters(results, tracker) for tracker in results.trackers),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _setup(results: Results) -> str:
    saved = [name for name in results.trackers if results.is_saved(name)]
    ran = f"Each tracker started from {_STARTS[results.start]}. {results.models_sentence}"
    read = (
        f"The masks of {escape(' and '.join(saved))} were read from files, so they have no time or confidence. "
        "An empty one counts as LOST, and any other as TRACKING."
    )
    return " ".join([ran] * (len(saved) < len(results.trackers)) + [read] * bool(saved))


def _speed(summaries: Mapping[str, Summary], measure: str, colours: Mapping[str, str]) -> str:
    if not summaries:
        return "<p>No tracker was run.</p>"
    return _image(plots.accuracy_against_speed(summaries, measure, colours), "svg+xml", f"{measure} against time")


def _table(summaries: Mapping[str, Summary], columns: Columns) -> str:
    rows = [_cells("th", ["tracker", *(heading for heading, _ in columns.values())])]
    for title, summary in summaries.items():
        cells = ("-" if math.isnan(summary[key]) else format(summary[key], form) for key, (_, form) in columns.items())
        rows.append(_cells("td", [title, *cells]))
    return f'<div class="scroll"><table>{"".join(rows)}</table></div>'


def _cells(tag: str, contents: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{content}</{tag}>' for content in contents)}</tr>"


def _key(name: str, colours: Mapping[str, str]) -> str:
    return f'<i style="background: {colours[name]}"></i>{escape(name)}'


def _legend() -> str:
    colours = {"in view": plots.VIEW_COLOURS[1], "away": plots.VIEW_COLOURS[0]}
    colours |= {state.name: colour for state, colour in plots.STATE_COLOURS.items()}
    return " ".join(f"<span>{_key(name, colours)}</span>" for name in colours)


def _timeline(results: Results, clip: str, colours: Mapping[str, str]) -> str:
    runs = results.select(clip=clip)
    scores = " ".join(f"<span>{_key(run.tracker, colours)} {summarise([run])[run.measure]:.2f}</span>" for run in runs)
    picture = _image(plots.over_time(runs, colours), "svg+xml", f"{results.measure}, confidence and state over time")
    return f"<figure><h3>{escape(clip)}</h3>{picture}<figcaption>{scores}</figcaption></figure>"


def _worst_frames(results: Results, tracker: str) -> str:
    """Each clip's worst frame comes before any clip's second worst, so that one failure does not fill the row."""
    ranked = sorted((rank, frame, run.clip) for run in results.select(tracker) for rank, frame in enumerate(run.worst))
    figures = (
        f"<figure>{_image(frame.jpeg, 'jpeg', 'The estimate and the true outline')}"
        f"<figcaption>{escape(clip)}, frame {frame.number}: {results.measure} {frame.score:.2f}</figcaption></figure>"
        for _, frame, clip in ranked[:WORST_FRAMES]
    )
    return f'<h3>{escape(tracker)}</h3><div class="grid">{"".join(figures)}</div>'


def _parameters(results: Results, tracker: str) -> str:
    values = ", ".join(f"{name}={value}" for name, value in results.parameters(tracker).items())
    text = "saved masks" if results.is_saved(tracker) else f"{values}. Its segmenter was {results.segmenter(tracker)}."
    return f"<dt>{escape(tracker)}</dt><dd>{escape(text)}</dd>"


def _image(data: bytes, kind: str, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
