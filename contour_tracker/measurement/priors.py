"""What a target's expected shape says about where it can be now."""

import numpy as np

from contour_tracker.arrays import Field, Mask
from contour_tracker.geometry.fields import connected_to, signed_distance
from contour_tracker.geometry.region import CERTAIN, Region


def distance_prior(expected: Region, strength: float) -> Field:
    """Prior log-odds: zero on and just around the expected shape, then falling by `strength` per target size."""
    size = max(expected.size / expected.window.step, 1.0)
    return np.minimum(signed_distance(expected.mask) + 1, 0) * np.float32(strength / size)


def select_target(log_odds: Field, expected: Region, valid: Mask) -> Region:
    """The part of a segmentation over `expected.window` that lies on the image and is connected to the target."""
    region = Region(expected.window, np.where(valid, log_odds, np.float32(-CERTAIN)))
    return region.within(connected_to(region.mask, expected.mask))
