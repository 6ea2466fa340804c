"""`contour-tracker track` as a whole, on 720p H.264: what it adds to the tracker, its start-up, and further targets."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2
import numpy as np

from contour_tracker import Box, InputError
from contour_tracker.arrays import Image, Mask
from contour_tracker.io.recordings import open_recording
from contour_tracker.models.model import open_model
from tools.bench.contenders import Entry
from tools.bench.davis import load_sequence
from tools.bench.table import print_table

SIZE, TILE, SIDE = (1280, 720), (320, 360), 110
CORNERS = [(x, y) for y in range(0, SIZE[1], TILE[1]) for x in range(0, SIZE[0], TILE[0])]
BOXES = [Box(x + (TILE[0] - SIDE) // 2, y + (TILE[1] - SIDE) // 2, SIDE, SIDE) for x, y in CORNERS]
FRAMES, CSRT_FRAMES, ROUNDS = 60, 10, 2

# The command, timed from the end of its first frame. The tracker's own time includes the masks and the contours.
TIMED_COMMAND = """
import json, re, sys, time
from contour_tracker.threads import use_one_thread
use_one_thread()
from contour_tracker.cli import main
from contour_tracker.tracking.track_set import TrackSet
update, marks, own = TrackSet.update, [], []
def timed(*arguments, **options):
    marks.append((time.monotonic(), time.process_time()))
    began = time.thread_time()
    snapshot = update(*arguments, **options)
    [(target.estimate.probability, target.estimate.contours) for target in snapshot.targets]
    own.append(time.thread_time() - began)
    return snapshot
TrackSet.update = timed
if status := main(sys.argv[1:]):
    sys.exit(status)
(wall, cpu), frames = marks[1], len(marks) - 1
times = [sum(own[1:]), time.monotonic() - wall, time.process_time() - cpu]
peak = re.findall(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[0]
print(json.dumps([wall, *(seconds / frames for seconds in times), int(peak) / 1000]))
"""


class Run(NamedTuple):
    """`own`, `wall` and `cpu` are seconds a frame. `tracking` is the share of the table's rows in that state."""

    start_up: float
    own: float
    wall: float
    cpu: float
    megabytes: float
    tracking: float


def bench_command(tracker: str, root: Path, names: Sequence[str], with_csrt: bool, frames: int | None) -> str:
    frames = frames or FRAMES
    models = {open_model(setting).name: setting for setting in ("auto", "none")}  # one, unless it has been fetched
    with tempfile.TemporaryDirectory() as folder:
        video = Path(folder, "video.mp4")
        whole = _bench_whole(
            tracker, models, video, (load_sequence(root, name, frames) for name in names[1::5] or names)
        )
        chosen = (names[n * len(names) // len(BOXES)] for n in range(len(BOXES)))
        _encode(video, mosaic(load_sequence(root, name, frames) for name in chosen))
        return f"{whole}\n\n{_bench_further(tracker, models, video, with_csrt)}"


def mosaic(sequences: Iterable[tuple[list[Image], list[Mask]]]) -> list[Image]:
    """Each sequence in a tile that keeps its object in the middle, scaled so that it starts in its box of `BOXES`."""
    frames = np.zeros((FRAMES, SIZE[1], SIZE[0], 3), np.uint8)
    for (x, y), (images, truths) in zip(CORNERS, sequences, strict=True):
        box, frames = Box.bounding(truths[0]), frames[: len(images)]
        scale = SIDE / np.array([box.width, box.height])
        for frame, image, truth in zip(frames, images, truths, strict=False):
            box = Box.bounding(truth) if truth.any() else box
            shift = np.divide(TILE, 2) - scale * (box.x + box.width / 2, box.y + box.height / 2)
            matrix = np.column_stack([np.diag(scale), shift])
            frame[y : y + TILE[1], x : x + TILE[0]] = cv2.warpAffine(
                image, matrix, TILE, borderMode=cv2.BORDER_REPLICATE
            )
    return list(frames)


def track(video: Path, tracker: str, model: str, boxes: Sequence[Box], threads: int = 1) -> Run:
    out = video.with_name("out")
    options = [
        f"--tracker={tracker}",
        f"--set=model={model}",
        f"--set=threads={threads}",
        "--out",
        str(out),
        "--overwrite",
    ]
    command = [sys.executable, "-c", TIMED_COMMAND, "track", str(video), *options, *(f"--box={box}" for box in boxes)]
    began = time.monotonic()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"track failed: {done.stderr.strip()}")
    started, own, wall, cpu, megabytes = json.loads(done.stdout.splitlines()[-1])
    states = [row["state"] for row in csv.DictReader((out / "tracks.csv").read_text().splitlines())]
    return Run(started - began, own, wall, cpu, megabytes, states.count("TRACKING") / len(states))


def _bench_whole(
    tracker: str, models: dict[str, str], video: Path, sequences: Iterable[tuple[list[Image], list[Mask]]]
) -> str:
    runs: dict[str, list[Run]] = {name: [] for name in models}
    for images, truths in sequences:
        _encode(video, (cv2.resize(image, SIZE) for image in images[:FRAMES]))
        box = Box.bounding(cv2.resize(truths[0].astype(np.float32), SIZE) > 0.5)
        for name, setting in models.items():
            runs[name].append(track(video, tracker, setting, [box]))
    rows = []
    for name, own in runs.items():
        mean = Run(*np.mean(own, axis=0))
        times = [f"{1000 * mean.own:.1f}", f"{mean.wall / mean.own:.2f}", f"{mean.cpu / mean.own:.2f}"]
        rows.append([tracker, name, *times, f"{mean.start_up:.2f}", f"{max(run.megabytes for run in own):.0f}"])
    columns = ["tracker's own ms", "whole over own, elapsed", "in CPU time", "start-up, s", "peak memory, MB"]
    return print_table(["`track` on 720p", "recogniser", *columns], rows)


def _bench_further(tracker: str, models: dict[str, str], video: Path, with_csrt: bool) -> str:
    """The runs take turns, so that a machine that slows down slows them all."""
    images = [shot.image for shot in open_recording(video).shots(last=CSRT_FRAMES)]
    runs: dict[str, list[list[Run]]] = {name: [] for name in models}
    units = []
    for number in range(ROUNDS):
        for name, setting in models.items():
            ways = ([BOXES[number]], 1), (BOXES, 1), (BOXES, 2)
            runs[name].append([track(video, tracker, setting, *way) for way in ways])
        units += [_csrt_seconds(images, box) if with_csrt else np.nan for box in BOXES[number::ROUNDS]]
    rows = []
    for name, pairs in runs.items():
        one, many, threaded = (Run(*mean) for mean in np.mean(pairs, axis=0))
        further = (many.cpu - one.cpu) / (len(BOXES) - 1)
        times = [*(f"{1000 * seconds:.1f}" for seconds in (one.cpu, many.cpu)), f"{further / np.mean(units):.2f}"]
        times.append(f"{threaded.wall / many.wall:.2f}, {threaded.cpu / many.cpu:.2f}")
        rows.append([tracker, name, *times, f"{many.tracking:.0%}", f"{many.megabytes:.0f}"])
    columns = ["1 box, CPU ms", f"{len(BOXES)} boxes", "each further, of CSRT's time"]
    columns += ["`threads=2` over 1: elapsed, CPU", "tracking", "peak memory, MB"]
    return print_table([f"`track`, boxes of {SIDE} px", "recogniser", *columns], rows)


def _csrt_seconds(images: Sequence[Image], box: Box) -> float:
    mask = np.zeros(images[0].shape[:2], bool)
    mask[box.slices] = True
    return float(np.mean([result.seconds for result in Entry("CSRT").run(images, mask)[1:]]))


def _encode(path: Path, images: Iterable[Image]) -> None:
    with av.open(str(path), "w") as container:
        stream: Any = container.add_stream("libx264", 30, {"preset": "veryfast"})
        stream.width, stream.height = SIZE
        for image in images:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "bgr24")))
        container.mux(stream.encode(None))
