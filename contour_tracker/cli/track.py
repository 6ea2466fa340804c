"""`contour-tracker track`: follow objects through a bag, a video or a folder of images."""

import argparse
import itertools
import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.cli.picker import pick_box
from contour_tracker.cli.track_output import TrackOutput, track_folder
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source
from contour_tracker.io.background import read_ahead
from contour_tracker.io.bags.requirement import require_rosbags
from contour_tracker.io.pyav import has_pyav
from contour_tracker.io.recordings import BagTopic, ImageFiles, Recording, Shot, Video
from contour_tracker.models.model import open_model
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.targets.prompts import parse_box, parse_point
from contour_tracker.targets.settings import NodeParameters, initial_prompts
from contour_tracker.targets.snapshot import Snapshot
from contour_tracker.targets.target_set import TargetSet
from contour_tracker.trackers import tracker_names

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    frame_number = options.bounded(int, 0, 10**9)
    parser.add_argument("input", metavar="INPUT", help="a ROS 1 or ROS 2 bag, a video, a folder of images or a scene")
    parser.add_argument("--box", action="append", default=[], metavar="X,Y,W,H", help="an object; repeat it for more")
    parser.add_argument("--point", action="append", default=[], metavar="X,Y", help="a click on an object; repeatable")
    parser.add_argument("--mask", type=options.path, metavar="PNG", help="a mask with a value for each object")
    options.add_output(parser)
    parser.add_argument("--bag", action="store_true", help="also write the node's messages to DIR/bag, as MCAP")
    parser.add_argument("--tracker", metavar="NAME", help=f"one of {', '.join(tracker_names())}")
    options.add_parameters(parser)
    parser.add_argument("--topic", help="the image topic, where a bag has several")
    parser.add_argument("--depth-topic", metavar="TOPIC", help="a bag's depth, where it is not found by itself")
    parser.add_argument("--info-topic", metavar="TOPIC", help="the image's CameraInfo, likewise")
    parser.add_argument("--start-frame", type=frame_number, default=0, metavar="N", help="the prompt's frame, from 0")
    parser.add_argument("--end-frame", type=frame_number, metavar="N", help="the last frame to track")
    parser.add_argument("--fps", type=options.bounded(float, 0.01, 10_000), help="of a folder (default 30) or a video")


def run(arguments: argparse.Namespace) -> None:
    settings, (tracker,) = options.read_settings(arguments, [arguments.tracker] if arguments.tracker else [])
    box_texts, point_texts, mask_file = arguments.box, arguments.point, arguments.mask
    if not (box_texts or point_texts or mask_file):
        node = settings.node
        box_texts = [node.initial_box] if node.initial_box else []
        point_texts = [node.initial_point] if node.initial_point else []
        mask_file = options.path(node.initial_mask) if node.initial_mask else None
    prompts = initial_prompts([*map(parse_box, box_texts), *map(parse_point, point_texts)], mask_file)
    first, last = arguments.start_frame, arguments.end_frame
    if last is not None and last < first:
        raise InputError(f"--end-frame {last} is before --start-frame {first}: swap them")
    if arguments.bag:
        require_rosbags()
    model = open_model(settings.node.model)
    recording = open_source(arguments.input, arguments.topic, arguments.fps)
    if mask_file and isinstance(recording, ImageFiles):
        recording.leave_out(mask_file)
    locate = _locator(recording, settings.node, arguments)
    inputs = filter(None, [options.path(arguments.input), mask_file])
    folder = track_folder(arguments.out, arguments.overwrite, arguments.bag, inputs)

    shots = recording.shots(first, last)
    if isinstance(recording, Video) and has_pyav():  # the other readers silence the whole process while they decode
        shots = read_ahead(shots)
    shot = next(shots)
    targets = TargetSet(tracker, settings.parameters(tracker), model)
    targets.scheduler.budget, targets.threads = settings.node.model_budget, settings.node.threads
    targets.update(shot.image, shot.stamp_ns)
    targets.substitute([], prompts or [(pick_box(shot.image), None)])
    results = itertools.chain(
        [(shot, targets.snapshot())], ((shot, targets.update(shot.image, shot.stamp_ns)) for shot in shots)
    )

    ends = [end for end in (recording.length, None if last is None else last + 1) if end is not None]
    progress = tqdm(results, total=min(ends) - first if ends else None, unit="frame", disable=None, leave=False)
    count = 0
    with _stop_requests() as requests, TrackOutput(folder.clear(), arguments.bag) as output:
        for shot, snapshot in progress:
            for problem in snapshot.problems:
                logger.warning("frame %d: %s", shot.number, problem)
            output.write(shot, snapshot, locate(shot, snapshot, targets.history.dt))
            count += 1
            if requests:
                break
    progress.close()
    done = f"{'Stopped after' if requests else 'Tracked'} {count} frames with {tracker}"
    print(f"{done}. The recogniser was {model.name}. The results are in {folder.path}")
    if requests:
        raise KeyboardInterrupt


def _locator(
    recording: Recording, parameters: NodeParameters, arguments: argparse.Namespace
) -> Callable[[Shot, Snapshot, float], dict[str, SpatialPose]]:
    if isinstance(recording, BagTopic):
        from contour_tracker.cli.replay_3d import Replay3d  # it needs rosbags

        return Replay3d(recording, parameters, arguments.depth_topic, arguments.info_topic).locate
    if topic := arguments.depth_topic or arguments.info_topic:
        raise InputError(f"{recording.name} is not a bag, so it has no topic {topic!r}: leave the topic out")
    return lambda *_: {}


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
