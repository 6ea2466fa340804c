"""The papers' thesis, for SAM 2: does filtering improve this measurement, as the images get noisier?

The network runs once on each clip, with no filter, and every filter is then given those very masks. So the filters
are compared on one measurement, and trying other settings costs no further passes.
"""

import argparse
import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from tqdm import tqdm

from contour_tracker.arrays import Field, Image, Mask, Vector
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.motion.propagation import propagate
from contour_tracker.measurement.segmenters.base import Observation, Segmenter
from contour_tracker.models.model import open_model
from contour_tracker.models.weights import SAM2
from contour_tracker.trackers.fusion import Fusion, FusionParameters
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.experiments.figures import Table, publish
from tools.experiments.running import NO_FILTER, track

FILTERS = "pixelwise", "observer", "local_ekf", "particle", "affine_particle", "centroid"
NOISES = 0, 25, 50, 100  # standard deviations, in grey levels
FRAMES = 30  # of every other sequence

Pass = tuple[Region, Field]  # a mask, and the log-odds from which it was refined


class Clip(NamedTuple):
    images: list[Image]
    truths: list[Mask]
    passes: list[Pass]


def noisy(images: Sequence[Image], noise: float) -> list[Image]:
    rng = np.random.default_rng(0)
    return [(image + noise * rng.standard_normal(image.shape, "f")).clip(0, 255).astype(np.uint8) for image in images]


def record(images: Sequence[Image], mask: Mask) -> list[Pass]:
    """The network's result on each image but the first."""
    method = Fusion(FusionParameters(segmentation="sam2"), open_model("auto"))
    method.start(Frame(images[0]), Region.from_mask(mask))
    passes = []
    for image in images[1:]:
        if not method.update(Frame(image), 1 / 30).region.empty:
            method.learn()
        seen = method.segmenter.observation
        assert seen
        passes.append((seen.region, seen.log_odds))
    return passes


class Replay(Segmenter):
    """Gives recorded masks, and measures the motion between them as SAM 2's segmenter does."""

    name = SAM2.name
    _view: View  # of the frame last observed

    def __init__(self, passes: Sequence[Pass], frame: Frame, region: Region) -> None:
        self._passes = iter(passes)
        self.relocate(frame, region)

    def _measure(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        region, log_odds = next(self._passes)
        moved, window = propagate(self._view, last.on(self._view.window), frame, guess).region, region.window
        foreseen = last.shifted(guess) if moved.empty else moved
        travel = foreseen.centre - last.centre
        before, self._view = self._view.on(window.shifted(-travel)), frame.view(window)
        before = View(window, before.pixels, before.valid)
        return Observation(self._view, travel, log_odds, region, before, foreseen.on(window))

    def learn(self, region: Region) -> None:
        """The recording has done its learning."""

    def relocate(self, frame: Frame, region: Region) -> None:
        self._view = frame.view(search_window(region, FusionParameters().window_cells))


def replay(tracker: str, clip: Clip, **parameters: Any) -> float:
    """A tracker's mean J on the recorded masks."""
    segmenter = Replay(clip.passes, Frame(clip.images[0]), Region.from_mask(clip.truths[0]))
    with patch("contour_tracker.trackers.base.Sam2Segmenter", return_value=segmenter):
        outcomes = track(tracker, clip.images, clip.truths[0], open_model("auto"), segmentation="sam2", **parameters)
    return float(np.mean([jaccard(ours.mask, truth) for ours, truth in zip(outcomes, clip.truths[1:], strict=True)]))


def clips(noise: int, folder: Path) -> list[Clip]:
    """The folder keeps the recordings for the next run."""
    made = []
    for name in tqdm(sequence_names(DAVIS)[::2], unit="sequence", disable=None, leave=False):
        images, truths = load_sequence(DAVIS, name, FRAMES)
        images, path = noisy(images, noise), folder / f"{name}-{noise}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(record(images, truths[0])))
        made.append(Clip(images, truths, pickle.loads(path.read_bytes())))
    return made


def table(folder: Path) -> Table:
    runs: dict[str, tuple[str, dict[str, Any]]] = {"no filter": ("observer", NO_FILTER)}
    runs |= {f"`{name}`": (name, {}) for name in FILTERS}
    rows: dict[str, list[float]] = {title: [] for title in runs}
    for noise in NOISES:
        own = clips(noise, folder)
        for title, (tracker, parameters) in runs.items():
            rows[title].append(float(np.mean([replay(tracker, clip, **parameters) for clip in own])))
    return Table("J", [f"noise {noise}" if noise else "no noise" for noise in NOISES], rows, 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder in which to keep the network's masks")
    (recordings := parser.parse_args().recordings).mkdir(parents=True, exist_ok=True)
    publish("filters", result := table(recordings))
    print(result.markdown())
