"""The overlap to expect between a reported mask and the object."""

import math

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.targets.sighting import Sighting

# A logistic regression of the true overlap on the cues. `python -m tools.experiments.state calibrate` fits it.
_WEIGHTS = np.array([-4.6, 4.8, -3.0, 3.1, -0.8])


def cues(sighting: Sighting) -> Array:
    """A constant, and four signs of a good mask that do not depend on the method which made it.

    They are the share of the region that looks like the target, the share that was left out of all that does nearby,
    the region's likeness to the target as prompted, and its likeness to its surroundings.
    """
    mask = sighting.close_up.mask
    left_out = float(sighting.probability[~mask].sum())
    missed = left_out / (left_out + np.count_nonzero(mask))
    return np.array([1, sighting.bulk.share, missed, sighting.first_likeness, sighting.blending])


def expected_overlap(sighting: Sighting) -> float:
    return 1 / (1 + math.exp(-_WEIGHTS @ cues(sighting)))
