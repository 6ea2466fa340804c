"""The figures of docs/state.md: trials of loss, occlusion and recovery, a still target, and the confidence's fit."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from contour_tracker import State, create_tracker
from contour_tracker.arrays import Image
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io.files import image_files, read_image
from contour_tracker.targets import confidence, supervisor
from contour_tracker.trackers import DEFAULT_TRACKER
from tools.bench.davis import DAVIS, load_sequence, sequence_names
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
            for tracker in trackers:
                for way in ways:
                    estimates = trials.play(tracker, shots, way)
                    for check in checks:
                        passed[trial.__name__, check.__name__][f"{tracker}, {way}"].append(check(shots, estimates))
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


def calibrate(trackers: Sequence[str], ways: Sequence[str], root: Path) -> None:
    """Fits the confidence's weights to the true overlap, on DAVIS and on simulated scenes."""

    def clips() -> Iterator[list[Shot]]:
        for name in sequence_names(root):
            yield [Shot(*pair) for pair in zip(*load_sequence(root, name), strict=True)]
        for name in ("infrared", "random_flow", "clutter", "occlusion", "exit_return"):
            yield [Shot(rendering.image, rendering.labels == 1) for rendering in Scene(name)]

    cues, overlaps = [], []
    for shots in clips():
        for tracker in trackers:
            for way in ways:
                with mock.patch.object(supervisor, "expected_overlap", wraps=confidence.expected_overlap) as spy:
                    pairs = list(zip(shots, trials.play(tracker, shots, way), strict=True))[1:]
                judged = [
                    jaccard(e.mask, shot.truth) for shot, e in pairs if e.state is not State.LOST and e.confidence
                ]
                cues += [confidence.cues(call.args[0]) for call in spy.call_args_list[spy.call_count - len(judged) :]]
                overlaps += judged
    X, y = np.array(cues), np.array(overlaps)
    weights = minimize(lambda w: np.mean(np.logaddexp(0, X @ w) - y * (X @ w)), np.zeros(X.shape[1])).x
    print(f"weights {weights.round(1).tolist()}, correlation {np.corrcoef(expit(X @ weights), y)[0, 1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("simulated", "davis", "tabletop", "still", "calibrate"))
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
    elif arguments.part == "still":
        run_still(arguments.trackers)
    else:
        calibrate(arguments.trackers, arguments.ways, arguments.data)


if __name__ == "__main__":
    main()
