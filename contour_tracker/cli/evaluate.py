"""`contour-tracker evaluate`: score trackers against truth, and write a report."""

import argparse
import logging
import math
import shutil
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.cli.program import show_warnings
from contour_tracker.errors import InputError
from contour_tracker.evaluation.box_clips import BoxClip
from contour_tracker.evaluation.clips import Clip
from contour_tracker.evaluation.datasets import open_clips
from contour_tracker.evaluation.results import Results
from contour_tracker.evaluation.saved_masks import SavedMasks, tool_names
from contour_tracker.evaluation.scoring import Run, Summary, score, summarise
from contour_tracker.evaluation.truth import STARTS, check_start
from contour_tracker.evaluation.workers import in_processes
from contour_tracker.io.results import UNFINISHED, OutputFolder
from contour_tracker.models.model import open_model
from contour_tracker.threads import use_one_thread
from contour_tracker.trackers import tracker_names
from contour_tracker.tracking.settings import Settings

Job = Callable[[], Run]

_PATTERNS = ("results.json", "results.csv", "report.html")

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = "a folder laid out as DAVIS, OTB, VOT, LaSOT or MOT, or with boxes.txt; a scene's name; or a recording"
    parser.add_argument("dataset", metavar="DATASET", help=kinds)
    options.add_output(parser)
    names = f"one of {', '.join(tracker_names())}, or all or none; repeat it to compare"
    parser.add_argument("--tracker", action="append", default=[], metavar="NAME", help=names)
    saved = "score saved masks too: a folder with a subfolder for each sequence; repeatable"
    parser.add_argument("--masks", type=options.path, action="append", default=[], metavar="DIR", help=saved)
    options.add_parameters(parser)
    parser.add_argument("--start", choices=STARTS, help="the first true mask, its box, or a click deep inside it")
    parser.add_argument("--sequence", action="append", default=[], metavar="NAME", help="only this one; repeatable")
    parser.add_argument("--topic", help="the image topic, where a bag has several")
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument("--truth", type=options.path, metavar="PATH", help="a folder of masks, or a file of boxes")
    truth.add_argument("--truth-topic", metavar="TOPIC", help="a bag's topic of true masks")
    parser.add_argument("--jobs", type=options.bounded(int, 1, 256), default=1, metavar="N", help="processes to use")


def run(arguments: argparse.Namespace) -> None:
    settings, trackers = _read_settings(arguments)
    inputs = [options.path(arguments.dataset), *filter(None, [arguments.truth, arguments.params])]
    folder = OutputFolder(arguments.out, _PATTERNS, arguments.overwrite, inputs=inputs)
    clips = open_clips(arguments.dataset, arguments.sequence, arguments.topic, arguments.truth, arguments.truth_topic)
    start = _start(arguments, clips[0])
    tools = tool_names(arguments.masks, trackers)
    is_one_video = len({clip.recording.name for clip in clips}) == 1
    jobs: dict[tuple[str, str], Job] = {}
    for clip in clips:
        check_start(clip)
        jobs |= {(clip.name, tracker): partial(score, clip, tracker, settings, start) for tracker in trackers}
        jobs |= {(clip.name, name): SavedMasks(name, root, clip, is_one_video).score for name, root in tools.items()}

    results_of = partial(Results, options.path(arguments.dataset).resolve().name, start, settings)
    runs: dict[tuple[str, str], Run] = {}
    try:
        with closing(_scored(list(jobs.values()), arguments.jobs)) as scored:
            for done in tqdm(scored, total=len(jobs), unit="run", disable=None, leave=False):
                runs[done.clip, done.tracker] = done
    finally:  # an interruption or a bad sequence keeps the sequences that every tracker has finished
        unfinished = {clip for clip, _ in jobs.keys() - runs.keys()}
        if finished := [runs[key] for key in jobs if key[0] not in unfinished]:
            _keep(results_of(finished), folder, is_whole=not unfinished)


def _read_settings(arguments: argparse.Namespace) -> tuple[Settings, list[str]]:
    """The settings, and the trackers to run."""
    names = [name for given in arguments.tracker for name in (tracker_names() if given == "all" else [given])]
    settings, trackers = options.read_settings(arguments, [name for name in names if name != "none"])
    if set(names) == {"none"}:
        if not arguments.masks:
            raise InputError("--tracker none leaves nothing to score: add --masks DIR, or name a tracker")
        for option in ("start", "params", "set"):
            if getattr(arguments, option):
                logger.warning("--%s has no effect with --tracker none", option)
        return settings, []
    options.warn_of_unused(settings, "in evaluate")
    open_model(settings.node.model)  # refuses a bad folder before the run, and says once what is missing
    return settings, trackers


def _start(arguments: argparse.Namespace, clip: Clip | BoxClip) -> str:
    if isinstance(clip, BoxClip) and arguments.start == "mask":
        raise InputError(f"the truth of {arguments.dataset} is boxes, so it has no mask to start from: use --start box")
    return arguments.start or ("box" if isinstance(clip, BoxClip) else "mask")


def _scored(jobs: Sequence[Job], processes: int) -> Generator[Run, None, None]:
    processes = min(processes, len(jobs))
    yield from map(_call, jobs) if processes == 1 else in_processes(_call, jobs, processes, _prepare_worker)


def _prepare_worker() -> None:
    use_one_thread()
    show_warnings()
    logging.getLogger(open_model.__module__).setLevel(logging.ERROR)  # the parent has said what is missing


def _call(job: Job) -> Run:
    return job()


def _keep(results: Results, folder: OutputFolder, is_whole: bool) -> None:
    """A part of a result never replaces an earlier result, but is written beside it."""
    if is_whole or not folder.holds_result:
        with folder.writing() as path:
            _write(results, path)
        _print(results, folder.path)
    else:
        shutil.rmtree(path := folder.path / UNFINISHED, ignore_errors=True)
        path.mkdir()
        _write(results, path)
        _print(results, path)


def _write(results: Results, path: Path) -> None:
    results.write_json(path / "results.json")
    results.write_csv(path / "results.csv")
    from contour_tracker.evaluation.report import write_report  # Matplotlib is slow to load, so the scores go first

    write_report(results, path / "report.html")


def _print(results: Results, path: Path) -> None:
    for tracker in results.trackers:
        summary = summarise(results.select(tracker))
        time = "" if math.isnan(summary["median_ms"]) else f"  {summary['median_ms']:.1f} ms a frame"
        print(f"{tracker:<17} {_headline(summary, results.truth)}{time}")
    extent = f"Scored {len(results.clips)} sequence{'s' * (len(results.clips) != 1)}."
    print(*filter(None, [extent, results.models_sentence]), f"Open {path / 'report.html'}")


def _headline(summary: Summary, truth: str) -> str:
    if truth == "masks":
        return "J {J:.3f}  F {F:.3f}".format_map(summary)
    line = "overlap {overlap:.3f}  right {right:.3f}  TRACKING yet wrong {wrong:.3f}  LOST in view {lost_in_view:.3f}"
    line += "  found again {found_again} of {returns}" * bool(summary["returns"])
    line += ", after {frames_until_found:.1f} frames" * bool(summary["found_again"])
    return line.format_map(summary)
