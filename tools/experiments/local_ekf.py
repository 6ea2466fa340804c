"""The experiments of Ndiour's slides on the local Kalman curve filter, with curves whose noise is known."""

from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field, Points
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.front import Front
from contour_tracker.geometry.window import Window
from contour_tracker.trackers.local_ekf.curve_filter import CurveFilter, Measurement
from tools.experiments.figures import Results, Table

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


def results() -> Results:
    gains = {}
    for title, drift in {"a static curve": 0, "a curve in a random walk": 0.3}.items():
        kalman, fixed = noisy_curve(drift), [rms(noisy_curve(drift, gain).curve) for gain in GAINS]
        gains[title] = [rms(kalman.curve), rms(kalman.scalar), min(fixed), fixed[-1]]
    models = {"first order": (1, None), "constant velocity": (2, None), "curvature": (2, 0.01)}
    best = [min(deforming_curve(order, q, a) for q in (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)) for order, a in models.values()]
    return {
        "curve_gain": Table(
            "RMS pixels", ["Kalman gain", "a true 1D filter", "best fixed gain", "gain 0.95"], gains, 2
        ),
        "curve_order": Table("RMS pixels", list(models), {"a deforming curve": best}, 2),
    }
