"""The claims of Nascimento, Abrantes and Marques, on a simulated rigid object that travels and turns.

Competition for edges keeps the model points from sliding along the outline, and a partly hidden object is held.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from contour_tracker import Estimate, create_tracker
from contour_tracker.arrays import Mask
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Canvas, Rendering, blob, random_harmonics, texture
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.fields import coverage
from contour_tracker.trackers.centroid.weights import WEIGHTINGS
from tools.bench.table import print_table

SHAPE, FRAMES, RADIUS, NOISE = (200, 320), 50, 36, 4
GROUND = [(95, 125, 100), (110, 135, 125), (115, 120, 100)]
PAINT = [(40, 70, 205), (50, 95, 220)]
STONE = [(185, 185, 190), (170, 170, 175)]
PLAIN = {"edges": "image", "narrowing": False, "reach": 0.1, "stiffness": 1.0}  # the method as the paper has it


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


def track(clip: Sequence[Rendering], **parameters: Any) -> list[Estimate]:
    """One estimate for each frame but the first."""
    tracker = create_tracker("centroid", **parameters)
    tracker.start(clip[0].image, clip[0].labels == 1)
    return [tracker.update(rendering.image) for rendering in clip[1:]]


def sliding(clip: Sequence[Rendering], **parameters: Any) -> float:
    """How far the spline's points end from where they began on the object: the mean, in pixels along its outline."""
    estimates = track(clip, **parameters)
    if not (estimates[0].contours and estimates[-1].contours):
        return np.nan
    first, last = (
        cdist(estimate.contours[0].points, rendering.outlines[1]).argmin(axis=1)
        for estimate, rendering in ((estimates[0], clip[1]), (estimates[-1], clip[-1]))
    )
    outline = clip[0].outlines[1]
    apart = np.abs(last - first)
    return float(np.minimum(apart, len(outline) - apart).mean() * np.linalg.norm(outline[1] - outline[0]))


def whole(rendering: Rendering) -> Mask:
    return coverage([rendering.outlines[1]], SHAPE) > 0.5


def whole_overlap(clip: Sequence[Rendering], **parameters: Any) -> float:
    """J against the whole object, hidden part included, over the second half of the clip."""
    pairs = list(zip(track(clip, **parameters), clip[1:], strict=True))[len(clip) // 2 :]
    return float(np.mean([jaccard(e.mask, whole(r)) for e, r in pairs]))


def sliding_table(seeds: range) -> None:
    clips = [rigid_scene(seed) for seed in seeds]
    columns = {"plain, no template": {**PLAIN, "stiffness": 0.0}, "plain": PLAIN, "defaults": {}}
    rows = []
    for name in WEIGHTINGS:
        means = [np.mean([sliding(c, weighting=name, **values) for c in clips]) for values in columns.values()]
        rows.append([f"`{name}`", *(f"{mean:.1f}" for mean in means)])
    print_table(["sliding, pixels", *columns], rows)


def occlusion_table(seeds: range) -> None:
    shares = {"none": 0.0, "a third": 1 / 3, "half": 0.5}
    settings: dict[str, dict[str, Any]] = {
        "defaults": {},
        "`edges=image`": {"edges": "image"},
        "`stiffness=0`": {"stiffness": 0.0},
        "plain": PLAIN,
    }
    scenes = [[rigid_scene(seed, share) for seed in seeds] for share in shares.values()]
    rows = []
    for title, values in settings.items():
        means = [np.mean([whole_overlap(clip, **values) for clip in clips]) for clips in scenes]
        rows.append([title, *(f"{mean:.2f}" for mean in means)])
    seen = [np.mean([jaccard(clip[-1].labels == 1, whole(clip[-1])) for clip in clips]) for clips in scenes]
    rows.append(["the visible part alone, on the last frame", *(f"{mean:.2f}" for mean in seen)])
    print_table(["J of the whole object", *(f"{name} hidden" for name in shares)], rows)


def main() -> None:
    tables = {"sliding": sliding_table, "occlusion": occlusion_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    parser.add_argument("--seeds", type=int, default=3, help="how many scenes to average")
    arguments = parser.parse_args()
    for name in arguments.tables:
        tables[name](range(arguments.seeds))


if __name__ == "__main__":
    main()
