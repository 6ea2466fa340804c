"""`contour-tracker evaluate`: score trackers against truth, and write a report."""

import argparse
from collections.abc import Generator, Sequence
from contextlib import closing

from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.cli.program import show_warnings
from contour_tracker.errors import InputError
from contour_tracker.evaluation.box_clips import BoxClip
from contour_tracker.evaluation.clips import Clip
from contour_tracker.evaluation.datasets import open_clips
from contour_tracker.evaluation.results import Results
from contour_tracker.evaluation.scoring import Run, Summary, score, summarise
from contour_tracker.evaluation.truth import STARTS
from contour_tracker.evaluation.workers import in_processes
from contour_tracker.io.results import OutputFolder
from contour_tracker.models.model import open_model
from contour_tracker.targets.settings import Settings
from contour_tracker.threads import use_one_thread
from contour_tracker.trackers import tracker_names

Job = tuple[Clip | BoxClip, str, Settings, str]

_PATTERNS = ("results.json", "results.csv", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = "a folder laid out as DAVIS, OTB, VOT or LaSOT, or with boxes.txt; a scene's name; or a recording"
    parser.add_argument("dataset", metavar="DATASET", help=kinds)
    options.add_output(parser)
    names = f"one of {', '.join(tracker_names())}, or all; repeat it to compare"
    parser.add_argument("--tracker", action="append", default=[], metavar="NAME", help=names)
    options.add_parameters(parser)
    parser.add_argument("--start", choices=STARTS, help="the first true mask, its box, or a click deep inside it")
    parser.add_argument("--sequence", action="append", default=[], metavar="NAME", help="only this one; repeatable")
    parser.add_argument("--topic", help="the image topic, where a bag has several")
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument("--truth", type=options.path, metavar="PATH", help="a folder of masks, or a file of boxes")
    truth.add_argument("--truth-topic", metavar="TOPIC", help="a bag's topic of true masks")
    parser.add_argument("--jobs", type=options.bounded(int, 1, 256), default=1, metavar="N", help="processes to use")


def run(arguments: argparse.Namespace) -> None:
    settings, trackers = options.read_settings(
        arguments, tracker_names() if "all" in arguments.tracker else arguments.tracker
    )
    clips = open_clips(arguments.dataset, arguments.sequence, arguments.topic, arguments.truth, arguments.truth_topic)
    has_masks = isinstance(clips[0], Clip)
    start = arguments.start or ("mask" if has_masks else "box")
    if start == "mask" and not has_masks:
        raise InputError(f"the truth of {arguments.dataset} is boxes, so it has no mask to start from: use --start box")
    if not open_model(settings.node.model).network:  # which has said why, so the workers need not
        settings = settings.with_values({"model": "none"})
    folder = OutputFolder(arguments.out, _PATTERNS, arguments.overwrite)
    folder.path.mkdir(parents=True, exist_ok=True)  # fails now, and not after the run, if it cannot be written

    jobs = [(clip, tracker, settings, start) for clip in clips for tracker in trackers]
    runs: list[Run] = []
    try:
        with closing(_scored(jobs, arguments.jobs)) as scored:
            for done in tqdm(scored, total=len(jobs), unit="run", disable=None, leave=False):
                runs.append(done)
    finally:  # an interruption or a bad sequence keeps the sequences that every tracker has finished
        runs = runs[: len(runs) - len(runs) % len(trackers)]
        if len(runs) == len(jobs) or (runs and not arguments.overwrite):
            _write(Results(options.path(arguments.dataset).resolve().name, start, settings, runs), folder)


def _scored(jobs: Sequence[Job], processes: int) -> Generator[Run, None, None]:
    processes = min(processes, len(jobs))
    yield from map(_score, jobs) if processes == 1 else in_processes(_score, jobs, processes, _prepare_worker)


def _prepare_worker() -> None:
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
        print(f"{tracker:<17} {_headline(summary, results.truth)}  {summary['median_ms']:.1f} ms a frame")
    extent = f"{len(results.clips)} sequence{'s' * (len(results.clips) != 1)}"
    print(f"Scored {extent}. The recogniser was {results.recogniser}. Open {path / 'report.html'}")


def _headline(summary: Summary, truth: str) -> str:
    if truth == "masks":
        return "J {J:.3f}  F {F:.3f}".format_map(summary)
    line = "overlap {overlap:.3f}  right {right:.3f}  TRACKING yet wrong {wrong:.3f}  LOST in view {lost_in_view:.3f}"
    line += "  found again {found_again} of {returns}" * bool(summary["returns"])
    line += ", after {frames_until_found:.1f} frames" * bool(summary["found_again"])
    return line.format_map(summary)
