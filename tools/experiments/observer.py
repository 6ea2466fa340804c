"""Both curve filters of Ndiour's slides on noisy scenes, beside their measurement with no filter."""

from typing import Any

import numpy as np

from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import Scene
from tools.experiments.figures import Results, Table
from tools.experiments.running import NO_FILTER, SEEDS, misclassified, published

CELLS = 16_000
SCENES = (("infrared", 50), ("infrared", 100), ("random_flow", 70), ("clutter", 40))
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "no filter": ("observer", NO_FILTER),
    "`observer`": ("observer", {}),
    "`prediction=constant_group_velocity`": ("observer", {"prediction": "constant_group_velocity"}),
    "`correction=error_flow`": ("observer", {"correction": "error_flow"}),
    "`local_ekf`": ("local_ekf", {}),
    "`order=1`": ("local_ekf", {"order": 1}),
}


def noisy_clip(scene: str, noise: float, seed: int = 0, frames: int = 40) -> list[Rendering]:
    return list(Scene(scene, seed, 60, noise, (180, 240)))[:frames]


def error(name: str, clip: list[Rendering], **changes: Any) -> float:
    return misclassified(name, clip, **published(name, window_cells=CELLS, **changes))


def results() -> Results:
    scenes = {f"{name}, noise {noise}": [noisy_clip(name, noise, seed) for seed in SEEDS] for name, noise in SCENES}
    rows = {
        title: [float(np.mean([error(name, clip, **changes) for clip in clips])) for clips in scenes.values()]
        for title, (name, changes) in VARIANTS.items()
    }
    return {"curve_filters": Table("misclassified pixels", list(scenes), rows, 0)}
