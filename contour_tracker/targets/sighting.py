"""A region of one frame, with all the measures of how well it agrees with a target, and the verdicts on them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.recognition import CloseUp

WHOLE = 0.8  # of the usual area, and of the usual purity: above this, nothing has begun to cover the target

_PLAUSIBLE = 0.25  # the shortfall up to which a sighting is worth a closer look
_ALIKE, _ALIKE_SHARE = 0.06, 0.35  # the most shortfall and the least visible share of a look-alike
_ACROSS = np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(4) * math.pi / 4]).T


class Bulk(NamedTuple):
    """The part of a region that the recogniser takes for the target: its share, area, and spread in four directions."""

    share: float
    area: float
    breadths: Array

    @classmethod
    def of(cls, close_up: CloseUp, probability: Field) -> "Bulk":
        weights = probability[close_up.mask] + 0.01  # never all zero
        total, across = float(weights.sum()), np.argwhere(close_up.mask) @ _ACROSS
        variances = weights @ (across - weights @ across / total) ** 2 / total + 1 / 12  # with a cell's own
        share = total / len(weights)
        return cls(share, share * close_up.region.ellipse.area, close_up.window.step * np.sqrt(variances))


@dataclass(frozen=True, eq=False)
class Sighting:
    """A region of one frame, judged against the target.

    Attributes:
        close_up: The picture that it was judged on.
        probability: Of each of the close-up's cells being on the target.
        likeness: Of the region's signature to the target's.
        first_likeness: Of that to the signature on the first frame.
        blending: The likeness of the region to what lies around it.
        shortfall: The likeness that the target usually reaches, less this one.
        purity: The share of the region that looks like the target, over the usual share.
        visible: The area that looks like the target, over the usual area.
        portrayed: Whether a search found the target's very pattern there, or its very surface and outline.
    """

    region: Region
    close_up: CloseUp
    probability: Field
    signature: Array
    bulk: Bulk
    likeness: float
    first_likeness: float
    blending: float
    shortfall: float
    purity: float
    visible: float
    portrayed: bool = False

    @property
    def extent(self) -> float:
        """The region's area over the usual area."""
        return self.visible / self.purity

    @property
    def pure(self) -> bool:
        return self.purity > WHOLE

    @property
    def whole(self) -> bool:
        return self.pure and self.visible > WHOLE

    @property
    def clean(self) -> bool:
        """Whether it is fit to learn from: it holds most of the target and little else."""
        return min(self.visible, self.purity) > 0.65 and self.extent < 1.5

    @property
    def sure(self) -> bool:
        """Whether it is the target beyond doubt, so that what else is in view is not."""
        return self.visible > 0.5 and self.purity > 0.6 and self.shortfall < 0.13

    @property
    def overreaches(self) -> bool:
        """Whether, though little of the target shows, a shape prior has carried the outline on over the cover."""
        return self.extent > 0.5 and self.shortfall > 0.1

    @property
    def plausible(self) -> bool:
        return self.portrayed or self.shortfall < _PLAUSIBLE

    @property
    def alike(self) -> bool:
        """Whether, if it is not the target, it could pass for it."""
        return self.portrayed or (self.visible > _ALIKE_SHARE and self.shortfall < _ALIKE)

    def excused(self) -> "Sighting":
        """The same on a frame that may have changed the target's look: what is whole and stands out is taken for it."""
        if self.clean or not 0.7 < self.extent < 2.5 or self.shortfall > 0.3 or self.blending > 0.7:
            return self
        return replace(self, purity=max(self.purity, 0.7), visible=max(self.purity, 0.7) * min(self.extent, 1.4))

    def recognised_part(self, probability: float = 0.5) -> Region:
        return self.region.within(self.region.window.take(self.probability, self.close_up.window) > probability)
