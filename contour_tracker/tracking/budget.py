"""Shares a frame's time among targets."""

from collections.abc import Iterable, Sequence

from contour_tracker.models.model import Model
from contour_tracker.models.weights import SAM2
from contour_tracker.tracking.target import Target

DEFAULT_BUDGET = 10.0

_PER_PASS, _ALWAYS = 2, 3  # targets that auto follows with SAM 2: for each pass that fits in a frame, and on any CPU
_ROOMY = 0.75  # of that number, to which they must fall before auto returns to SAM 2
_PAUSE = 4  # frames from one target's turn at scanning to the next one's, while any is deferred


class Scheduler:
    """Says after each frame what each target may spend on the next.

    Attributes:
        budget: The recogniser's queries for each second of video, over all targets.
        frame_budget: The seconds for segmenting one frame, or None if there is time for all, as in a recording.
    """

    def __init__(self, model: Model, budget: float = DEFAULT_BUDGET) -> None:
        self.model, self.budget = model, budget
        self.frame_budget: float | None = None
        self._credit, self._is_crowded = 0.0, False
        self._frames = self._deferred = 0

    def serve(self, targets: Iterable[Target], dt: float, seconds: float = 0.0) -> None:
        """Call it after each frame, with the targets that have been updated on it, in so many `seconds`."""
        targets = list(targets)
        queries = [target.senses.queries for target in targets]
        self._credit = min(self._credit + dt * self.budget, self.budget) - sum(own.spent for own in queries)
        for own in queries:  # all that are due go together, so that the tokens of one whole frame serve them all
            own.allowed, own.may_scan, own.spent = self._credit > 0, True, 0.0
        if self.frame_budget is None:
            return
        if self.model.sam2:
            self._share_passes(targets, self.frame_budget / self.model.sam2.passes.seconds)
        self._share_time([target for target in targets if target.segmenter != SAM2.name], seconds > self.frame_budget)

    def _share_passes(self, targets: Sequence[Target], passes: float) -> None:
        self._is_crowded = len(targets) > max(_PER_PASS * passes, _ALWAYS) * (_ROOMY if self._is_crowded else 1)
        any(target.economise(self._is_crowded) for target in targets)  # one on each frame, since it takes a while
        _admit([target for target in targets if target.segmenter == SAM2.name], max(int(passes), 1))

    def _share_time(self, targets: Sequence[Target], is_late: bool) -> None:
        """The other segmenters' costs vary, so each late frame defers one more target, up to half of them."""
        self._deferred = min(max(self._deferred + (1 if is_late else -1), 0), len(targets) // 2)
        _admit(targets, len(targets) - self._deferred)
        self._frames, pause = self._frames + 1, _PAUSE if self._deferred else 1
        for turn, target in enumerate(targets):
            if not target.senses.queries.recogniser.search_cost:  # colour's scans run within the frame, so by turns
                target.senses.queries.may_scan = self._frames % (pause * len(targets)) == pause * turn


def _admit(targets: Sequence[Target], count: int) -> None:
    """The most urgent targets may be segmented, and the others are carried."""
    for rank, target in enumerate(sorted(targets, key=lambda target: -target.urgency)):
        target.may_segment = rank < count
