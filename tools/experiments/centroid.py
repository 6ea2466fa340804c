"""The claims of Nascimento, Abrantes and Marques, on a simulated rigid object that travels and turns.

Competition for edges keeps the model points from sliding along the outline, and a hidden part is completed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from contour_tracker.arrays import Mask
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Canvas, Rendering, blob, random_harmonics, texture
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.fields import coverage
from contour_tracker.trackers.centroid.method import RIGID
from contour_tracker.trackers.centroid.weights import WEIGHTINGS
from tools.experiments.figures import Results, Table
from tools.experiments.running import SEEDS, follow, published

SHAPE, FRAMES, RADIUS, NOISE = (200, 320), 50, 36, 4
GROUND = [(95, 125, 100), (110, 135, 125), (115, 120, 100)]
PAINT = [(40, 70, 205), (50, 95, 220)]
STONE = [(185, 185, 190), (170, 170, 175)]
PUBLISHED = published("centroid")


def rigid_scene(seed: int, hidden: float = 0.0) -> list[Rendering]:
    """A wall rises over the object in the first half of the clip, and then hides this share of its outline."""
    rng = np.random.default_rng(seed)
    ground, skin, stone = (texture(rng, SHAPE, colours, 20) for colours in (GROUND, PAINT, STONE))
    body = resample(blob(RADIUS, random_harmonics(rng)), 400)
    wall = np.array([(-1, 0), (-1, 1), (1, 1), (1, 0)]) * SHAPE[::-1]
    clip = []
    for t in np.linspace(0, 1, FRAMES):
        centre, angle = np.array([80 + 160 * t, 90 + 12 * np.sin(5 * t)]), 0.6 * t
        canvas = Canvas(ground)
        canvas.paint(body, skin, centre, angle, label=1)
        if hidden:
            top = np.quantile(centre[1] + body @ (np.sin(angle), np.cos(angle)), 1 - hidden)
            canvas.paint(wall, stone, (SHAPE[1] / 2, top + 1.5 * RADIUS * max(1 - 2 * t, 0)))
        clip.append(canvas.expose(rng, NOISE))
    return clip


def sliding(clip: Sequence[Rendering], **parameters: Any) -> float:
    """How far the spline's points end from where they began on the object: the mean, in pixels along its outline."""
    run = follow("centroid", clip, **parameters)
    if not (run[0][0].contours and run[-1][0].contours):
        return np.nan
    first, last = (
        cdist(estimate.contours[0].points, rendering.outlines[1]).argmin(axis=1)
        for estimate, rendering in (run[0], run[-1])
    )
    outline = clip[0].outlines[1]
    apart = np.abs(last - first)
    return float(np.minimum(apart, len(outline) - apart).mean() * np.linalg.norm(outline[1] - outline[0]))


def whole(rendering: Rendering) -> Mask:
    return coverage([rendering.outlines[1]], SHAPE) > 0.5


def whole_overlap(clip: Sequence[Rendering], **parameters: Any) -> float:
    """J against the whole object, hidden part included, over the second half of the clip."""
    pairs = follow("centroid", clip, **parameters)[len(clip) // 2 :]
    return float(np.mean([jaccard(e.mask, whole(r)) for e, r in pairs]))


def results() -> Results:
    scenes = [[rigid_scene(seed, share) for seed in SEEDS] for share in (0, 1 / 3, 1 / 2)]
    slid = {
        title: [float(np.mean([sliding(c, weighting=name, **values) for c in scenes[0]])) for name in WEIGHTINGS]
        for title, values in {"as published": PUBLISHED, "no template": PUBLISHED | {"stiffness": 0.0}}.items()
    }
    completed = {
        title: [float(np.mean([whole_overlap(clip, **values) for clip in clips])) for clips in scenes]
        for title, values in {
            "as published": PUBLISHED,
            "with our additions, on the same edges": {"edges": "image", "stiffness": RIGID},
        }.items()
    }
    return {
        "sliding": Table("sliding, pixels", [f"`{name}`" for name in WEIGHTINGS], slid, 1),
        "occlusion": Table("J of the whole object", ["none hidden", "a third", "half"], completed, 2),
    }
