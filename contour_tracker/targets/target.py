"""One target, kept through whatever the camera does: new sizes, night mode and odd frame rates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2

from contour_tracker.arrays import Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.supervision.estimate import Estimate, State
from contour_tracker.targets.prompts import Prompt, first_region
from contour_tracker.targets.rescaling import rescale_estimate, rescale_region
from contour_tracker.targets.supervisor import Supervisor
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import Method, TrackerParameters

_SHORTEST_STEP, _LONGEST_STEP = 0.001, 1.0  # seconds; the motion models are tuned for steps between these
_KEEP_EVERY = 30  # tracked frames between copies of the image, whose buffer is the caller's


class Target:
    """Shows a supervisor frames like those that it has learned, and reports in the terms of the frame that came."""

    def __init__(self, tracker: str, parameters: TrackerParameters, model: Model, frame: Frame, prompt: Prompt) -> None:
        self._tracker, self._parameters, self._model = tracker, parameters, model
        region, box = first_region(prompt, frame, model)
        self._frame, self._in_colour, self._tracked_frames = frame, frame.is_colour, 0
        frame = self._frame = self._conformed(frame)
        self._supervisor = Supervisor(self._method(), model, frame, region, box)
        self._kept = {self._in_colour: (frame.kept(), region)}  # a recent view: in colour, in grey, or one of each
        self._place: Vector | None = None
        self.estimate = self._supervisor.estimate

    @property
    def segmenter(self) -> str:
        """What measures its masks."""
        return str(getattr(self._parameters, "segmentation", self._tracker))

    def update(self, frame: Frame, dt: float, others: Sequence[Estimate] = ()) -> Estimate:
        """Follows the target on the next frame. `others` are the targets that are known not to be this one."""
        if self._in_colour and frame.is_grey_picture:  # what was learned in colour is of no use now
            self._relearn(False, *self._good_view())
        elif frame.is_colour and not self._in_colour and not self._tracked_region() and True in self._kept:
            self._relearn(True, *self._kept[True])
        self._frame = own = self._conformed(frame)
        # Rounded, so that stamps a nanosecond off 1/30 s give the very same masks as dt = 1/30.
        step = min(max(round(dt, 6), _SHORTEST_STEP), _LONGEST_STEP)
        taken = [rescale_region(e._region, e.image_shape, own.shape) for e in others if e._region is not None]
        place = None if self._place is None else self._place * own.shape[::-1] / frame.shape[::-1]
        estimate = self._supervisor.update(own, step, taken, place)
        if region := self._tracked_region():
            self._tracked_frames += 1
            if frame.is_colour and not self._in_colour:
                self._relearn(True, frame, region)
            elif self._tracked_frames % _KEEP_EVERY == 0:
                self._kept[self._in_colour] = own.kept(), region
        if not _SHORTEST_STEP <= dt <= _LONGEST_STEP:
            pose, rate = estimate.pose, step / dt
            estimate = replace(
                estimate, pose=replace(pose, vx=pose.vx * rate, vy=pose.vy * rate, omega=pose.omega * rate)
            )
        self.estimate = estimate if own.shape == frame.shape else rescale_estimate(estimate, frame.shape)
        return self.estimate

    def corrected(self, frame: Frame, prompt: Prompt, before: Estimate | None = None) -> "Target":
        """This target as a prompt corrects it on a frame, where its estimate was `before`. This one stays as it is."""
        region, _ = first_region(prompt, frame, self._model, before._region if before else None)
        mask = region.on(Window.of_box(Box(0, 0, *frame.shape[::-1]))).mask
        return Target(self._tracker, self._parameters, self._model, frame, mask)

    def likeness(self, frame: Frame, box: Box) -> float:
        """How much the object in a box is like this target. Above zero, a search would take it for the target."""
        region, _ = first_region(box, frame, self._model)
        own = self._conformed(frame)
        return self._supervisor.recogniser.judge(own, rescale_region(region, frame.shape, own.shape), None).identity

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
        self._supervisor.recogniser.use(model, *self._good_view())

    @property
    def urgency(self) -> float:
        """How much it needs the model: from 1 on, a look is due."""
        return self._supervisor.urgency

    def look(self) -> float:
        """Asks the model about the frame last seen, and returns the cost in close looks."""
        return self._supervisor.look(self._frame)

    def _method(self) -> Method[Any]:
        return method_class(self._tracker)(self._parameters)

    def _tracked_region(self) -> Region | None:
        state, region = self._supervisor.estimate.state, self._supervisor.estimate._region
        return region if state is State.TRACKING and region is not None and not region.empty else None

    def _good_view(self) -> tuple[Frame, Region]:
        """The last frame if it showed the target, and else the one that was kept."""
        region = self._tracked_region()
        return (self._frame, region) if region else self._kept[self._in_colour]

    def _relearn(self, in_colour: bool, frame: Frame, region: Region) -> None:
        self._in_colour = in_colour
        self._frame = self._conformed(frame).kept()
        self._kept[in_colour] = self._frame, region
        self._supervisor.relearn(self._frame, region)

    def _conformed(self, frame: Frame) -> Frame:
        """A frame at the size of the first, with three channels if the target was learned in colour and else one."""
        image = frame.image
        if frame.shape != self._frame.shape:
            image = cv2.resize(image, self._frame.shape[::-1], interpolation=cv2.INTER_AREA)
        if self._in_colour != (image.ndim == 3):
            image = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR if self._in_colour else cv2.COLOR_BGR2GRAY)
        return frame if image is frame.image else frame.shared(_by_shape).setdefault(image.shape, Frame(image))


def _by_shape(frame: Frame) -> dict[Shape, Frame]:
    """Where targets that need the same conversion find one frame, and so share the work done on it."""
    return {}
