"""The contour particle filter on the random-flow scene, whose outlines are seen through the noise of equation 11."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from contour_tracker.arrays import Points
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.outlines import Outline, closest_points
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.trackers.contour_cloud import POINTS
from contour_tracker.trackers.particle.method import ContourFilter, ParticleParameters
from tools.bench.table import print_table

SHAPE = (360, 480)
MODES = 15  # K of equation 11
SEEDS = range(3)
NOISES = (1.0, 2.0, 4.0, 6.0)  # pixels
VARIANTS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "one particle": {"particles": 1, "noise_gain": 0},
    "one-sided": {"distance": "one_sided"},
    "unguided": {"guided": False},
    "the paper's: both": {"distance": "one_sided", "guided": False},
}


class Errors(NamedTuple):
    """Mean distances to the true outline, in pixels."""

    observed: float
    filtered: float


def true_outlines(seed: int, frames: int = 90) -> list[Points]:
    return [rendering.outlines[1] for rendering in Scene("random_flow", seed, frames, shape=SHAPE)]


def with_contour_noise(points: Points, sigma: float, rng: np.random.Generator) -> Points:
    """Equation 11 on a Legendre basis, with epsilon such that each coordinate's root mean square noise is `sigma`."""
    s = (np.arange(len(points)) + 0.5) / len(points)
    psi = legvander(2 * s - 1, MODES - 1) * np.sqrt(2 * np.arange(MODES) + 1)
    return points + sigma / np.sqrt(MODES) * psi @ rng.standard_normal((MODES, 2))


def mean_distance(first: Outline, second: Outline) -> float:
    gaps = [a.points - closest_points(a.points, b) for a, b in ((first, second), (second, first))]
    return float(np.linalg.norm(np.vstack(gaps), axis=1).mean())


def filter_errors(truths: Sequence[Points], sigma: float, seed: int = 0, **parameters: Any) -> Errors:
    noise, own = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    first = Region.from_polygons(truths[:1], Window.of_box(Box(0, 0, *SHAPE[::-1])))
    contour_filter, errors = ContourFilter(first, ParticleParameters(**parameters), own), []
    for points in truths[1:]:
        truth, seen = (
            Outline.of_contours([Contour(p)], POINTS) for p in (points, with_contour_noise(points, sigma, noise))
        )
        contour_filter.update(seen, 1 / 30, SHAPE)
        errors.append([mean_distance(seen, truth), mean_distance(contour_filter.cloud.mean, truth)])
    return Errors(*np.mean(errors, axis=0))


def main() -> None:
    scenes, rows = [true_outlines(seed) for seed in SEEDS], []
    for sigma in NOISES:
        runs = [[filter_errors(scenes[seed], sigma, seed, **own) for seed in SEEDS] for own in VARIANTS.values()]
        observed, filtered = np.mean(runs, axis=1).T
        rows.append([f"{sigma:g}", *(f"{error:.2f}" for error in (observed[0], *filtered))])
    print_table(["noise", "observed", *VARIANTS], rows)


if __name__ == "__main__":
    main()
