"""The delay from publishing an image to receiving its result, beside a node that only echoes."""

import sys
import time
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from contour_tracker import Tracker, create_tracker
from contour_tracker.arrays import Array, Image
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.ros.conversion import image_message
from tools.bench.table import print_table
from tools.harness import Harness
from tools.rig import Rig

SHAPES = ((480, 640), (1080, 1920))
FILLING, FRAMES = 160, 320  # in its first five seconds, the node's buffer of recent frames takes fresh memory
_PAUSE = 0.01  # seconds of rest before each measurement, as between a camera's frames


def bench_latency(tracker: str) -> str:
    rows = []
    for shape in SHAPES:
        echo, own, node = 1000 * _measure(tracker, shape)
        added = node - echo - own
        figures = [*(np.median(times[FILLING:]) for times in (echo, own, node, added)), np.median(added[:FILLING])]
        rows.append([f"{shape[1]} x {shape[0]}", *(f"{ms:.2f}" for ms in figures)])
    return print_table(
        ["median ms", "echo node", f"{tracker} alone", "tracker node", "the node adds", "in its first 5 s"], rows
    )


def _measure(name: str, shape: tuple[int, int]) -> Array:
    """3 x N seconds. Each frame goes to the echo node, the library and the tracker node, which do the same work."""
    frames = iter(Scene("clutter", frames=FRAMES, shape=shape))
    first, tracker, times = next(frames), create_tracker(name), []
    rng = np.random.default_rng(0)
    with ExitStack() as stack:
        echo = Rig(stack.enter_context(Harness()), executable=[sys.executable, "-m", "tools.bench.echo_node"])
        node = Rig(stack.enter_context(Harness()), {"tracker": name})
        node.add(mask=first.labels)
        node.show(first.image)
        tracker.start(first.image, first.labels)
        for frame in frames:
            to_echo, to_node = (image_message(frame.image, rig.header()) for rig in (echo, node))
            steps = [(echo.send, to_echo), (partial(_track, tracker), frame.image), (node.send, to_node)]
            seconds = {i: _timed(*steps[i]) for i in rng.permutation(len(steps))}  # the first finds the caches cold
            times.append([seconds[i] for i in range(len(steps))])
    return np.transpose(times)


def _track(tracker: Tracker, image: Image) -> None:
    estimate = tracker.update(image)
    _ = estimate.probability, estimate.contours


def _timed(action: Any, argument: object) -> float:
    time.sleep(_PAUSE)
    began = time.perf_counter()
    action(argument)
    return time.perf_counter() - began
