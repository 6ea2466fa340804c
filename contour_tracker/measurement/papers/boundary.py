"""A measured boundary's place and motion, and how far to trust them, point by point. Lengths are in cells."""

import math

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Points
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.front import Front
from contour_tracker.geometry.region import CERTAIN
from contour_tracker.measurement.frame import View
from contour_tracker.measurement.papers.noise import estimate_noise
from contour_tracker.measurement.segmenters.base import Observation

_ACROSS = np.arange(-3.5, 4)  # where the evidence is read, along the normal
_SIDE = 2.0  # how far from the boundary each side's colour and motion are read, to keep the other side's out
_BLEED = 3  # how far the background's flow reaches into the object
_OUTER_WEIGHT = 0.01  # of flow that may be the background's; it still counts where there is no other
_ALONG = 3.0  # the variances are averaged over this length, so that they vary smoothly along the curve

# These set the scale of the errors. They are fitted to those on the simulated scenes.
_LEAST_SIGMA = 0.155
_SIGMA_PER_DOUBT = 0.17
_SIGMA_PER_NOISE = 1.0
_NOISE_POWER = 1.5  # weak noise only shifts an edge, in proportion; strong noise also makes false ones
_LEAST_FLOW_SIGMA = 0.3
_FLOW_SIGMA_PER_MISMATCH = 0.1

_MEAN_DOUBTS = 0.25, 0.4  # the simulated scenes lie below the first, and most real video above the second

_SHADING = 5.0  # grey levels by which surfaces vary: a boundary with less contrast is faint even with no noise
_MOST_NOISE = 3.0  # times the contrast; beyond this the boundary is simply unseen


def cut_off(log_odds: Field, valid: Mask) -> Field:
    """Log-odds within `CERTAIN` whose boundary closes midway between the cells on the image and those off it."""
    log_odds = log_odds.clip(-CERTAIN, CERTAIN)
    if valid.all():
        return log_odds
    beside = cv2.dilate(log_odds * valid, None)
    return np.where(valid, log_odds, np.where(beside > 0, -beside, np.float32(-CERTAIN)))


def position_variance(view: View, front: Front, doubt: Array) -> Array:
    """For each front cell, the variance of its place along the normal: from its `undecided_width` and noise."""
    noise = _relative_noise(view, front)
    return (
        _LEAST_SIGMA**2
        + front.average(np.hypot(_SIGMA_PER_DOUBT * doubt, _SIGMA_PER_NOISE * noise**_NOISE_POWER), _ALONG) ** 2
    )


def normal_travel(observation: Observation, front: Front, displacement: Field) -> tuple[Array, Array]:
    """For each front cell, the outward part of a displacement that comes from the flow, and its variance."""
    inside = _beside(front, -_SIDE)
    mismatch = front.average(sample(flow_mismatch(observation), inside), _ALONG)
    outward = (sample(displacement, inside) * front.normals).sum(axis=1)
    return outward, _LEAST_FLOW_SIGMA**2 + (_FLOW_SIGMA_PER_MISMATCH * mismatch) ** 2


def interior_motion(displacement: Field, mask: Mask) -> Field:
    """A smoothed displacement field in which the object's interior speaks for its boundary, where flows mix."""
    weight = cv2.erode(mask.view(np.uint8), None, iterations=_BLEED) + np.float32(_OUTER_WEIGHT)
    weight = cv2.merge([weight, weight])
    return cv2.GaussianBlur(displacement * weight, (0, 0), _SIDE) / cv2.GaussianBlur(weight, (0, 0), _SIDE)


def flow_mismatch(observation: Observation) -> Field:
    """How far the previous frame, warped along the flow, differs from this one around each cell, in grey levels."""
    view = observation.view
    warped = sample(observation.before.grey, view.window.grid() + observation.flow)
    return cv2.blur(cv2.absdiff(warped, view.grey).astype(np.float32), (5, 5))


def undecided_width(observation: Observation, front: Front) -> Array:
    """The probability of a wrong label, summed across the boundary: the width in which the evidence is undecided."""
    agreement = np.where(observation.region.mask, observation.log_odds, -observation.log_odds)
    wrong = observation.view.valid / (1 + np.exp(agreement.clip(-CERTAIN, CERTAIN)))
    return sample(wrong, _beside(front, _ACROSS[:, None])).sum(axis=0)


def gross_doubt(front: Front, doubt: Array) -> Array:
    """The `undecided_width`, as far as it warns of gross errors: a boundary in doubt all round misses whole parts."""
    return np.interp(doubt.mean(), _MEAN_DOUBTS, (0, 1)) * front.average(doubt, _ALONG)


def _relative_noise(view: View, front: Front) -> Array:
    """The image's noise over the contrast between the boundary's two sides."""
    noise = math.hypot(estimate_noise(view.grey)[0], _SHADING)
    inner, outer = sample(cv2.blur(view.bgr, (3, 3)), _beside(front, np.array([[-_SIDE], [_SIDE]]))).astype(np.float32)
    contrast = np.sqrt(((inner - outer) ** 2).mean(axis=1))
    return noise / np.maximum(contrast, noise / _MOST_NOISE)


def _beside(front: Front, offset: float | Array) -> Points:
    """The points that lie `offset` outside the curve, on each front cell's normal."""
    return front.points + (front.depths + offset)[..., None] * front.normals
