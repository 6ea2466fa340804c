"""Prints the outcome of trials of loss, occlusion and recovery, and of a still target."""

import argparse
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from contour_tracker import create_tracker
from contour_tracker.arrays import Image
from contour_tracker.io.files import image_files, read_image
from contour_tracker.trackers import DEFAULT_TRACKER
from tools.bench.davis import DAVIS, sequence_names
from tools.bench.table import print_table
from tools.experiments import tabletop, trials
from tools.experiments.trials import TRIALS, Check, Footage, Shot

T = TypeVar("T")


def davis_footages(root: Path, every: int) -> Iterator[Footage]:
    names = sequence_names(root)
    for i in range(0, len(names), every):
        yield trials.davis_footage(root, *(names[(i + offset) % len(names)] for offset in (0, 7, 12)))


def tables(root: Path, every: int) -> Iterator[Image]:
    """A plain table and a wooden one, and then the first frames of DAVIS as busy ones."""
    yield from tabletop.tables().values()
    for name in sequence_names(root)[::every]:
        yield read_image(image_files(root / "JPEGImages" / name)[0])


def run_trials(
    kinds: Mapping[Callable[[T], list[Shot]], Sequence[Check]],
    footages: Iterable[T],
    trackers: Sequence[str],
    ways: Sequence[str],
) -> None:
    passed: dict[tuple[str, str], dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for footage in footages:
        for trial, checks in kinds.items():
            shots = trial(footage)
            for tracker, way, model in itertools.product(trackers, ways, ("auto", "none")):
                estimates = trials.play(tracker, shots, way, model)
                for check in checks:
                    results = passed[trial.__name__, check.__name__][f"{tracker}, {way}, {model}"]
                    results.append(check(shots, estimates))
    rows = [[*key, *(f"{sum(each)} of {len(each)}" for each in results.values())] for key, results in passed.items()]
    print_table(["clip", "check", *next(iter(passed.values()))], rows)


def run_still(trackers: Sequence[str]) -> None:
    rows = []
    for name in trackers:
        shots, tracker = trials.still(2001), create_tracker(name)
        first = next(shots)
        tracker.start(first.image, first.truth)
        poses = [tracker.update(shot.image).pose for shot in shots]
        early, late = (np.mean([(p.x, p.y, p.area) for p in part], axis=0) for part in (poses[10:60], poses[-50:]))
        rows.append([name, f"{np.hypot(*(late - early)[:2]):.2f}", f"{late[2] / early[2] - 1:+.1%}"])
    print_table(["2,000 still frames", "drift, pixels", "growth"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("simulated", "davis", "tabletop", "still"))
    parser.add_argument("--trackers", nargs="+", default=[DEFAULT_TRACKER])
    parser.add_argument("--ways", nargs="+", choices=trials.WAYS, default=trials.WAYS[:1])
    parser.add_argument("--seeds", type=int, default=1, help="of simulated footage")
    parser.add_argument("--every", type=int, default=1, help="take only every so many DAVIS sequences")
    parser.add_argument("--data", type=Path, default=DAVIS, help="a folder with JPEGImages and Annotations")
    arguments = parser.parse_args()
    if arguments.part == "simulated":
        run_trials(TRIALS, map(trials.simulated_footage, range(arguments.seeds)), arguments.trackers, arguments.ways)
    elif arguments.part == "davis":
        run_trials(TRIALS, davis_footages(arguments.data, arguments.every), arguments.trackers, arguments.ways)
    elif arguments.part == "tabletop":
        run_trials(tabletop.TRIALS, tables(arguments.data, arguments.every), arguments.trackers, arguments.ways)
    else:
        run_still(arguments.trackers)


if __name__ == "__main__":
    main()
