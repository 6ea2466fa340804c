"""Whether the object keeps its shape."""

from collections.abc import Sequence

from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.rigid.alignment import Alignment
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.keyframe import OUTLINE, SURFACE, TEXTURE
from contour_tracker.spatial.rigid.motions import inverse

_GONE, _UNLIKE = 0.05, 0.3  # the share of a surface that may have left its place, and the disagreement of its look
_SLACK = 1.5  # pixels
_MEMORY = 1.0  # seconds over which the evidence is averaged. No one frame counts for more than a quarter.
_WORST, _CALM = 4.0, 0.25  # the most that a frame's strain can be, and the mean below which it is rigid again


class Bending:
    """Watches for parts that have left their places, under the best pose of the keyframe that fits best.

    Something that hides a part does not count, nor does a mask that leaks or falls short: the background must show
    where the part was. Where depth cannot show that, both the pattern and the outline must have changed.
    """

    def __init__(self) -> None:
        self.is_rigid, self._strain = True, 0.0

    def note(self, crop: Crop, alignments: Sequence[Alignment], dt: float) -> None:
        strain = _strain(crop, max(alignments, key=lambda alignment: alignment.quality))
        self._strain += min(dt / _MEMORY, 1 / 4) * (min(strain, _WORST) - self._strain)
        self.is_rigid = self._strain < (1 if self.is_rigid else _CALM)


def _strain(crop: Crop, alignment: Alignment) -> float:
    """0 for a perfect fit, and 1 at the limit of what a rigid object shows."""
    keyframe, agreement = alignment.keyframe, alignment.agreement
    if agreement[OUTLINE] > 0.9 or alignment.seen[OUTLINE] < 1 / 3 or not crop.has_surface:
        return 0.0
    points = keyframe.points[:, SURFACE, keyframe.weights[SURFACE] > 0].T
    gone = crop.sight_of(moved(points, alignment.pose @ inverse(keyframe.pose)), _SLACK).is_empty.mean()
    unlike = 1 - max(agreement[TEXTURE], agreement[OUTLINE]) if keyframe.has_pattern else 0
    return float(max(gone / _GONE, unlike / _UNLIKE))
