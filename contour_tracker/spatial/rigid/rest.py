"""Whether the object lies still. If so, the camera's motion tells its pose far better than a poor view of it does."""

from collections.abc import Sequence

from contour_tracker.spatial.rigid.alignment import Alignment
from contour_tracker.spatial.rigid.graph import NOW, REST, PoseGraph

_SURPRISE = 20.0  # the squared Mahalanobis distance beyond which the object has moved
_SETTLING = 0.5  # seconds for which it must lie still to count as still, and be elsewhere to count as moved


class Rest:
    """Keeps the graph's `REST`, the pose at which the object last came to rest, carried along by the camera's motion.

    Each frame is compared with that pose, and not with the last frame's, so that a slow motion is noticed too.
    """

    def __init__(self, graph: PoseGraph, is_still: bool) -> None:
        self._graph, self._still_for, self._elsewhere_for = graph, _SETTLING * is_still, 0.0
        self._blind_for = 0.0

    @property
    def is_likely(self) -> bool:
        """Whether it was still until lately. One bad mask does not change that."""
        return self._still_for >= _SETTLING

    @property
    def is_confirmed(self) -> bool:
        """Whether the last view of it agreed, too."""
        return self.is_likely and not (self._elsewhere_for or self._blind_for)

    def predict(self, knows_camera: bool, dt: float) -> None:
        """A few frames without the camera's motion cost the pose of the rest, but not the belief in it."""
        self._blind_for = 0.0 if knows_camera else self._blind_for + max(dt, 1e-6)
        if self._blind_for >= _SETTLING:
            self.end()

    def judge(self, alignments: Sequence[Alignment], dt: float) -> None:
        """Takes a frame's alignments. With none, the object is not where it lay."""
        if self._blind_for:
            return
        if alignments and self.agrees(alignments):
            self._still_for, self._elsewhere_for = self._still_for + dt, 0.0
        else:
            self._elsewhere_for += max(dt, 1e-6)

    def agrees(self, alignments: Sequence[Alignment]) -> bool:
        return self._graph.surprise(REST, alignments) < _SURPRISE

    def renew(self) -> None:
        """Once the object has moved, its next rest may begin at its present pose."""
        if self._blind_for:
            self._graph.copy(NOW, REST)
        elif self._elsewhere_for and (not self.is_likely or self._elsewhere_for >= _SETTLING):
            self._graph.copy(NOW, REST)
            self._still_for = self._elsewhere_for = 0.0

    def end(self) -> None:
        self._still_for, self._elsewhere_for = 0.0, _SETTLING
