"""The library's front door: one tracker for one target."""

import math
import numbers
from typing import Any

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.measurement.frame import Frame
from contour_tracker.targets.estimate import Estimate
from contour_tracker.targets.prompts import Prompt, first_region
from contour_tracker.targets.supervisor import Supervisor
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.trackers.base import TrackerParameters

DEFAULT_DT = 1 / 30


class Tracker:
    """Follows one object. Get one from `create_tracker`."""

    def __init__(self, name: str, parameters: TrackerParameters) -> None:
        self.name, self.parameters = name, parameters
        self._supervisor: Supervisor | None = None

    def start(self, image: Array, mask: Prompt) -> Estimate:
        self._scale = IntensityScale()
        frame = Frame(self._scale(image))
        self._supervisor = Supervisor(method_class(self.name)(self.parameters), frame, *first_region(mask, frame))
        return self._supervisor.estimate

    def update(self, image: Array, dt: float = DEFAULT_DT) -> Estimate:
        if self._supervisor is None:
            raise InputError("the tracker has no target: call start(image, mask) before update")
        if not isinstance(dt, numbers.Real) or not 0 < dt < math.inf:
            raise InputError(f"dt must be a positive number of seconds, not {dt!r}")
        return self._supervisor.update(Frame(self._scale(image)), dt)


def create_tracker(name: str = DEFAULT_TRACKER, **parameters: Any) -> Tracker:
    return Tracker(name, method_class(name).Parameters.from_values(parameters))
