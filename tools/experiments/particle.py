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
from contour_tracker.trackers.particle.proposal import MODES
from tools.experiments.figures import Plot, Results
from tools.experiments.running import SEEDS, published

SHAPE = (360, 480)
NOISES = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0)  # pixels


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


def results() -> Results:
    scenes = [true_outlines(seed) for seed in SEEDS]

    def errors(**parameters: Any) -> Any:
        runs = [[filter_errors(scenes[seed], sigma, seed, **parameters) for seed in SEEDS] for sigma in NOISES]
        return np.mean(runs, axis=1).T

    observed, blind = errors(**published("particle"))
    lines = {"observed": observed, "as published": blind, "with our guided proposal": errors()[1]}
    return {"particle": Plot("noise, pixels", "mean error, pixels", NOISES, lines)}
