"""Shares the networks' time among targets."""

from collections.abc import Iterable, Sequence

from contour_tracker.models.model import Model
from contour_tracker.models.weights import SAM2
from contour_tracker.targets.target import Target

DEFAULT_BUDGET = 10.0

_CROWDED, _ROOMY = 3, 2  # targets for each pass of a frame: above the first auto gives up SAM 2, until the second


class Scheduler:
    """Says after each frame what each target may spend on the next.

    Attributes:
        budget: The recogniser's queries for each second of video, over all targets.
        frame_budget: The seconds for one frame's passes of SAM 2, or None if there is time for all, as in a recording.
    """

    def __init__(self, model: Model, budget: float = DEFAULT_BUDGET) -> None:
        self.model, self.budget = model, budget
        self.frame_budget: float | None = None
        self._credit, self._is_crowded = 0.0, False

    def serve(self, targets: Iterable[Target], dt: float) -> None:
        """Call it after each frame, with the targets that have been updated on it."""
        targets = list(targets)
        queries = [target.senses.queries for target in targets]
        self._credit = min(self._credit + dt * self.budget, self.budget) - sum(own.spent for own in queries)
        for own in queries:  # all that are due go together, so that the tokens of one whole frame serve them all
            own.allowed, own.spent = self._credit > 0, 0.0
        if self.frame_budget is not None and self.model.sam2:
            self._share_passes(targets, max(int(self.frame_budget / self.model.sam2.pass_seconds), 1))

    def _share_passes(self, targets: Sequence[Target], passes: int) -> None:
        """The most urgent targets get the passes that fit, and the others are carried."""
        self._is_crowded = len(targets) > passes * (_ROOMY if self._is_crowded else _CROWDED)
        any(target.economise(self._is_crowded) for target in targets)  # one on each frame, since it takes a while
        waiting = sorted((t for t in targets if t.segmenter == SAM2.name), key=lambda target: -target.urgency)
        for target in targets:
            target.may_segment = target not in waiting[passes:]
