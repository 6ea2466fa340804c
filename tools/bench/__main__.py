"""Pass options through make: `make bench ARGS="--trackers pixelwise --sequences bus boat --parts davis"`."""

import argparse
import sys
from pathlib import Path

import cv2

from contour_tracker import InputError, tracker_names
from contour_tracker.errors import unknown
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from tools.bench.contenders import PEERS, Entry
from tools.bench.davis import DAVIS, bench_davis, load_sequence, sequence_names
from tools.bench.resolution import bench_resolution

PARTS = ("davis", "resolution", "latency")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--trackers", nargs="+", help="default: all, and the default one also grey and from a box")
    parser.add_argument("--sequences", nargs="+", help="default: all")
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS), help="name none to skip them")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE,...", help="each use is a row; '' is the defaults")
    parser.add_argument("--start", nargs="+", choices=("mask", "box"), default=["mask"])
    parser.add_argument("--grey", action="store_true", help="remove the colour")
    parser.add_argument("--seeds", type=int, help="how many to average; default: 1, or 3 in the full run's headline")
    parser.add_argument("--per-sequence", action="store_true", help="also list J for each sequence")
    parser.add_argument("--data", type=Path, default=DAVIS, help="a folder with JPEGImages and Annotations")
    return parser.parse_args()


def chosen_entries(arguments: argparse.Namespace) -> list[Entry]:
    entries = []
    for name in arguments.trackers or tracker_names():
        specs = method_class(name).Parameters.specs()
        for settings in arguments.set or [""]:
            pairs = [pair.partition("=")[::2] for pair in settings.split(",") if pair]
            if stray := [key for key, _ in pairs if key not in specs]:
                raise unknown("parameter", stray[0], specs)
            parameters = {key: specs[key].parse(key, text) for key, text in pairs}
            ways, seeds = [(start, arguments.grey) for start in arguments.start], 1
            if name == DEFAULT_TRACKER and not arguments.trackers:
                ways, seeds = [("mask", False), ("mask", True), ("box", False)], 3
            entries += [Entry(name, start, grey, arguments.seeds or seeds, parameters) for start, grey in ways]
    return entries


def main() -> None:
    arguments = parse_arguments()
    if set(arguments.parts) != {"latency"}:
        bench_trackers(arguments)
    if "latency" in arguments.parts:
        from tools.bench.latency import bench_latency  # the one part that needs ROS

        bench_latency(arguments.trackers[0] if arguments.trackers else DEFAULT_TRACKER)


def bench_trackers(arguments: argparse.Namespace) -> None:
    if not (arguments.data / "JPEGImages").is_dir():
        raise InputError(f"no DAVIS data in {arguments.data}: pass ARGS='--data FOLDER' (see docs/benchmarks.md)")
    if arguments.peers and not hasattr(cv2, PEERS["CSRT"]):
        raise InputError("the peers need OpenCV's contrib build: install it, or pass ARGS=--peers to skip them")
    available = sequence_names(arguments.data)
    names = arguments.sequences or available
    if stray := [name for name in names if name not in available]:
        raise unknown("sequence", stray[0], available)
    entries = chosen_entries(arguments) + [Entry(peer) for peer in arguments.peers]
    if "davis" in arguments.parts:
        bench_davis(entries, arguments.data, names, arguments.per_sequence)
    if "resolution" in arguments.parts:
        clips = [load_sequence(arguments.data, name) for name in names[1::5] or names]
        plain = [entry for entry in entries if entry.start == "mask" and not entry.grey]
        bench_resolution(plain, [(images, truths[0]) for images, truths in clips])


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"make bench: {error}")
