"""Shares the model's time among targets."""

from collections.abc import Iterable

from contour_tracker.models.model import Model
from contour_tracker.supervision.estimate import State
from contour_tracker.targets.target import Target

DEFAULT_BUDGET = 10.0


class Scheduler:
    """Grants at most `budget` close looks for each second of video, to the most urgent target first."""

    def __init__(self, model: Model, budget: float = DEFAULT_BUDGET) -> None:
        self.model, self.budget = model, budget
        self._credit = 0.0

    def serve(self, targets: Iterable[Target], dt: float) -> None:
        """Call it after each frame, with the targets that have been updated on it."""
        self._credit = min(self._credit + dt * self.budget, self.budget)
        searching = False  # lost targets search together, so that one look at the whole frame serves them all
        for target in sorted(targets, key=lambda target: -target.urgency):
            lost = target.estimate.state is State.LOST
            if target.urgency >= 1 and ((searching and lost) or (self._credit > 0 and not self.model.busy)):
                self._credit -= target.look()
                searching |= lost
