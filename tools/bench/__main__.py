"""Pass options through make: `make bench ARGS="--trackers pixelwise --sequences bus boat --parts davis"`."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2

from contour_tracker import InputError, tracker_names
from contour_tracker.arrays import Image, Mask
from contour_tracker.errors import unknown
from contour_tracker.evaluation.box_clips import box_sequences
from contour_tracker.evaluation.truth import STARTS
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.tracking.settings import NodeParameters
from tools.bench.both_ways import bench_both_ways
from tools.bench.clicks import bench_clicks
from tools.bench.command import bench_command
from tools.bench.contenders import PEERS, Entry
from tools.bench.davis import DAVIS, bench_davis, load_sequence, sequence_names
from tools.bench.idle import bench_idle
from tools.bench.long import AWAY, LONG, bench_long
from tools.bench.papers import bench_papers
from tools.bench.plan import Plan
from tools.bench.pose import POSE, bench_pose
from tools.bench.resolution import bench_resolution
from tools.bench.several import SEVERAL, bench_several
from tools.bench.speed import bench_speed
from tools.bench.strengths import bench_strengths
from tools.bench.swinging import bench_swinging
from tools.bench.table import DOCS, fill
from tools.bench.teaching import MUSTARD, bench_restarts, bench_teaching

DAVIS_PARTS = (
    "davis",
    "speed",
    "clicks",
    "both-ways",
    "swinging",
    "strengths",
    "papers",
    "resolution",
    "idle",
    "command",
)
PARTS = (
    *DAVIS_PARTS,
    "long",
    "away",
    "several",
    "pose",
    "teaching",
    "restarts",
    "latency",
    "live",
    "live-pose",
    "detector",
)

_DEFAULT, _NO_MODEL = Entry(DEFAULT_TRACKER), Entry(DEFAULT_TRACKER, parameters={"model": "none"})
HEADLINE = [
    _DEFAULT,
    Entry(DEFAULT_TRACKER, parameters={"max_carried": 0}),
    replace(_DEFAULT, step=4),
    *(replace(_DEFAULT, start=start) for start in STARTS[1:]),
    replace(_DEFAULT, grey=True),
    *(Entry(name) for name in tracker_names() if name != DEFAULT_TRACKER),
    _NO_MODEL,
    replace(_NO_MODEL, start="box"),
]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--trackers", nargs="+", help="default: the default one in several ways; in `papers`, all")
    parser.add_argument("--sequences", nargs="+", help="default: all")
    parser.add_argument("--frames", type=int, help="cut each sequence to so many, but for the kitchen; default: all")
    parser.add_argument("--jobs", type=int, default=1, help="processes that share the sequences; above 1, no times")
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS), help="name none to skip them")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE,...", help="each use is a row; '' is the defaults")
    parser.add_argument("--start", nargs="+", choices=STARTS, help="default: a mask, or in `long` a box")
    parser.add_argument("--grey", action="store_true", help="remove the colour")
    parser.add_argument("--step", type=int, default=1, help="in `davis`, give the trackers only one frame in so many")
    parser.add_argument("--per-sequence", action="store_true", help="also list each sequence's scores")
    parser.add_argument("--publish", action="store_true", help="write the tables into docs/benchmarks.md")
    parser.add_argument("--data", type=Path, default=DAVIS, help="a folder with JPEGImages and Annotations")
    parser.add_argument("--long-data", type=Path, default=LONG, help="a dataset whose truth is boxes")
    return parser.parse_args()


def chosen_entries(arguments: argparse.Namespace) -> list[Entry]:
    """A row for each tracker, `--set` and start. With none of those asked for, the `HEADLINE`."""
    if not (arguments.trackers or arguments.set or arguments.start or arguments.grey or arguments.step > 1):
        return HEADLINE
    return [
        Entry(name, start, arguments.grey, arguments.step, parsed(name, settings))
        for name in arguments.trackers or [DEFAULT_TRACKER]
        for settings in arguments.set or [""]
        for start in arguments.start or ["mask"]
    ]


def parsed(tracker: str, settings: str) -> dict[str, Any]:
    specs = method_class(tracker).Parameters.specs() | {"model": NodeParameters.specs()["model"]}
    pairs = [pair.partition("=")[::2] for pair in settings.split(",") if pair]
    if stray := [key for key, _ in pairs if key not in specs]:
        raise unknown("parameter", stray[0], specs)
    return {key: specs[key].parse(key, text) for key, text in pairs}


def long_entries(arguments: argparse.Namespace) -> list[Entry]:
    """Boxes are all that there is to start from. These videos take long, so of the peers only CSRT runs."""
    asked = [_DEFAULT, _NO_MODEL] if (entries := chosen_entries(arguments)) is HEADLINE else entries
    from_boxes = [replace(entry, start="box" if entry.start == "mask" else entry.start, step=1) for entry in asked]
    return from_boxes + [Entry("CSRT")] * ("CSRT" in arguments.peers)


def chosen_sequences(arguments: argparse.Namespace) -> tuple[list[str], dict[str, Path], dict[str, Path]]:
    """Those of DAVIS, the long ones and those whose objects hide, as far as the chosen parts need them."""
    short, parts = [], set(arguments.parts)
    if parts & set(DAVIS_PARTS):
        if not (arguments.data / "JPEGImages").is_dir():
            raise InputError(f"no DAVIS data in {arguments.data}: pass ARGS='--data FOLDER' (see docs/benchmarks.md)")
        short = sequence_names(arguments.data)
    long = box_sequences(arguments.long_data) if "long" in parts and arguments.long_data.is_dir() else {}
    if "long" in parts and not long:
        raise InputError(f"no videos with boxes in {arguments.long_data}: pass ARGS='--long-data FOLDER'")
    away = box_sequences(AWAY) if "away" in parts and AWAY.is_dir() else {}
    known = [*short, *long, *away]
    if stray := [name for name in arguments.sequences or () if name not in known]:
        raise unknown("sequence", stray[0], known)
    wanted = arguments.sequences or known
    long, away = ({name: path for name, path in own.items() if name in wanted} for own in (long, away))
    return [name for name in short if name in wanted], long, away


def tables(arguments: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """Runs the chosen parts, and gives the tables that docs/benchmarks.md has a place for."""
    if arguments.peers and not hasattr(cv2, PEERS["CSRT"]):
        raise InputError("the peers need OpenCV's contrib build: install it, or pass ARGS=--peers to skip them")
    short, long, away = chosen_sequences(arguments)
    root, plan = arguments.data, Plan(arguments.frames, arguments.jobs, arguments.per_sequence)
    parts = {part for part in arguments.parts if short or part not in DAVIS_PARTS}
    entries = chosen_entries(arguments) + [Entry(peer) for peer in arguments.peers]
    tracker = (arguments.trackers or [DEFAULT_TRACKER])[0]
    if "davis" in parts:
        yield "davis", bench_davis(entries, root, short, plan)[0]
    if long:
        yield "long", bench_long(long_entries(arguments), long, plan)
    if away:
        yield "away", bench_long(long_entries(arguments), away, plan, "away")
    if "several" in parts and SEVERAL.is_dir():
        yield "several", bench_several(SEVERAL, plan)
    if "pose" in parts and POSE.is_dir():
        yield "pose", bench_pose(POSE, plan, "CSRT" in arguments.peers)
    if "teaching" in parts and arguments.long_data.is_dir():
        yield "teaching", bench_teaching(box_sequences(arguments.long_data), plan)
    if "restarts" in parts and MUSTARD.is_dir():
        yield "restarts", bench_restarts()
    if "clicks" in parts:
        yield "clicks", bench_clicks(root, short, plan)
    if "both-ways" in parts:
        yield "both-ways", bench_both_ways(root, short, plan)
    if "swinging" in parts:
        yield "swinging", bench_swinging(root, short, plan)
    if "strengths" in parts:
        yield "strengths", bench_strengths(root, short, plan)
    if "papers" in parts:
        bench_papers(arguments.trackers or tracker_names(), root, short, plan)
    if "speed" in parts and "CSRT" in arguments.peers:
        yield "speed", bench_speed(root, short, plan, arguments.publish)
    if "resolution" in parts:
        yield "resolution", bench_resolution([Entry(tracker), _NO_MODEL], _some_clips(root, short))
    if "idle" in parts and "CSRT" in arguments.peers:
        yield "idle", bench_idle([Entry(tracker), _NO_MODEL], _some_clips(root, short))
    if "command" in parts:
        yield "command", bench_command(tracker, root, short, "CSRT" in arguments.peers, plan.frames)
    if "latency" in parts:  # imported late, so that the other parts need no ROS
        from tools.bench.latency import bench_latency

        yield "latency", bench_latency(tracker)
    if "live" in parts:
        from tools.bench.live import bench_live

        yield "live", bench_live(tracker, plan.frames)
    if "live-pose" in parts:
        from tools.bench.live_pose import bench_live_pose

        yield "live-pose", bench_live_pose(tracker, plan.frames)
    if "detector" in parts and SEVERAL.is_dir():
        from tools.bench.detector import bench_detector

        yield "detector", bench_detector(SEVERAL, plan.frames)


def _some_clips(root: Path, names: list[str]) -> list[tuple[list[Image], Mask]]:
    """Every fifth sequence, with its first mask."""
    return [(images, truths[0]) for images, truths in (load_sequence(root, name) for name in names[1::5] or names)]


def main() -> None:
    arguments = parse_arguments()
    for name, table in tables(arguments):
        if arguments.publish:
            fill(DOCS / ("reproductions.md" if name == "strengths" else "benchmarks.md"), name, table)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"make bench: {error}")
