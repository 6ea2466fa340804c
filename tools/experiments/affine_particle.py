"""What the affine particle filter owes to each of its halves: sampling, and descent."""

from typing import Any

import numpy as np

from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import Scene
from tools.experiments.figures import Results, Table
from tools.experiments.running import SEEDS, overlap, published

SCENES = ("infrared", "random_flow", "clutter")
NO_SAMPLING = {"particles": 1, "translation_noise": 0.0, "linear_noise": 0.0}
VARIANTS: dict[str, dict[str, Any]] = {
    "as published": {},
    "no descent": {"descent_steps": 0},
    "one noiseless particle": NO_SAMPLING,
    "`descend_first=false`": {"descend_first": False},
}


def opening(scene: str, seed: int = 0, frames: int = 40) -> list[Rendering]:
    return list(Scene(scene, seed, 60, shape=(180, 240)))[:frames]


def score(clip: list[Rendering], **changes: Any) -> float:
    return overlap("affine_particle", clip, **published("affine_particle", **changes))


def results() -> Results:
    scenes = [[opening(scene, seed) for seed in SEEDS] for scene in SCENES]
    rows = {
        title: [float(np.mean([score(clip, **changes) for clip in clips])) for clips in scenes]
        for title, changes in VARIANTS.items()
    }
    return {"affine": Table("J", SCENES, rows, 2)}
