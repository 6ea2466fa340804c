"""`contour-tracker evaluate`: score trackers against truth, and write a report."""

import argparse
import multiprocessing
import signal
from collections.abc import Iterator, Sequence

from tqdm import tqdm

from contour_tracker.cli import options, show_warnings
from contour_tracker.errors import unknown
from contour_tracker.evaluation.clips import Clip, open_clips
from contour_tracker.evaluation.results import Results
from contour_tracker.evaluation.scoring import Run, score, summarise
from contour_tracker.io.results import OutputFolder
from contour_tracker.threads import use_one_thread
from contour_tracker.trackers import tracker_names
from contour_tracker.trackers.base import TrackerParameters

Job = tuple[Clip, str, TrackerParameters, bool]

_PATTERNS = ("results.json", "results.csv", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help="a DAVIS-style folder, a scene's name, or a recording")
    options.add_output(parser)
    names = f"one of {', '.join(tracker_names())}, or all; repeat it to compare"
    parser.add_argument("--tracker", action="append", default=[], metavar="NAME", help=names)
    options.add_parameters(parser)
    parser.add_argument("--start", choices=("mask", "box"), default="mask", help="the first true mask, or its box")
    parser.add_argument("--sequence", action="append", default=[], metavar="NAME", help="only this one; repeatable")
    parser.add_argument("--topic", help="the image topic, where a bag has several")
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument("--truth", type=options.path, metavar="DIR", help="a recording's true masks, for any frames")
    truth.add_argument("--truth-topic", metavar="TOPIC", help="a bag's topic of true masks")
    parser.add_argument("--jobs", type=options.bounded(int, 1, 256), default=1, metavar="N", help="processes to use")


def run(arguments: argparse.Namespace) -> None:
    settings, trackers = options.read_settings(
        arguments, tracker_names() if "all" in arguments.tracker else arguments.tracker
    )
    clips = open_clips(arguments.dataset, arguments.topic, arguments.truth, arguments.truth_topic)
    if stray := set(arguments.sequence) - {clip.name for clip in clips}:
        raise unknown("sequence", min(stray), (clip.name for clip in clips))
    clips = [clip for clip in clips if not arguments.sequence or clip.name in arguments.sequence]
    folder = OutputFolder(arguments.out, _PATTERNS, arguments.overwrite)
    folder.path.mkdir(parents=True, exist_ok=True)  # fails now, and not after the run, if it cannot be written

    parameters = {tracker: settings.parameters(tracker) for tracker in trackers}
    jobs = [(clip, tracker, parameters[tracker], arguments.start == "box") for clip in clips for tracker in trackers]
    runs: list[Run] = []
    try:
        for done in tqdm(_scored(jobs, arguments.jobs), total=len(jobs), unit="run", disable=None, leave=False):
            runs.append(done)
    finally:  # an interruption or a bad sequence keeps the sequences that every tracker has finished
        runs = runs[: len(runs) - len(runs) % len(trackers)]
        if len(runs) == len(jobs) or (runs and not arguments.overwrite):
            _write(Results(options.path(arguments.dataset).resolve().name, arguments.start, parameters, runs), folder)


def _scored(jobs: Sequence[Job], processes: int) -> Iterator[Run]:
    if min(processes, len(jobs)) == 1:
        yield from map(_score, jobs)
        return
    with multiprocessing.get_context("spawn").Pool(min(processes, len(jobs)), _start_worker) as pool:
        yield from pool.imap(_score, jobs)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends them
    use_one_thread()
    show_warnings()


def _score(job: Job) -> Run:
    return score(*job)


def _write(results: Results, folder: OutputFolder) -> None:
    from contour_tracker.evaluation.report import write_report  # matplotlib is slow to load

    path = folder.clear()
    results.write_json(path / "results.json")
    results.write_csv(path / "results.csv")
    write_report(results, path / "report.html")
    for tracker in results.trackers:
        summary = summarise(results.select(tracker))
        print(f"{tracker:<17} J {summary['J']:.3f}  F {summary['F']:.3f}  {summary['median_ms']:.1f} ms a frame")
    print(f"Scored {len(results.clips)} sequence{'s' * (len(results.clips) != 1)}. Open {path / 'report.html'}")
