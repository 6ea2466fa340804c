"""Says when the node is overloaded, has changed segmenter, or has prompts waiting."""

from collections.abc import Callable
from typing import NamedTuple

from contour_tracker.tracking.budget import Load
from contour_tracker.tracking.detection_lists import Warn
from contour_tracker.tracking.track_set import TrackSet

_DEFERRED = 0.5  # the share of the segmentations that were due and had to wait, from which the node is overloaded
_LATE = 2.5  # so it is if frames take this many times `frame_budget`
_LASTING = 3  # checks in a row after which the log says that an overload has begun, or has ended
_REMEDY = "follow fewer targets, raise threads or frame_budget, or on a slow CPU set segmentation to learned"


class LoadReport(NamedTuple):
    """For the diagnostics: values by name, and a short phrase for each thing that is amiss."""

    values: dict[str, object]
    warnings: list[str]


class LoadMonitor:
    """Call `check` about once a second. It writes changes to the log, and returns the present state."""

    def __init__(self, targets: TrackSet, tell: Callable[[str], None], warn: Warn) -> None:
        self._targets, self._tell, self._warn = targets, tell, warn
        self._segmenter, self._earlier = targets.segmenter, "none"
        self._is_overloaded, self._contrary = False, 0  # by the log, and the checks in a row that say otherwise
        self._was_waiting = False

    def check(self) -> LoadReport:
        load, waiting = self._targets.scheduler.collect_load(), self._targets.waiting
        self._check_segmenter()
        values: dict[str, object] = {
            "previous segmenter": self._earlier,
            "deferred segmentations (%)": round(100 * load.deferred / max(load.due, 1)),
            "waiting prompts": waiting,
        }
        return LoadReport(values, [*self._check_load(load), *self._check_prompts(waiting)])

    def _check_segmenter(self) -> None:
        if (segmenter := self._targets.segmenter) != self._segmenter:
            self._tell(f"The segmenter has changed from {self._segmenter} to {segmenter}")
            self._earlier, self._segmenter = self._segmenter, segmenter

    def _check_load(self, load: Load) -> list[str]:
        budget, cause = self._targets.scheduler.frame_budget, ""
        if load.deferred > _DEFERRED * load.due:
            cause = f"{len(self._targets.tracks)} targets take turns at the segmenter"
        elif budget and load.seconds > _LATE * budget * load.frames:
            cause = f"a frame takes {1000 * load.seconds / load.frames:.0f} ms"
        self._contrary = self._contrary + 1 if bool(cause) != self._is_overloaded else 0
        if self._contrary >= _LASTING:
            self._is_overloaded, self._contrary = bool(cause), 0
            if cause:
                self._warn(f"Overloaded, so masks may lag behind: {cause}. To relieve it, {_REMEDY}", "")
            else:
                self._tell("No longer overloaded")
        return [f"overloaded: {cause}"] if cause else []

    def _check_prompts(self, waiting: int) -> list[str]:
        """Every prompt takes a moment, so they count only if some were waiting at the last check too."""
        is_lasting, self._was_waiting = self._was_waiting and waiting > 0, waiting > 0
        if not is_lasting:
            return []
        phrase = f"{waiting} prompt{'s' * (waiting != 1)} waiting"
        self._warn(f"Targets are slow to start: {phrase}", "waiting prompts")
        return [phrase]
