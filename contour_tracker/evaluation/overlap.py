"""The DAVIS benchmark's two scores (Perazzi et al. 2016). Both are 1 for a perfect mask, also when both are empty."""

import math

import cv2
import numpy as np

from contour_tracker.arrays import Mask
from contour_tracker.geometry.box import Box

_TOLERANCE = 0.008  # of the image's diagonal: how far apart two boundaries may lie and still match


def jaccard(mask: Mask, truth: Mask) -> float:
    """J: intersection over union."""
    union = np.count_nonzero(mask | truth)
    return np.count_nonzero(mask & truth) / union if union else 1.0


def boundary_f(mask: Mask, truth: Mask) -> float:
    """F: the harmonic mean of the boundary's precision and recall."""
    radius = math.ceil(_TOLERANCE * math.hypot(*truth.shape))
    part = Box.bounding(mask | truth).grown(2).clipped(truth.shape).slices
    ours, theirs = _boundary(mask[part]), _boundary(truth[part])
    if not (ours.any() and theirs.any()):
        return float(ours.any() == theirs.any())
    precision, recall = _share_near(ours, theirs, radius), _share_near(theirs, ours, radius)
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def _boundary(mask: Mask) -> Mask:
    """The pixels that differ from their right, lower or lower-right neighbour."""
    padded = np.pad(mask, ((0, 1), (0, 1)), mode="edge")
    return (mask != padded[:-1, 1:]) | (mask != padded[1:, :-1]) | (mask != padded[1:, 1:])


def _share_near(points: Mask, others: Mask, radius: int) -> float:
    distance = cv2.distanceTransform((~others).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    return float((distance[points] <= radius + 1e-3).mean())
