"""One target, kept through whatever the camera and the user do: new sizes, night mode, corrections, other settings."""

from collections.abc import Sequence
from dataclasses import replace

import cv2

from contour_tracker.arrays import Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.models.model import Model
from contour_tracker.trackers.base import Belief, TrackerParameters
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.tracking.neighbours import Claim, Identity
from contour_tracker.tracking.prompts import Clicks, Prompt, as_clicks, first_region
from contour_tracker.tracking.rescaling import rescale_estimate, rescale_region
from contour_tracker.tracking.senses import Outfit, Senses
from contour_tracker.tracking.supervisor import Supervisor

_SHORTEST_STEP, _LONGEST_STEP = 0.001, 1.0  # seconds; the motion models are tuned for steps between these
_KEEP_EVERY = 30  # frames between copies of the image, whose buffer is the caller's
_DAWN = 0.3  # seconds for which colour must have been back before it is used again


class Target:
    """Shows a supervisor frames like those that it has learned, and reports in the terms of the frame that came.

    Attributes:
        may_segment: Whether `frame_budget` has room for it on the next frame.
    """

    _identity: Identity

    def __init__(
        self,
        tracker: str,
        parameters: TrackerParameters,
        model: Model,
        frame: Frame,
        prompt: Prompt,
        earlier: "Target | None" = None,
        before: Estimate | None = None,
    ) -> None:
        """Starts from a prompt. For `earlier` and `before`, see `corrected`."""
        region, box = first_region(prompt, frame, model, before._region if before and before.roi.area else None)
        self._outfit, self._identity = Outfit(tracker, parameters, model), earlier._identity if earlier else Identity()
        self._shape, self._in_colour, self._time_in_colour = frame.shape, frame.is_colour, 0.0
        self._frame = own = self._conformed(frame)
        self._senses = Senses.of(self._outfit, own, region, box)
        if earlier:
            self._senses.inherit(earlier._senses)
        self._resting: tuple[Senses, Frame, Region] | None = None  # in grey: the senses for colour, and their view
        self._kept, self._frames_since_kept = (own.kept(), region), 0
        self._place: Vector | None = None
        self._clicks: Clicks | None = as_clicks(prompt)  # while the prompt's frame is the last seen
        self.may_segment, self._is_outdated = True, False
        first = self._senses.pipeline.score(own, Belief(region))
        if box is None and self._clicks is None:  # the user has drawn it
            first = first._replace(scores=first.scores._replace(overlap=1.0))
        self._supervisor = Supervisor(self._senses.pipeline, self._senses.queries, own, first, self._identity)
        self.estimate = replace(self._supervisor.estimate, _identity=self._identity)
        self._first_estimate = self.estimate

    def update(self, frame: Frame, dt: float, others: Sequence[Estimate] = (), jumped: bool = False) -> Estimate:
        """Follows the target on the next frame.

        Args:
            frame: The next frame.
            dt: The seconds since the last one.
            others: The other targets that are being tracked.
            jumped: Whether time has jumped, so that the target's change of place is no motion.
        """
        if self._is_outdated:
            self._refit(self._outfit)
        self._follow_colour_mode(frame, dt)
        self._frame = own = self._conformed(frame)
        # Rounded, so that stamps a nanosecond off 1/30 s give the very same masks as dt = 1/30.
        step = min(max(round(dt, 6), _SHORTEST_STEP), _LONGEST_STEP)
        claims = [
            Claim(e._identity, rescale_region(e._region, e.image_shape, own.shape), e.confidence)
            for e in others
            if e._identity and e._region
        ]
        place = None if self._place is None else self._place * own.shape[::-1] / frame.shape[::-1]
        self._supervisor.update(own, step, claims, place, self.may_segment)
        if jumped:
            self._supervisor.forget_velocity()
        estimate, self._frames_since_kept = self._supervisor.estimate, self._frames_since_kept + 1
        if self._frames_since_kept >= _KEEP_EVERY:
            self._good_view()
        if not _SHORTEST_STEP <= dt <= _LONGEST_STEP:
            pose, rate = estimate.pose, step / dt
            estimate = replace(
                estimate, pose=replace(pose, vx=pose.vx * rate, vy=pose.vy * rate, omega=pose.omega * rate)
            )
        estimate = estimate if own.shape == frame.shape else rescale_estimate(estimate, frame.shape)
        self.estimate = replace(estimate, _identity=self._identity)
        return self.estimate

    def corrected(self, frame: Frame, prompt: Prompt, before: Estimate | None = None) -> "Target":
        """This target as a prompt corrects it on a frame, where its estimate was `before`.

        The new one inherits its memory, and this one may run on meanwhile.
        """
        if self._clicks and before is self._first_estimate and (clicks := as_clicks(prompt)) and not clicks.box:
            prompt = self._clicks.followed_by(clicks)
        return Target(*self._outfit[:3], frame, prompt, self, before)

    def likeness(self, frame: Frame, box: Box) -> float:
        """The log-odds that the object in a box is this target, by its looks."""
        region, _ = first_region(box, frame, self._outfit.model)
        own = self._conformed(frame)
        match = self._senses.queries.recogniser.verify(own, rescale_region(region, frame.shape, own.shape))
        return self._supervisor.search.log_odds(match)

    def expect(self, place: Vector | None) -> None:
        """Says at which pixel of the next frame, or beyond it, the target's last place in the world lies, if known."""
        self._place = place

    def switch(self, tracker: str, parameters: TrackerParameters) -> None:
        """Goes on with another tracker or other parameters, from the current mask."""
        self._refit(self._outfit._replace(tracker=tracker, parameters=parameters))

    def use(self, model: Model) -> None:
        """Goes on with another model, or without one."""
        self._refit(self._outfit._replace(model=model))

    def economise(self, is_crowded: bool) -> bool:
        """While targets are too many for SAM 2, auto means the learned segmenter. True if its next update changes."""
        before, self._outfit = self.segmenter, self._outfit._replace(is_crowded=is_crowded)
        self._is_outdated |= self.segmenter != before
        return self.segmenter != before

    @property
    def senses(self) -> Senses:
        return self._senses

    @property
    def segmenter(self) -> str:
        """The name of what measures its masks."""
        return self._outfit.segmenter

    @property
    def urgency(self) -> float:
        """How much it needs to be segmented on the next frame: from 1 on, that is due."""
        return self._supervisor.urgency

    def _refit(self, outfit: Outfit) -> None:
        frame, region = self._good_view()
        senses = Senses.of(outfit, self._conformed(frame), region, earlier=self._senses)
        self._outfit, self._senses, self._resting, self._is_outdated = outfit, senses, None, False
        self._supervisor.hand_over(senses.pipeline, senses.queries)

    def _follow_colour_mode(self, frame: Frame, dt: float) -> None:
        """What was learned in colour is of no use in grey, and is put aside until colour has come back for good."""
        self._time_in_colour = self._time_in_colour + dt if frame.is_colour else 0.0
        if not (frame.is_grey_picture if self._in_colour else self._time_in_colour > _DAWN):
            return
        is_tracked = self._supervisor.decision.state is State.TRACKING
        if not self._senses.colours:  # the networks take grey as colour, so they change only once
            if not self._in_colour:
                self._in_colour = True
                self._supervisor.hand_over(self._senses.pipeline, self._senses.queries)
        elif self._in_colour or self._resting or is_tracked:
            seen, region = self._good_view()
            resting, self._resting, self._in_colour = self._resting, (self._senses, seen, region), not self._in_colour
            seen = self._frame = self._conformed(frame if self._in_colour else Frame(seen.image)).kept()
            if resting and self._in_colour:
                self._senses, self._kept = resting[0], resting[1:]
                if is_tracked:
                    self._senses.pipeline.relocate(seen, region)
            else:
                self._senses, self._kept = Senses.of(self._outfit, seen, region), (seen, region)
            self._supervisor.hand_over(self._senses.pipeline, self._senses.queries)
            self._supervisor.continuity = Continuity(seen)

    def _good_view(self) -> tuple[Frame, Region]:
        """The last frame if it showed the target, and else the one that was kept."""
        if self._supervisor.decision.state is State.TRACKING:
            self._kept = self._supervisor.continuity.corrected(self._frame).kept(), self._supervisor.region
            self._frames_since_kept = 0
        return self._kept

    def _conformed(self, frame: Frame) -> Frame:
        """A frame at the size of the first, with three channels if the target is followed in colour and else one."""
        image = frame.image
        if frame.shape != self._shape:
            image = cv2.resize(image, self._shape[::-1], interpolation=cv2.INTER_AREA)
        if self._in_colour != (image.ndim == 3):
            image = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR if self._in_colour else cv2.COLOR_BGR2GRAY)
        return frame if image is frame.image else frame.shared(_by_shape).setdefault(image.shape, Frame(image))


def _by_shape(frame: Frame) -> dict[Shape, Frame]:
    """Where targets that need the same conversion find one frame, and so share the work done on it."""
    return {}
