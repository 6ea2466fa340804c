"""The library's front door: one tracker for one object."""

import dataclasses
import math
import numbers
import os
from typing import Any

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import open_model
from contour_tracker.parameters import Value
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.trackers.base import check_segmentation, segmenter_name
from contour_tracker.trackers.estimate import Estimate
from contour_tracker.trackers.registry import is_own_model
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.frames import DEFAULT_DT
from contour_tracker.tracking.prompts import Prompt
from contour_tracker.tracking.target import Target


class Tracker:
    """Follows one object. A call that raises `InputError` changes nothing."""

    def __init__(
        self, name: str = DEFAULT_TRACKER, *, model: str | os.PathLike[str] = "auto", **parameters: Any
    ) -> None:
        if is_own_model(name, model):
            parameters["model"], model = model, "auto"
        self._name, self._parameters = name, method_class(name).Parameters.from_values(parameters)
        self._scale, self._scheduler = IntensityScale(), Scheduler(open_model(model))
        check_segmentation(self._parameters, self._scheduler.model)
        self._target: Target | None = None

    @property
    def name(self) -> str:
        return self._name

    @property
    def recogniser(self) -> str:
        """What knows the object again: `dinov2-small`, or `colour` where there is no model."""
        return self._scheduler.model.name

    @property
    def segmenter(self) -> str:
        """What measures the mask: `sam2.1-tiny`, or else the `segmentation` that runs.

        For a tracker that has no `segmentation`, it is the tracker's own name.
        """
        return segmenter_name(self._name, self._parameters, self._scheduler.model)

    @property
    def parameters(self) -> dict[str, Value]:
        """A copy of every parameter's value, the defaults included."""
        return dataclasses.asdict(self._parameters)

    def start(self, image: Array, mask: Prompt) -> Estimate:
        """Starts on an object, forgetting any earlier one, and returns the estimate for this first image.

        Args:
            image: H x W grey or H x W x 3 BGR. Deeper types than uint8 are scaled by the range that they fill.
            mask: H x W, nonzero on the object; or a `Polygon` around it; or a `Box` around it, a `Point` on it
                or some `Clicks`, from which it is segmented.
        """
        scale, model = IntensityScale(), self._scheduler.model
        frame = Frame(scale(image)).kept()
        self._target = Target(self._name, self._parameters, model, frame, mask)
        self._frame, self._scale, self._scheduler = frame, scale, Scheduler(model)
        return self._target.estimate

    def correct(self, prompt: Prompt) -> Estimate:
        """Corrects the mask on the image last seen, and returns that image's new estimate.

        `Clicks` or a `Point` refine the present mask, together with any earlier clicks on this image. Any other prompt
        replaces it. The tracker keeps what it has learned, and a lost object is found again.
        """
        if self._target is None:
            raise InputError("the tracker has no target: call start(image, mask) before correct")
        self._target = self._target.corrected(self._frame, prompt, self._target.estimate)
        return self._target.estimate

    def update(self, image: Array, dt: float = DEFAULT_DT) -> Estimate:
        """Follows the object into the next image, taken `dt` seconds after the last."""
        if self._target is None:
            raise InputError("the tracker has no target: call start(image, mask) before update")
        if not isinstance(dt, numbers.Real) or not 0 < dt < math.inf:
            raise InputError(f"dt must be a positive number of seconds, not {dt!r}")
        self._frame = Frame(self._scale(image)).kept()  # the caller may draw on its image before a correction
        estimate = self._target.update(self._frame, float(dt))
        self._scheduler.serve([self._target], float(dt))
        return estimate


def create_tracker(
    name: str = DEFAULT_TRACKER, *, model: str | os.PathLike[str] = "auto", **parameters: Any
) -> Tracker:
    """A tracker by one of `tracker_names()`, with any of its parameters: `create_tracker("pixelwise", gain=0.5)`.

    `model` is "auto" (the pretrained models, if they have been fetched), "none", or the folder that holds them.
    For `local_ekf` it may instead name a motion model.
    """
    return Tracker(name, model=model, **parameters)
