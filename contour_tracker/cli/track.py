"""`contour-tracker track`: follow objects through a bag, a video or a folder of images."""

import argparse
import itertools
import logging
import shlex
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from contour_tracker.cli import options, track_saved
from contour_tracker.cli.both_ways import both_ways
from contour_tracker.cli.picker import pick_objects
from contour_tracker.cli.progress import Progress, say
from contour_tracker.cli.prompt_files import Item, read_prompts, write_prompts
from contour_tracker.cli.review import Review
from contour_tracker.cli.schedule import Schedule, Step
from contour_tracker.cli.signals import on_stop
from contour_tracker.cli.track_models import check_models
from contour_tracker.cli.track_output import EXPORTS, PLY, PROMPTS, About, TrackOutput, saved_earlier, track_folder
from contour_tracker.cli.track_space import Scout, Space
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source
from contour_tracker.io.background import read_ahead
from contour_tracker.io.bags.requirement import require_rosbags
from contour_tracker.io.pyav import has_pyav
from contour_tracker.io.recordings import BagTopic, ImageFiles, Recording, Shot, Video
from contour_tracker.models.model import Model, open_model
from contour_tracker.trackers import tracker_names
from contour_tracker.tracking.prompts import parse_box, parse_point
from contour_tracker.tracking.settings import NodeParameters, Settings, initial_prompts
from contour_tracker.tracking.track_set import TrackSet

# The node's parameters that `track` can use, besides those that every command can.
_INITIAL = ("initial_box", "initial_point", "initial_mask")
_FOR_BAGS = (
    "image_geometry",
    "depth_tolerance",
    "target_depth",
    "target_size",
    "target_frame",
    "pose_target",
    "pose_model",
)
# Scripts may abbreviate these as far as they could when there were no others.
_FIRST_OPTIONS = (
    *("--bag", "--box", "--depth-topic", "--end-frame", "--export", "--fps", "--help", "--info-topic", "--mask"),
    *("--out", "--overwrite", "--params", "--point", "--prompts", "--set", "--start-frame", "--topic", "--tracker"),
)

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    frame_number = options.frame_number
    parser.set_defaults(first_options=_FIRST_OPTIONS)
    parser.add_argument("input", metavar="INPUT", help=options.SOURCE)
    parser.add_argument("--box", action="append", default=[], metavar="X,Y,W,H", help="an object; repeat it for more")
    parser.add_argument("--point", action="append", default=[], metavar="X,Y", help="a click on an object; repeatable")
    parser.add_argument("--mask", type=options.path, metavar="PNG", help="a mask with a value for each object")
    prompts = "a YAML or JSON list of objects and corrections, on any frames; with no object, a window opens"
    parser.add_argument("--prompts", type=options.path, metavar="FILE", help=prompts)
    track_saved.add_arguments(parser)
    parser.add_argument("--both-ways", action="store_true", help="also track backwards from each prompt")
    options.add_output(parser)
    exports = "also write the tracks in this format; repeat it for more"
    parser.add_argument("--export", action="append", default=[], choices=[*EXPORTS, PLY], help=exports)
    parser.add_argument("--bag", action="store_true", help="also write the node's messages to DIR/bag, as MCAP")
    parser.add_argument("--tracker", metavar="NAME", help=f"one of {', '.join(tracker_names())}")
    options.add_parameters(parser)
    parser.add_argument("--topic", help="the image topic, where a bag has several")
    parser.add_argument("--depth-topic", metavar="TOPIC", help="a bag's depth, where it is not found by itself")
    parser.add_argument("--info-topic", metavar="TOPIC", help="the image's CameraInfo, likewise")
    parser.add_argument("--tf-topic", metavar="TOPIC", help="the camera's TF, where a bag has several robots'")
    parser.add_argument("--start-frame", type=frame_number, default=0, metavar="N", help="the first frame, from 0")
    parser.add_argument("--end-frame", type=frame_number, metavar="N", help="the last frame to track")
    parser.add_argument("--e", dest="end_frame", type=frame_number, help=argparse.SUPPRESS)  # older than --export
    parser.add_argument("--fps", type=options.bounded(float, 0.01, 10_000), help="of a folder (default 30) or a video")


def run(arguments: argparse.Namespace) -> None:
    settings, (tracker,) = options.read_settings(arguments, [arguments.tracker] if arguments.tracker else [])
    first, last = arguments.start_frame, arguments.end_frame
    if last is not None and last < first:
        raise InputError(f"--end-frame {last} is before --start-frame {first}: swap them")
    if arguments.bag:
        require_rosbags()
    saved = track_saved.SavedTargets(arguments)
    items, masks = _given_items(arguments, settings.node, saved.ids)
    has_objects = bool(items or arguments.targets)
    schedule = Schedule(items, first, last, arguments.both_ways, saved.classes)
    recording = _open(arguments, masks)
    if PLY in arguments.export:
        check_models(settings.node, isinstance(recording, BagTopic))
    space = Space(recording, settings.node, arguments)
    extras = [EXPORTS[name] for name in arguments.export if name != PLY] + [PROMPTS] * (not has_objects)
    inputs = filter(None, [options.path(arguments.input), arguments.prompts, *masks])
    folder = track_folder(arguments.out, arguments.overwrite, arguments.bag, inputs, extras)
    model = open_model(settings.node.model, threads=settings.node.threads)

    shots = _shots(recording, schedule)
    shot = next(shots)
    if picked := [] if has_objects else saved.renamed(pick_objects(shot, model)):
        schedule = Schedule(picked, first, last)
    schedule.check(recording, shot)
    new_set = partial(_new_set, tracker, settings, model)
    saved.start(targets := new_set(), items)
    methods = {"tracker": tracker, "recogniser": model.name}
    about = About(saved.with_classes(schedule.classes), recording.frame_names(), methods, settings.node.pose_target)

    def forwards(space: Space) -> Iterator[Step]:
        for each in itertools.chain([shot], shots):
            step = schedule.step(targets, each, space.places(each))
            methods["segmenter"] = targets.segmenter or methods.get("segmenter", "not used")
            yield space.place(step)

    steps, progress = forwards(space), Progress(is_logged=arguments.both_ways)
    if arguments.both_ways and schedule.last_prompt > schedule.first:
        forward = forwards(Scout(recording, settings.node, arguments))
        steps = (space.place(step) for step in both_ways(forward, schedule, new_set, folder.path, progress))
    steps = _wanted(progress.watch(steps, "Labelling", _count(recording, schedule)), first, last)
    if (start := next(steps, None)) is None:  # before any file is made, since a prompt may yet fail
        raise InputError(f"nothing to read in {recording.name}: it has no frame {first}, and frames count from 0")
    _warn_of_unused(arguments, settings, recording)

    review = Review(schedule.classes, first, bool(set(arguments.export) - {PLY}), arguments.both_ways)
    with folder.writing() as path, closing(steps):
        if not _write(itertools.chain([start], steps), path, arguments, about, review, picked):
            kept = f", and the earlier ones are still in {folder.path}" * folder.holds_result
            say(*review.report(), f"Stopped after {_summary(review.count, about)} The results are in {path}{kept}")
            saved.save(about.classes, is_stopping=True)
            raise KeyboardInterrupt
    schedule.warn_of_rest()
    say(*review.report(), *[f"There is no 3D pose, since {space.note}."] * bool(space.note))
    say(f"Tracked {_summary(review.count, about)} The results are in {folder.path}")
    _mention_saved_clicks(folder.path / PROMPTS, bool(picked), arguments.prompts)
    saved.save(about.classes)


def _write(
    steps: Iterator[Step], path: Path, arguments: argparse.Namespace, about: About, review: Review, picked: list[Item]
) -> bool:
    """False if the run was told to stop. It then ends between frames, so that its files agree with each other."""
    stops: list[int] = []
    with (
        on_stop(lambda stop, _: stops.append(stop)),
        TrackOutput(path, arguments.bag, arguments.export, about) as output,
    ):
        if picked:
            write_prompts(path / PROMPTS, picked)
        for step in steps:
            output.write(step.shot, step.snapshot, review.is_labelled(step))
            review.add(step)
            if stops:
                break
    return not stops


def _open(arguments: argparse.Namespace, masks: set[Path]) -> Recording:
    recording = open_source(arguments.input, arguments.topic, arguments.fps)
    if isinstance(recording, ImageFiles):
        for mask in filter(Path.exists, masks):
            recording.leave_out(mask)
    return recording


def _new_set(tracker: str, settings: Settings, model: Model) -> TrackSet:
    targets = TrackSet(tracker, settings.parameters(tracker), model)
    targets.scheduler.budget, targets.threads = settings.node.model_budget, settings.node.threads
    return targets


def _shots(recording: Recording, schedule: Schedule) -> Iterator[Shot]:
    shots = recording.shots(schedule.first, schedule.last)
    # The other readers silence the whole process while they decode.
    return read_ahead(shots) if isinstance(recording, Video) and has_pyav() else shots


def _wanted(steps: Iterator[Step], first: int, last: int | None) -> Generator[Step, None, None]:
    """The steps from frame `first` to `last`. It warns of the problems of those before them too."""
    for step in steps:
        if last is not None and step.shot.number > last:
            break
        for problem in step.snapshot.problems:
            logger.warning("frame %d: %s", step.shot.number, problem)
        if step.shot.number >= first:
            yield step


def _count(recording: Recording, schedule: Schedule) -> int | None:
    ends = [end for end in (recording.length, None if schedule.last is None else schedule.last + 1) if end is not None]
    return min(ends) - schedule.first if ends else None


def _given_items(arguments: argparse.Namespace, node: NodeParameters, ids: set[str]) -> tuple[list[Item], set[Path]]:
    """The prompts of the options, or else of the parameters, and the mask files that they name."""
    boxes, points, mask = arguments.box, arguments.point, arguments.mask
    if not _has_prompt_option(arguments):
        boxes, points = filter(None, [node.initial_box]), filter(None, [node.initial_point])
        mask = options.path(node.initial_mask) if node.initial_mask else None
    listed = read_prompts(arguments.prompts) if arguments.prompts else []
    items, taken = [], {item.id for item in listed} | ids
    for prompt, label in initial_prompts([*map(parse_box, boxes), *map(parse_point, points)], mask):
        name = next(name for number in itertools.count(label or 1) if (name := f"target_{number}") not in taken)
        taken.add(name)
        items.append(Item(arguments.start_frame, name, prompt, label=label))
    return items + listed, {file for file in (mask, *(item.shape for item in listed)) if isinstance(file, Path)}


def _has_prompt_option(arguments: argparse.Namespace) -> bool:
    return bool(arguments.box or arguments.point or arguments.mask or arguments.prompts or arguments.targets)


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
