"""Ndiour and Vela's experiments: the filter against none, and the optimal gain against fixed ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.trackers.pixelwise.likelihoods import LikelihoodFilter
from contour_tracker.trackers.pixelwise.parameters import PixelwiseParameters
from tools.experiments.figures import Plot, Results, Table
from tools.experiments.running import SEEDS, misclassified, published

NOISES = (25, 50, 100)
GAINS = (0.02, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 0.8, 0.95)
SHAPE = (120, 160)  # small, so that the window holds the image's own pixels and resampling averages no noise away


def noisy_clip(noise: float, seed: int) -> list[Rendering]:
    return list(Scene("infrared", seed, 60, noise, SHAPE))


def settled_gain(clip: Sequence[Rendering], **parameters: Any) -> float:
    """The object's filter's gain on the last frame, from its variances: K = 1 - P / (P_before + Q)."""
    first = Frame(clip[0].image), Region.from_mask(clip[0].labels == 1)
    method = LikelihoodFilter(PixelwiseParameters(**parameters), *first, np.random.default_rng(0))
    for frame in clip[1:]:
        method.update(Frame(frame.image), 1 / 30)
    P = np.median(np.asarray(method._filters[0].variance))
    return float(1 - P / (P + method.parameters.process_noise))


def results() -> Results:
    levels = {f"noise {noise}": [noisy_clip(noise, seed) for seed in SEEDS] for noise in NOISES}

    def errors(name: str, **parameters: Any) -> list[float]:
        return [float(np.mean([misclassified(name, clip, **parameters) for clip in own])) for own in levels.values()]

    rows = {
        "`bayes`": errors("bayes", **published("bayes")),
        "`pixelwise`": (optimal := errors("pixelwise", **published("pixelwise"))),
        "with the slides' 8 neighbours": errors("pixelwise", **published("pixelwise", neighbours=8)),
    }
    fixed = np.transpose([errors("pixelwise", **published("pixelwise", gain=gain)) for gain in GAINS])
    gains = [float(np.mean([settled_gain(clip, **published("pixelwise")) for clip in own])) for own in levels.values()]
    lines, stars = (
        dict(zip(levels, fixed, strict=True)),
        dict(zip(levels, zip(gains, optimal, strict=True), strict=True)),
    )
    return {
        "pixel_filter": Table("misclassified pixels", list(levels), rows, 0),
        "pixel_gain": Plot("fixed gain", "misclassified pixels", GAINS, lines, stars, "log"),
    }
