"""`contour-tracker track`: follow objects through a bag, a video or a folder of images."""

import argparse
import itertools
import logging
import shlex
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.cli.picker import pick_objects
from contour_tracker.cli.prompt_files import Item, read_prompts, write_prompts
from contour_tracker.cli.schedule import Schedule
from contour_tracker.cli.track_output import EXPORTS, PROMPTS, About, TrackOutput, saved_earlier, track_folder
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source
from contour_tracker.io.background import read_ahead
from contour_tracker.io.bags.requirement import require_rosbags
from contour_tracker.io.pyav import has_pyav
from contour_tracker.io.recordings import BagTopic, ImageFiles, Recording, Shot, Video
from contour_tracker.models.model import open_model
from contour_tracker.trackers import tracker_names
from contour_tracker.tracking.prompts import parse_box, parse_point
from contour_tracker.tracking.settings import NodeParameters, Settings, initial_prompts
from contour_tracker.tracking.snapshot import Snapshot
from contour_tracker.tracking.track_set import TrackSet

T = TypeVar("T")

# The node's parameters that `track` can use, besides those that every command can.
_INITIAL = ("initial_box", "initial_point", "initial_mask")
_FOR_BAGS = ("image_geometry", "depth_tolerance", "target_depth", "target_size", "target_frame", "pose_target")

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    frame_number = options.bounded(int, 0, 10**9)
    parser.add_argument("input", metavar="INPUT", help="a ROS 1 or ROS 2 bag, a video, a folder of images or a scene")
    parser.add_argument("--box", action="append", default=[], metavar="X,Y,W,H", help="an object; repeat it for more")
    parser.add_argument("--point", action="append", default=[], metavar="X,Y", help="a click on an object; repeatable")
    parser.add_argument("--mask", type=options.path, metavar="PNG", help="a mask with a value for each object")
    prompts = "a YAML or JSON list of objects and corrections, on any frames; with no object, a window opens"
    parser.add_argument("--prompts", type=options.path, metavar="FILE", help=prompts)
    options.add_output(parser)
    exports = "also write coco.json or mot.txt; repeat it for both"
    parser.add_argument("--export", action="append", default=[], choices=EXPORTS, help=exports)
    parser.add_argument("--bag", action="store_true", help="also write the node's messages to DIR/bag, as MCAP")
    parser.add_argument("--tracker", metavar="NAME", help=f"one of {', '.join(tracker_names())}")
    options.add_parameters(parser)
    parser.add_argument("--topic", help="the image topic, where a bag has several")
    parser.add_argument("--depth-topic", metavar="TOPIC", help="a bag's depth, where it is not found by itself")
    parser.add_argument("--info-topic", metavar="TOPIC", help="the image's CameraInfo, likewise")
    parser.add_argument("--start-frame", type=frame_number, default=0, metavar="N", help="the first frame, from 0")
    parser.add_argument("--end-frame", type=frame_number, metavar="N", help="the last frame to track")
    parser.add_argument(
        "--e", dest="end_frame", type=frame_number, help=argparse.SUPPRESS
    )  # --export made it ambiguous
    parser.add_argument("--fps", type=options.bounded(float, 0.01, 10_000), help="of a folder (default 30) or a video")


def run(arguments: argparse.Namespace) -> None:
    settings, (tracker,) = options.read_settings(arguments, [arguments.tracker] if arguments.tracker else [])
    first, last = arguments.start_frame, arguments.end_frame
    if last is not None and last < first:
        raise InputError(f"--end-frame {last} is before --start-frame {first}: swap them")
    if arguments.bag:
        require_rosbags()
    items, masks = _given_items(arguments, settings.node)
    schedule = Schedule(items, first, last) if items else None
    recording = open_source(arguments.input, arguments.topic, arguments.fps)
    if isinstance(recording, ImageFiles):
        for mask in filter(Path.exists, masks):
            recording.leave_out(mask)
    place, why_no_3d = _placer(recording, settings.node, arguments)
    extras = [EXPORTS[name] for name in arguments.export] + [PROMPTS] * (not items)
    inputs = filter(None, [options.path(arguments.input), arguments.prompts, *masks])
    folder = track_folder(arguments.out, arguments.overwrite, arguments.bag, inputs, extras)
    model = open_model(settings.node.model, threads=settings.node.threads)

    shots: Iterator[Shot] = recording.shots(first, last)
    if isinstance(recording, Video) and has_pyav():  # the other readers silence the whole process while they decode
        shots = read_ahead(shots)
    shot = next(shots)
    picked = [] if items else pick_objects(shot, model)
    schedule = schedule or Schedule(picked, first, last)
    schedule.check(recording, shot)
    targets = TrackSet(tracker, settings.parameters(tracker), model)
    targets.scheduler.budget, targets.threads = settings.node.model_budget, settings.node.threads
    start = shot, schedule.step(targets, shot)  # before any file is made, since a prompt may yet fail
    _warn_of_unused(arguments, settings, recording)

    results = itertools.chain([start], ((shot, schedule.step(targets, shot)) for shot in shots))
    methods = {"tracker": tracker, "recogniser": model.name}
    about = About(schedule.classes, recording.frame_names(), methods, settings.node.pose_target)
    count = 0
    with folder.writing() as path, _stop_requests() as requests:
        with TrackOutput(path, arguments.bag, arguments.export, about) as output:
            if picked:
                write_prompts(path / PROMPTS, picked)
            for shot, snapshot in _with_progress(results, recording, first, last):
                for problem in snapshot.problems:
                    logger.warning("frame %d: %s", shot.number, problem)
                methods["segmenter"] = targets.segmenter or methods.get("segmenter", "not used")
                output.write(shot, place(shot, snapshot, targets.history.dt))
                count += 1
                if requests:
                    break
        if requests:
            kept = f", and the earlier ones are still in {folder.path}" * folder.holds_result
            print(f"Stopped after {_summary(count, about)} The results are in {path}{kept}")
            raise KeyboardInterrupt
    schedule.warn_of_rest()
    if why_no_3d:
        print(f"There is no 3D pose, since {why_no_3d}.")
    print(f"Tracked {_summary(count, about)} The results are in {folder.path}")
    _mention_saved_clicks(folder.path / PROMPTS, bool(picked), arguments.prompts)


def _given_items(arguments: argparse.Namespace, node: NodeParameters) -> tuple[list[Item], set[Path]]:
    """The prompts of the options, or else of the parameters, and the mask files that they name."""
    boxes, points, mask = arguments.box, arguments.point, arguments.mask
    if not _has_prompt_option(arguments):
        boxes, points = filter(None, [node.initial_box]), filter(None, [node.initial_point])
        mask = options.path(node.initial_mask) if node.initial_mask else None
    listed = read_prompts(arguments.prompts) if arguments.prompts else []
    items, taken = [], {item.id for item in listed}
    for prompt, label in initial_prompts([*map(parse_box, boxes), *map(parse_point, points)], mask):
        name = next(name for number in itertools.count(label or 1) if (name := f"target_{number}") not in taken)
        taken.add(name)
        items.append(Item(arguments.start_frame, name, prompt, label=label))
    return items + listed, {file for file in (mask, *(item.shape for item in listed)) if isinstance(file, Path)}


def _has_prompt_option(arguments: argparse.Namespace) -> bool:
    return bool(arguments.box or arguments.point or arguments.mask or arguments.prompts)


def _with_progress(results: Iterator[T], recording: Recording, first: int, last: int | None) -> Iterable[T]:
    ends = [end for end in (recording.length, None if last is None else last + 1) if end is not None]
    return tqdm(results, total=min(ends) - first if ends else None, unit="frame", disable=None, leave=False)


def _mention_saved_clicks(saved: Path, are_new: bool, given: Path | None) -> None:
    if are_new:
        print(f"To repeat this run, add --prompts {shlex.quote(str(saved))}")
    elif saved in saved_earlier(saved.parent) and not (given and given.resolve() == saved.resolve()):
        logger.warning("%s holds an earlier run's clicks, and was kept: it does not describe these results", saved)


def _warn_of_unused(arguments: argparse.Namespace, settings: Settings, recording: Recording) -> None:
    is_bag = isinstance(recording, BagTopic)
    if is_bag and arguments.fps:
        logger.warning("--fps has no effect on a bag, whose images keep their own stamps")
    options.warn_of_unused(settings, "in track, only in the live node", _FOR_BAGS + _INITIAL)
    others = NodeParameters.specs().keys()
    if not is_bag:
        options.warn_of_unused(settings, "without a bag, since a 3D pose needs a CameraInfo", others - _FOR_BAGS)
    if _has_prompt_option(arguments):
        options.warn_of_unused(settings, "when the command line gives the objects", others - _INITIAL)


def _summary(count: int, about: About) -> str:
    methods = "with {tracker}. The segmenter was {segmenter}. The recogniser was {recogniser}."
    return f"{count} frames {methods.format_map(about.methods)}"


def _placer(
    recording: Recording, parameters: NodeParameters, arguments: argparse.Namespace
) -> tuple[Callable[[Shot, Snapshot, float], Snapshot], str]:
    """What adds the 3D poses and boxes to a snapshot, and for a bag without depth, why there will be none."""
    if isinstance(recording, BagTopic):
        from contour_tracker.cli.replay_3d import Replay3d  # it needs rosbags

        replay = Replay3d(recording, parameters, arguments.depth_topic, arguments.info_topic)
        return replay.place, replay.note
    if topic := arguments.depth_topic or arguments.info_topic:
        raise InputError(f"{recording.name} is not a bag, so it has no topic {topic!r}: leave the topic out")
    return (lambda shot, snapshot, dt: snapshot), ""


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM, so that a run ends between frames and its files agree with each other."""
    requests: list[int] = []
    before = {s: signal.signal(s, lambda number, _: requests.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield requests
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
