"""Wang's two ablations (sections 5.1 and 5.2), and what the particles add."""

from typing import Any

import numpy as np

from contour_tracker.evaluation.rendering import Canvas, Rendering, blob, random_harmonics, texture
from tools.experiments.affine_particle import opening
from tools.experiments.figures import Plot, Results, Table
from tools.experiments.running import SEEDS, overlap, published

SPEEDS = (1, 2, 4, 6, 9, 12)  # pixels a frame
GROUND = [(95, 125, 100), (120, 140, 150), (140, 120, 100), (80, 95, 90)]
PAINT = [(40, 70, 205), (60, 170, 235), (45, 45, 150)]
ONE_PARTICLE = {"particles": 1, "second_stage_particles": 1, "motion_noise": 0.0}
ABLATIONS: dict[str, dict[str, Any]] = {
    "as published": {},
    "ordinary snake": {"confidence_weight": 0.0},
    "no optical flow": {"optical_flow": False},
}


def jerky_clip(speed: float, seed: int = 0, frames: int = 20) -> list[Rendering]:
    """A textured object on a textured ground, which steps this far in a new direction on every frame."""
    rng, clip = np.random.default_rng(seed), []
    ground, skin = texture(rng, (240, 280), GROUND, 18), texture(rng, (120, 120), PAINT, 9)
    body, steps = blob(24, random_harmonics(rng)), speed * np.exp(2j * np.pi * rng.random(frames))
    for centre in 140 + 120j + steps.cumsum():
        canvas = Canvas(ground)
        canvas.paint(body, skin, (centre.real, centre.imag), label=1)
        clip.append(canvas.expose(rng, 4))
    return clip


def score(clip: list[Rendering], **changes: Any) -> float:
    return overlap("cascade_particle", clip, **published("cascade_particle", **changes))


def results() -> Results:
    scenes = [[jerky_clip(speed, seed) for seed in SEEDS] for speed in SPEEDS]
    lines = {
        title: [float(np.mean([score(clip, **changes) for clip in clips])) for clips in scenes]
        for title, changes in ABLATIONS.items()
    }
    clutter = [opening("clutter", seed) for seed in SEEDS]
    rows = {
        title: [
            float(np.mean([overlap("cascade_particle", c, **own | n) for c in clutter])) for n in ({}, ONE_PARTICLE)
        ]
        for title, own in {"as published": published("cascade_particle"), "with our additions": {}}.items()
    }
    return {
        "cascade_ablations": Plot("pixels a frame", "J", SPEEDS, lines),
        "cascade_particles": Table("J on clutter", ["20 particles", "one noiseless particle"], rows, 2),
    }
