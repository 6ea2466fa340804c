"""Pass options through make: `make bench ARGS="--trackers pixelwise --sequences bus boat --parts davis"`."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2

from contour_tracker import InputError, tracker_names
from contour_tracker.errors import unknown
from contour_tracker.evaluation.box_clips import box_sequences
from contour_tracker.evaluation.truth import STARTS
from contour_tracker.targets.settings import NodeParameters
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from tools.bench.command import bench_command
from tools.bench.contenders import PEERS, Entry
from tools.bench.davis import DAVIS, bench_davis, load_sequence, sequence_names
from tools.bench.long import LONG, bench_long
from tools.bench.papers import bench_papers
from tools.bench.resolution import bench_resolution
from tools.bench.table import DOCS, fill

ROS_PARTS = ("latency", "live")
PARTS = ("davis", "long", "papers", "resolution", "command", *ROS_PARTS)
HEADLINE_SEEDS = 3


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--trackers", nargs="+", help="default: the default one in several ways; in `papers`, all")
    parser.add_argument("--sequences", nargs="+", help="default: all")
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS), help="name none to skip them")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE,...", help="each use is a row; '' is the defaults")
    parser.add_argument("--start", nargs="+", choices=STARTS, help="default: a mask, or in `long` a box")
    parser.add_argument("--grey", action="store_true", help="remove the colour")
    parser.add_argument("--seeds", type=int, help="how many to average; default: 1, or 3 in the full run's headline")
    parser.add_argument("--per-sequence", action="store_true", help="also list each sequence's scores")
    parser.add_argument("--publish", action="store_true", help="write the tables into docs/benchmarks.md")
    parser.add_argument("--data", type=Path, default=DAVIS, help="a folder with JPEGImages and Annotations")
    parser.add_argument("--long-data", type=Path, default=LONG, help="a dataset whose truth is boxes")
    return parser.parse_args()


def chosen_entries(arguments: argparse.Namespace, names: Iterable[str]) -> list[Entry]:
    """A row for each tracker, `--set` and start. With none of those asked for, the default tracker gets several."""
    entries = []
    for name in arguments.trackers or names:
        is_headline = name == DEFAULT_TRACKER and not arguments.trackers
        plain = Entry(name, "mask", arguments.grey, arguments.seeds or (HEADLINE_SEEDS if is_headline else 1))
        if is_headline and not (arguments.set or arguments.start or arguments.grey):
            ways = [plain, replace(plain, grey=True), *(replace(plain, start=start) for start in STARTS[1:])]
            entries += [replace(way, parameters=parameters) for way in ways for parameters in ({}, {"model": "none"})]
            continue
        for settings in arguments.set or [""]:
            parameters = parsed(name, settings)
            entries += [replace(plain, start=start, parameters=parameters) for start in arguments.start or ["mask"]]
    return entries


def parsed(tracker: str, settings: str) -> dict[str, Any]:
    specs = method_class(tracker).Parameters.specs() | {"model": NodeParameters.specs()["model"]}
    pairs = [pair.partition("=")[::2] for pair in settings.split(",") if pair]
    if stray := [key for key, _ in pairs if key not in specs]:
        raise unknown("parameter", stray[0], specs)
    return {key: specs[key].parse(key, text) for key, text in pairs}


def long_entries(arguments: argparse.Namespace) -> list[Entry]:
    """Boxes are all that there is to start from. These videos take long, so only CSRT and what was asked for run."""
    starts, entries = arguments.start or ["mask"], chosen_entries(arguments, [DEFAULT_TRACKER])
    asked = [entry for entry in entries if entry.start in starts and entry.grey == arguments.grey]
    from_boxes = [replace(entry, start="box") if entry.start == "mask" else entry for entry in asked]
    return [*{entry.title: entry for entry in from_boxes}.values(), *[Entry("CSRT")] * ("CSRT" in arguments.peers)]


def main() -> None:
    arguments = parse_arguments()
    tables = bench_trackers(arguments) if set(arguments.parts) - set(ROS_PARTS) else {}
    publish(tables, arguments)
    tracker = (arguments.trackers or [DEFAULT_TRACKER])[0]
    if "latency" in arguments.parts:  # imported late, so that the other parts need no ROS
        from tools.bench.latency import bench_latency

        bench_latency(tracker)
    if "live" in arguments.parts:
        from tools.bench.live import bench_live

        publish({"live": bench_live(tracker)}, arguments)


def publish(tables: dict[str, str], arguments: argparse.Namespace) -> None:
    for name, table in tables.items() if arguments.publish else ():
        fill(DOCS / "benchmarks.md", name, table)


def bench_trackers(arguments: argparse.Namespace) -> dict[str, str]:
    if arguments.peers and not hasattr(cv2, PEERS["CSRT"]):
        raise InputError("the peers need OpenCV's contrib build: install it, or pass ARGS=--peers to skip them")
    short, long = available_sequences(arguments)
    if arguments.sequences:
        if stray := [name for name in arguments.sequences if name not in [*short, *long]]:
            raise unknown("sequence", stray[0], [*short, *long])
        short = [name for name in arguments.sequences if name in short]
        long = {name: long[name] for name in arguments.sequences if name in long}
    entries = chosen_entries(arguments, [DEFAULT_TRACKER]) + [Entry(peer) for peer in arguments.peers]
    tables = {}
    if short and "davis" in arguments.parts:
        tables["davis"] = bench_davis(entries, arguments.data, short, arguments.per_sequence)
    if long:
        tables["long"] = bench_long(long_entries(arguments), long, arguments.per_sequence)
    if short and "papers" in arguments.parts:
        bench_papers(arguments.trackers or tracker_names(), arguments.data, short, arguments.seeds or 1)
    if short and "resolution" in arguments.parts:
        clips = [load_sequence(arguments.data, name) for name in short[1::5] or short]
        plain = [entry for entry in entries if entry.start == "mask" and not entry.grey]
        bench_resolution(plain, [(images, truths[0]) for images, truths in clips])
    if short and "command" in arguments.parts:
        tracker = (arguments.trackers or [DEFAULT_TRACKER])[0]
        tables["command"] = bench_command(tracker, arguments.data, short, "CSRT" in arguments.peers)
    return tables


def available_sequences(arguments: argparse.Namespace) -> tuple[list[str], dict[str, Path]]:
    """The sequences of DAVIS and the long ones, as far as the chosen parts need them."""
    short, long = [], {}
    if set(arguments.parts) - {"long", *ROS_PARTS}:
        if not (arguments.data / "JPEGImages").is_dir():
            raise InputError(f"no DAVIS data in {arguments.data}: pass ARGS='--data FOLDER' (see docs/benchmarks.md)")
        short = sequence_names(arguments.data)
    if "long" in arguments.parts:
        long = box_sequences(arguments.long_data) if arguments.long_data.is_dir() else {}
        if not long:
            raise InputError(f"no videos with boxes in {arguments.long_data}: pass ARGS='--long-data FOLDER'")
    return short, long


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"make bench: {error}")
