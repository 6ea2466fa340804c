"""Helpers that tests of several parts share."""

import numpy as np

from contour_tracker import create_tracker
from contour_tracker.evaluation.overlap import jaccard


def disc(shape, centre, radius):
    y, x = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(x - centre[0], y - centre[1]) <= radius


def follow(name, renderings, label=1, **parameters):
    """Starts a tracker on the first rendering's truth, and returns (estimate, rendering) for each later one."""
    tracker = create_tracker(name, **parameters)
    first, *rest = renderings
    tracker.start(first.image, first.labels == label)
    return [(tracker.update(rendering.image), rendering) for rendering in rest]


def mean_overlap(run, label=1):
    return np.mean([jaccard(estimate.mask, truth.labels == label) for estimate, truth in run])


def misclassified(run, label=1):
    return np.mean([np.count_nonzero(estimate.mask != (truth.labels == label)) for estimate, truth in run])


def message_mask(message, index=0):
    """An object's whole mask, from a TrackedObjectArray."""
    mask, patch = np.zeros((message.image_height, message.image_width), bool), message.objects[index].mask
    roi = patch.roi
    part = mask[roi.y_offset : roi.y_offset + roi.height, roi.x_offset : roi.x_offset + roi.width]
    part[:] = np.reshape(patch.probability, part.shape) >= 128
    return mask
