"""What a tracker says about its target on one frame."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from contour_tracker.arrays import Array, Mask, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.region import Region, decode_probability
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.pose import Pose


class State(IntEnum):
    """The values are those of TrackedObject.msg."""

    TRACKING = 0
    OCCLUDED = 1  # mostly hidden: the pose is a prediction, and the mask holds what is still seen
    LOST = 2  # not in view: no mask and no contour


@dataclass(frozen=True, eq=False)
class Estimate:
    """One target on one frame. The mask and the contours are worked out when first read.

    Attributes:
        state: Whether the target is followed, hidden or lost.
        confidence: 0 to 1, the overlap to expect between the mask and the object.
        pose: Where it is and how it moves. For a lost target, where it was last expected.
        image_shape: The frame's height and width.
    """

    state: State
    confidence: float
    pose: Pose
    image_shape: Shape
    _belief: Belief | None = field(default=None, repr=False)

    @property
    def roi(self) -> Box:
        """The part of the image that `probability` covers. It holds the whole mask, and is all zeros if none."""
        return self._patch[0]

    @cached_property
    def probability(self) -> Array:
        """How likely each pixel of `roi` is to be on the object, as bytes: 128 and above is the object."""
        return decode_probability(self._patch[1])

    @cached_property
    def mask(self) -> Mask:
        """H x W bool."""
        mask = np.zeros(self.image_shape, bool)
        np.greater_equal(self._patch[1], 128, out=mask[self.roi.slices])
        return mask

    @cached_property
    def contours(self) -> list[Contour]:
        """The outlines of the object's pieces and holes, to a fraction of a pixel."""
        return self._belief.contours() if self._belief and self.roi.area else []

    @property
    def _region(self) -> Region | None:
        """For this package: regions are not part of the public interface."""
        return self._belief.region if self._belief else None

    @property
    def _is_propagated(self) -> bool:
        """For this package: whether the mask was only propagated, so that nothing may learn from it."""
        return bool(self._belief and self._belief.age)

    @cached_property
    def _patch(self) -> tuple[Box, Array]:
        if self._belief is None:
            return Box(0, 0, 0, 0), np.zeros((0, 0), np.uint8)
        return self._belief.region.enlarged(self.image_shape)
