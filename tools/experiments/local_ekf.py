"""The local Kalman curve filter's experiments: those of Ndiour's slides, and how honest its bands are."""

import argparse
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import cv2
import numpy as np
from scipy.spatial import cKDTree

from contour_tracker.arrays import Array, Field, Points
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Canvas, Rendering, blob, random_harmonics
from contour_tracker.evaluation.scenes import SCENES, Scene
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.front import Front
from contour_tracker.geometry.laplace import Correspondence
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.targets.estimate import Estimate
from contour_tracker.trackers.local_ekf.curve_filter import CurveFilter, Measurement
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.table import print_table
from tools.experiments.unfiltered import SEEDS, UNFILTERED, misclassified, noisy_scene_table, sensor_of, track

GAINS = np.arange(1, 20) / 20
WINDOW = Window(-40.2, -39.7, 1.0, 80, 80)  # the synthetic curves lie about the origin
RADIUS = 25.0
SIGMA = 1.0  # pixels, of a synthetic measurement
BEARINGS = np.linspace(0, 2 * np.pi, 120, endpoint=False)


class Errors(NamedTuple):
    """Root mean square errors in pixels, frame by frame."""

    curve: Array
    scalar: Array  # of one ordinary Kalman filter on each bearing, given the same measurements
    claimed: Array  # the curve filter's own standard deviation


def along(radii: Array, points: Points) -> Array:
    """Values given at `BEARINGS`, at the bearings of some points."""
    return np.interp(np.arctan2(points[..., 1], points[..., 0]), BEARINGS, radii, period=2 * np.pi)


def star(radii: Array | float) -> Field:
    """A field over `WINDOW` that is positive within these radii."""
    points = WINDOW.to_image(WINDOW.grid())
    return (along(radii * np.ones_like(BEARINGS), points) - np.linalg.norm(points, axis=-1)).astype(np.float32)


def wobble(rng: np.random.Generator) -> Array:
    """Gaussian noise of unit variance that is smooth along the curve."""
    harmonics = np.exp(1j * np.outer(BEARINGS, np.arange(1, 7)))
    return (harmonics @ (rng.standard_normal((6, 2)) @ [1, 1j])).real / np.sqrt(6)


def radial_error(curve: CurveFilter, radii: Array) -> float:
    on_truth = radii[:, None] * np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
    return rms(sample(curve.front.distance, WINDOW.from_image(on_truth)))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def noisy_curve(drift: float = 0.0, gain: float | None = None, frames: int = 60) -> Errors:
    """The first order on a noisy circle that is static, or else takes a random step of deviation `drift` each frame."""
    rng, truth, rows = np.random.default_rng(0), np.full_like(BEARINGS, RADIUS), []
    x, P = truth + SIGMA * wobble(rng), SIGMA**2
    curve = CurveFilter(WINDOW, star(x), np.array([[P]]))
    for _ in range(frames):
        truth = truth + drift * wobble(rng)
        z = truth + SIGMA * wobble(rng)
        front = Front(star(z))
        curve.predict(WINDOW, 1.0, np.array([[drift**2]]))
        curve.update(Measurement(front, np.full((1, len(front.cells)), SIGMA**2)), gain)
        K = (P + drift**2) / (P + drift**2 + SIGMA**2)
        x, P = x + K * (z - x), (1 - K) * (P + drift**2)
        rows.append((radial_error(curve, truth), rms(x - truth), np.sqrt(curve.P.mean())))
    return Errors(*np.transpose(rows))


def deforming_curve(order: int, process_noise: float, tension: float | None = None) -> float:
    """The error on three lobes that swell and shrink. The velocity is measured with half the position's deviation."""
    rng, lobes, rate, errors = np.random.default_rng(0), 5 * np.cos(3 * BEARINGS), 0.15, []
    curve = CurveFilter(WINDOW, star(RADIUS), np.eye(order))
    for frame in range(1, 61):
        truth = RADIUS + lobes * np.sin(rate * frame)
        front = Front(star(truth + SIGMA * wobble(rng)))
        points = WINDOW.to_image(front.points)
        facing = (front.normals * points).sum(axis=1) / np.linalg.norm(points, axis=1)
        velocity = facing * along(lobes * rate * np.cos(rate * frame) + SIGMA / 2 * wobble(rng), points)
        R = np.outer([SIGMA**2, SIGMA**2 / 4][:order], np.ones_like(velocity))
        curve.predict(WINDOW, 1.0, np.full((order, order), process_noise**2), tension)
        curve.update(Measurement(front, R, velocity if order == 2 else None))
        errors.append(radial_error(curve, truth))
    return rms(np.array(errors))


def static_scene(frames: int = 40) -> list[Rendering]:
    """A still body under heavy image noise."""
    rng, canvas = np.random.default_rng(0), Canvas(np.full((90, 110), 103, np.float32))
    canvas.paint(blob(22, random_harmonics(rng)), np.full((2, 2), 202, np.float32), (55, 45), label=1)
    return [canvas.expose(rng, 60) for _ in range(frames)]


def static_scene_error(scene: Sequence[Rendering], gain: float, adaptive: bool = False) -> float:
    """The whole tracker's misclassified pixels, told that nothing deforms. A gain of 0 is the Kalman gain.

    It starts from a measured curve. From the true one, the least gain would win by ignoring every image.
    """
    images, truth = [frame.image for frame in scene], scene[0].labels == 1
    first = track(UNFILTERED, images[:2], truth, segmentation="gaussian")[0].mask
    still = {"order": 1, "position_noise": 0, "velocity_noise": 0, "adaptive": adaptive}
    estimates = track("local_ekf", images[1:], first, segmentation="gaussian", gain=gain, **still)
    return float(np.mean([(estimate.mask != truth).sum() for estimate in estimates]))


def deforming_scenes(noise: float, count: int) -> list[list[Rendering]]:
    return [list(islice(Scene("random_flow", seed, frames=60, noise=noise), 30)) for seed in range(count)]


def least_error(
    scenes: Sequence[Sequence[Rendering]], order: int, noises: Sequence[float] = (0.15, 0.3, 0.6, 1.2, 2.4)
) -> float:
    """Mean misclassified pixels at the best `velocity_noise`, which sets the process noise of either order."""
    errors = [[misclassified("local_ekf", scene, order=order, velocity_noise=q) for q in noises] for scene in scenes]
    return float(np.mean(errors, axis=0).min())


def within_band(contours: Sequence[Contour], truth: Points) -> Array:
    """Whether each true point lies within two standard deviations of the nearest point of the contours."""
    ends = np.vstack([np.column_stack([c.points, c.sigma]) for c in contours if c.sigma is not None])
    starts = np.vstack(
        [np.roll(np.column_stack([c.points, c.sigma]), 1, axis=0) for c in contours if c.sigma is not None]
    )
    dense = np.vstack([starts + share * (ends - starts) for share in np.arange(8) / 8])
    distance, nearest = cKDTree(dense[:, :2]).query(truth)
    return distance <= 2 * dense[nearest, 2]


def band_share(estimates: Sequence[Estimate], truths: Sequence[Points]) -> float:
    """The share of the true boundary that the bands hold, over the frames that have both."""
    pairs = [(e.contours, truth) for e, truth in zip(estimates, truths, strict=True) if e.contours and len(truth)]
    return float(np.mean([within_band(c, truth).mean() for c, truth in pairs if c[0].sigma is not None]))


def visible_outline(frame: Rendering) -> Points:
    beside = cv2.copyMakeBorder(cv2.dilate((frame.labels == 1).view(np.uint8), None), 1, 1, 1, 1, cv2.BORDER_CONSTANT)
    return frame.outlines[1][sample(beside, np.rint(frame.outlines[1]) + 1) > 0]


def scene_band_share(scene: Sequence[Rendering], **parameters: Any) -> float:
    estimates = track("local_ekf", [frame.image for frame in scene], scene[0].labels == 1, **parameters)
    return band_share(estimates, [visible_outline(frame) for frame in scene[1:]])


def report_slides() -> None:
    rows = []
    for inner, outer in [(25, 25.5), (20, 30), (8, 36)]:
        pairs = Correspondence(star(inner), star(outer))
        error = np.abs(pairs.offset[pairs.paired] - (outer - inner))
        rows.append([f"{inner} and {outer}", f"{error.mean():.2f}", f"{error.max():.2f}"])
    print_table(["radii, cells", "mean error of length", "largest"], rows)

    scene, rows = static_scene(), []
    for title, errors in {
        "static curve, RMS pixels": [rms(noisy_curve(0, gain).curve) for gain in (None, *GAINS)],
        "curve in a random walk, RMS pixels": [rms(noisy_curve(0.3, gain).curve) for gain in (None, *GAINS)],
        "static noisy images, misclassified pixels": [static_scene_error(scene, gain) for gain in (0, *GAINS)],
    }.items():
        best = int(np.argmin(errors[1:]))
        rows.append([title, f"{errors[0]:.3g}", f"{errors[1 + best]:.3g} at {GAINS[best]}", f"{errors[-1]:.3g}"])
    rows.append(["the same, with `adaptive`", f"{static_scene_error(scene, 0, adaptive=True):.3g}", "", ""])
    print_table(["error", "Kalman gain", "best fixed gain", "gain 0.95"], rows)

    static, frames = noisy_curve(), np.array([1, 3, 10, 30, 60])
    titles = ["curve filter", "1D Kalman filter", "the curve filter's own sigma"]
    rows = [[title, *(f"{e:.3f}" for e in errors[frames - 1])] for title, errors in zip(titles, static, strict=True)]
    print_table(["RMS pixels on frame", *map(str, frames)], rows)

    models = {"first order": (1, None), "constant velocity": (2, None), "curvature": (2, 0.01)}
    noises = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
    best_of = {title: min(deforming_curve(order, q, a) for q in noises) for title, (order, a) in models.items()}
    print_table(["deforming curve", *best_of], [["RMS pixels", *(f"{error:.2f}" for error in best_of.values())]])


def report_scenes() -> None:
    noisy_scene_table("local_ekf", [{}, {"model": "constant_velocity"}, {"order": 1}])


def report_orders() -> None:
    rows = []
    for noise in (30, 70):
        scenes = deforming_scenes(noise, 6)
        rows.append([f"random_flow, noise {noise}", *(f"{least_error(scenes, order):.0f}" for order in (1, 2))])
    print_table(["misclassified pixels", "first order at its best", "second order at its best"], rows)


def report_bands() -> None:
    shares = [np.mean([scene_band_share(list(Scene(name, seed))) for seed in SEEDS]) for name in SCENES]
    print_table(["", *SCENES], [["within two sigma", *(f"{share:.1%}" for share in shares)]])


def report_davis() -> None:
    names, overlaps, shares = ("observer", "local_ekf"), [], []
    for sequence in sequence_names(DAVIS):
        images, (first, *truths, _) = load_sequence(DAVIS, sequence)
        runs = [track(UNFILTERED, images[:-1], first, **sensor_of(name)) for name in names]
        runs += [track(name, images[:-1], first) for name in names]
        overlaps.append([np.mean([jaccard(e.mask, t) for e, t in zip(run, truths, strict=True)]) for run in runs])
        outlines = [[c.points for c in Region.from_mask(t).contours()] if t.any() else [] for t in truths]
        shares.append(band_share(runs[-1], [np.vstack([np.empty((0, 2)), *outline]) for outline in outlines]))
    row = ["DAVIS", *(f"{j:.3f}" for j in np.mean(overlaps, axis=0)), f"{np.mean(shares):.1%}"]
    titles = [*(f"J, {name}'s measurement" for name in names), *(f"J, {name}" for name in names)]
    print_table(["", *titles, "within two sigma"], [row])


if __name__ == "__main__":
    parts = {
        "slides": report_slides,
        "scenes": report_scenes,
        "orders": report_orders,
        "bands": report_bands,
        "davis": report_davis,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
