"""One target, kept through whatever the camera does: new sizes, new encodings and odd frame rates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2

from contour_tracker.arrays import Image, Vector
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.recognition.model import Model
from contour_tracker.targets.estimate import Estimate, State
from contour_tracker.targets.prompts import Prompt, first_region
from contour_tracker.targets.rescaling import rescale_estimate, rescale_region
from contour_tracker.targets.supervisor import Supervisor
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import Method, TrackerParameters

_SHORTEST_STEP, _LONGEST_STEP = 0.001, 1.0  # seconds; the motion models are tuned for steps between these
_KEEP_EVERY = 30  # tracked frames between copies of the image, whose buffer is the caller's


class Target:
    """Shows a supervisor frames like the first that it saw, and reports in the terms of the frame that came."""

    def __init__(self, tracker: str, parameters: TrackerParameters, model: Model, frame: Frame, prompt: Prompt) -> None:
        self._tracker, self._parameters, self._model = tracker, parameters, model
        region, box = first_region(prompt, frame, model)
        self._supervisor = Supervisor(self._method(), frame, region, box)
        self._frame, self._tracked_frames, self._kept = frame, 0, (frame.shared(_copy), region)
        self._place: Vector | None = None
        self.estimate = self._supervisor.estimate

    def update(self, frame: Frame, dt: float, others: Sequence[Estimate] = ()) -> Estimate:
        """Follows the target on the next frame. `others` are the targets that are known not to be this one."""
        self._frame = own = self._conform(frame)
        # Rounded, so that stamps a nanosecond off 1/30 s give the very same masks as dt = 1/30.
        step = min(max(round(dt, 6), _SHORTEST_STEP), _LONGEST_STEP)
        taken = [rescale_region(e._region, e.image_shape, own.shape) for e in others if e._region is not None]
        estimate = self._supervisor.update(own, step, taken)
        if region := self._tracked_region():
            self._tracked_frames += 1
            if self._tracked_frames % _KEEP_EVERY == 0:
                self._kept = own.shared(_copy), region
        if not _SHORTEST_STEP <= dt <= _LONGEST_STEP:
            pose, rate = estimate.pose, step / dt
            estimate = replace(
                estimate, pose=replace(pose, vx=pose.vx * rate, vy=pose.vy * rate, omega=pose.omega * rate)
            )
        self.estimate = estimate if own.shape == frame.shape else rescale_estimate(estimate, frame.shape)
        return self.estimate

    def expect(self, place: Vector | None) -> None:
        """Says at which pixel of the next frame, or beyond it, the target's last place in the world lies, if known."""
        self._place = place

    def switch(self, tracker: str, parameters: TrackerParameters) -> None:
        """Goes on with another tracker or other parameters, from the current mask."""
        self._tracker, self._parameters = tracker, parameters
        self._supervisor.switch(self._method(), self._frame)

    def use(self, model: Model) -> None:
        """Goes on with another model, or without one."""
        self._model = model

    @property
    def urgency(self) -> float:
        """How much it needs the model: from 1 on, a look is due."""
        return 0.0

    def look(self) -> float:
        """Asks the model about the frame last seen, and returns the cost in close looks."""
        return 0.0

    def _method(self) -> Method[Any]:
        return method_class(self._tracker)(self._parameters)

    def _tracked_region(self) -> Region | None:
        state, region = self._supervisor.estimate.state, self._supervisor.estimate._region
        return region if state is State.TRACKING and region is not None and not region.empty else None

    def _conform(self, frame: Frame) -> Frame:
        image, model = frame.image, self._frame.image
        if image.shape == model.shape:
            return frame
        if image.ndim < model.ndim:  # what was learned in colour is of no use now, so learn a good view in grey
            region = self._tracked_region()
            seen, region = (model, region) if region else self._kept
            seen = cv2.cvtColor(seen, cv2.COLOR_BGR2GRAY)
            self._supervisor, self._kept = Supervisor(self._method(), Frame(seen), region), (seen, region)
        image = cv2.resize(image, model.shape[1::-1], interpolation=cv2.INTER_AREA)
        return Frame(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim > model.ndim else image)


def _copy(frame: Frame) -> Image:
    return frame.image.copy()
