"""The papers' thesis, for SAM 2: does filtering improve this measurement, as the images get noisier?

The network runs once on each clip, with no filter, and every filter is then given those very masks. So the filters
are compared on one measurement, and trying other settings costs no further passes.
"""

import argparse
import pickle
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from tqdm import tqdm

from contour_tracker.arrays import Image, Mask
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.models.model import open_model
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.experiments.figures import Table, publish
from tools.experiments.running import NO_FILTER, track

FILTERS = "observer", "local_ekf", "particle", "affine_particle", "centroid"
NOISES = 0, 25, 50, 100  # standard deviations, in grey levels
FRAMES = 30  # of every other sequence


class Clip(NamedTuple):
    images: list[Image]
    truths: list[Mask]
    passes: list[Any]


def noisy(images: Sequence[Image], noise: float) -> list[Image]:
    rng = np.random.default_rng(0)
    return [(image + noise * rng.standard_normal(image.shape, "f")).clip(0, 255).astype(np.uint8) for image in images]


def record(images: Sequence[Image], mask: Mask) -> list[Any]:
    """The network's result on each image but the first."""
    passes: list[Any] = []
    find = Sam2Segmenter._find

    def recording(*arguments: Any) -> Any:
        passes.append(find(*arguments))
        return passes[-1]

    with patch.object(Sam2Segmenter, "_find", recording):
        track("fusion", images, mask, open_model("auto"), segmentation="sam2", max_carried=0)
    return [replace(found, image=None) for found in passes]


def replay(tracker: str, clip: Clip, **parameters: Any) -> float:
    """A tracker's mean J on the recorded masks."""
    passes = iter(clip.passes)

    def start(self: Sam2Segmenter, _: object, frame: Frame, region: Region, cells: int, __: int) -> None:
        self._cells = cells
        self.relocate(frame, region)

    with patch.multiple(Sam2Segmenter, __init__=start, _find=lambda *_: next(passes), _memorise=lambda *_, **__: None):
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
