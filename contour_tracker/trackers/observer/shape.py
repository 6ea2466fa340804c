"""The observer's shape state, a probability field and a velocity field: its predictions and its corrections."""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.front import Front
from contour_tracker.geometry.laplace import Correspondence
from contour_tracker.geometry.region import CERTAIN

PREDICTIONS = ("constant_group_velocity", "constant_velocity", "advected_velocity")
_STEEPNESS_SCALE = 2.0  # cells along the curve over which its profile is averaged


def predict(model: str, P: Field, Theta: Field, dt: float | np.float32) -> tuple[Field, Field]:
    """The shape one step on, where Theta dt is in cells.

    constant_group_velocity:  P_t = 0
    constant_velocity:        P_t + grad P . Theta = 0;  Theta_t = 0
    advected_velocity:        P_t + grad P . Theta = 0;  Theta_t + grad Theta . Theta = 0
    """
    if model == "constant_group_velocity":
        return P, Theta
    if model == "advected_velocity":
        Theta = advect(Theta, Theta * dt)
    return advect(P, Theta * dt), Theta


def advect(field: Field, displacement: Field) -> Field:
    """One semi-Lagrangian step of f_t + grad f . Theta = 0, where `displacement` is Theta dt in cells."""
    source = -displacement
    source[..., 0] += np.arange(field.shape[1], dtype=np.float32)
    source[..., 1] += np.arange(field.shape[0], dtype=np.float32)[:, None]
    return cv2.remap(field, source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def geometric_average(predicted: Field, measured: Field, K: Field) -> Field:
    """P = P^(1 - K) P_m^K for the object and for the background, normalised. In log-odds, that is linear."""
    return (1 - K) * predicted + K * measured


def error_flow(predicted: Field, measured: Field, K: Field) -> Field:
    """Advects the predicted log-odds for a time K along the error field, which reaches the measured curve at time 1.

    The field runs along the Laplace characteristics between the two 50% curves, at a speed equal to their length. So in
    transverse coordinates its flow is a plain shift. The profile across the curve keeps a blend of the two steepnesses.
    """
    fronts = Front(predicted), Front(measured)
    pairs = Correspondence(fronts[0].distance, fronts[1].distance)
    steepness = (1 - K) * pairs.from_first(_steepness(predicted, fronts[0]))
    steepness += K * pairs.from_second(_steepness(measured, fronts[1]))
    return (steepness * (pairs.first + K * pairs.offset)).clip(-CERTAIN, CERTAIN)


def _steepness(log_odds: Field, front: Front) -> Field:
    """Log-odds per cell across the nearest part of the curve."""
    rise, run = (
        front.average(np.abs(field.take(front.cells)), _STEEPNESS_SCALE) for field in (log_odds, front.distance)
    )
    return front.spread(rise / np.maximum(run, 0.1))


CORRECTIONS = {"geometric_averaging": geometric_average, "error_flow": error_flow}
