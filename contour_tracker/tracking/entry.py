"""A target as a set holds it, and the one way from a prompt to such a target."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from contour_tracker.arrays import Vector
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.spatial.body import Body
from contour_tracker.trackers.base import TrackerParameters
from contour_tracker.trackers.estimate import Estimate
from contour_tracker.tracking.frames import History, Moment
from contour_tracker.tracking.prompts import Prompt
from contour_tracker.tracking.target import Target
from contour_tracker.tracking.trail import Trail


class Setup(NamedTuple):
    tracker: str
    parameters: TrackerParameters
    model: Model


@dataclass(eq=False)
class Entry:
    """Until its first prompt has been segmented, it only holds an id and a label. After a fault it has no `target`."""

    label: int = 0
    body: Body = field(default_factory=Body)
    target: Target | None = None
    estimate: Estimate | None = None
    trail: Trail | None = None
    lag: float = 0.0  # seconds by which its last frame is older than the newest
    from_detector: bool = False  # a detection started it, and no user has prompted it since

    def follow(self, frame: Frame, history: History, others: list[Estimate], place: Vector | None) -> Estimate:
        """Follows it into the newest frame. It touches nothing of another entry's, so any thread may call it."""
        assert self.target
        dt, self.lag = history.dt + self.lag, 0.0
        self.target.expect(place)
        return self.target.update(frame, dt, others, history.jumped)

    def catch_up(self, moment: Moment) -> None:
        """Follows it into a frame that the others have had already."""
        assert self.target and self.trail
        self.estimate = self.target.update(Frame(moment.image), moment.clock - self.trail.newest.clock)
        self.trail.note(moment.clock, self.estimate)


@dataclass(eq=False)
class Start:
    """A prompt on its way to a running target. It comes from a request, a click, a parameter or a detection.

    Attributes:
        name: The target's id. If it is empty, the target gets a new one.
        stamp_ns: The frame that the prompt was drawn on. Zero is the newest, and None is the next to come.
        label: The value in the label image that a new target gets, if it is free.
        corrects: Whether the target keeps what it has learned.
        wanted: Has the last word on the target, once that has caught up.
        moment: The prompt's frame, once that has come. Whoever has the frame may give it in place of a stamp.
        outcome: Gets the id or an `InputError`, and is cancelled if the target is not wanted.
    """

    prompt: Prompt
    name: str = ""
    stamp_ns: int | None = 0
    label: int | None = None
    corrects: bool = False
    from_detector: bool = False
    wanted: Callable[[Entry], bool] = lambda _: True
    moment: Moment | None = None
    outcome: "Future[str]" = field(default_factory=Future)

    def prepare(self, setup: Setup, frame: Frame, old: Entry | None) -> Callable[[], Entry]:
        """The slow work of segmenting the prompt on its frame, as a call that any thread may make."""
        assert self.moment
        prompt, clock = self.prompt, self.moment.clock
        corrected = old.target if old and self.corrects else None
        before = old.trail.nearest(clock).estimate if old and old.trail and corrected else None

        def segment() -> Entry:
            target = corrected.corrected(frame, prompt, before) if corrected else Target(*setup, frame, prompt)
            return Entry(target=target, estimate=target.estimate, trail=Trail(clock, target.estimate))

        return segment
