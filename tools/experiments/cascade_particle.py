"""Wang's two ablations (sections 5.1 and 5.2) on scenes with exact truth. Whole-image recovery is off."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import Scene
from tools.bench.table import print_table
from tools.experiments.unfiltered import track

SEEDS = range(3)
CELLS = 16_000
VARIANTS: dict[str, dict[str, Any]] = {
    "the whole method": {},
    "ordinary snake (5.1)": {"confidence_weight": 0.0},
    "no optical flow (5.2)": {"optical_flow": False},
    "neither": {"confidence_weight": 0.0, "optical_flow": False},
}


def overlap(name: str, clip: Sequence[Rendering], **parameters: Any) -> float:
    """Mean J after the first frame, with no recovery to make up for the method."""
    estimates = track(name, [r.image for r in clip], clip[0].labels == 1, recover=False, **parameters)
    return float(np.mean([jaccard(e.mask, truth.labels == 1) for e, truth in zip(estimates, clip[1:], strict=True)]))


def jerky_clutter(seed: int) -> list[Rendering]:
    """The clutter scene, jumping up to eight frames forward or back at each step."""
    scene = list(Scene("clutter", seed, frames=60))
    jumps = np.random.default_rng(seed).integers(-8, 9, 24)
    return [scene[i] for i in np.abs(np.cumsum(np.r_[20, jumps])).clip(0, len(scene) - 1)]


def main() -> None:
    clips = {
        "clutter": [list(Scene("clutter", seed, frames=60)) for seed in SEEDS],
        "clutter, four times as fast": [list(Scene("clutter", seed, frames=15)) for seed in SEEDS],
        "clutter, jerky": [jerky_clutter(seed) for seed in SEEDS],
    }
    rows = []
    for title, own in clips.items():
        scores = [
            [overlap("cascade_particle", clip, window_cells=CELLS, **v) for clip in own] for v in VARIANTS.values()
        ]
        rows.append([title, *(f"{j:.3f}" for j in np.mean(scores, axis=1))])
    print_table(["J", *VARIANTS], rows)


if __name__ == "__main__":
    main()
