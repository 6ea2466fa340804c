"""What a track has learned of its object's looks, through changes of settings, image size and night mode."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import is_cut
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.segmenters.base import Context
from contour_tracker.models.model import Model
from contour_tracker.models.weights import SAM2
from contour_tracker.recognition.base import Recogniser
from contour_tracker.recognition.colour_memory import ColourMemory
from contour_tracker.recognition.token_memory import TokenMemory
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import Method, TrackerParameters, segmenter_name
from contour_tracker.tracking.decision import SURE
from contour_tracker.tracking.frames import DEFAULT_DT
from contour_tracker.tracking.pipeline import Pipeline
from contour_tracker.tracking.views import MaskedFrame, ObjectView, with_view

_DAWN = 0.3  # seconds for which colour must have been back before it is used again


@dataclass(frozen=True)
class Setup:
    """What tracks are followed with."""

    tracker: str
    parameters: TrackerParameters
    model: Model

    @property
    def segmenter(self) -> str:
        return segmenter_name(self.tracker, self.parameters, self.model)

    def new_method(self) -> Method[Any]:
        return method_class(self.tracker)(self.parameters, self.model)


class _Daytime(NamedTuple):
    """What was learned in colour, which is set aside while the images are grey."""

    setup: Setup
    pipeline: Pipeline
    recogniser: Recogniser
    view: MaskedFrame


class Appearance:
    """A track's pipeline and recogniser, and the views from which they can be replaced.

    Both learn from frames of one size, which are all in colour or all grey. `conformed` makes every frame so.

    Attributes:
        shape: The height and width of those frames.
        views: A few small pictures of the object, which are what is saved of it.
    """

    pipeline: Pipeline
    recogniser: Recogniser

    def __init__(self, setup: Setup, prompt: MaskedFrame, box: Box | None = None) -> None:
        """Learns the object from a prompt. With a `box`, its region is only a guess inside that."""
        self.setup, self.shape = setup, prompt.frame.shape
        self._in_colour, self._time_in_colour = prompt.frame.is_colour, 0.0
        prompt = self._conformed(prompt)
        self.pipeline, self.recogniser = _learned(setup, prompt, box)
        self.views: tuple[ObjectView, ...] = (ObjectView.of(*prompt),)
        # The last mask, the last that was segmented and sure, and the last of those that SAM 2 or a prompt gave.
        self.latest = self._sure = self._trusted = MaskedFrame(prompt.frame.bare(), prompt.region)
        self._trusted_pipeline, self._gathered = self.pipeline, self._sure.region
        self._daytime: _Daytime | None = None

    @classmethod
    def of_views(cls, setup: Setup, views: Sequence[ObjectView], like: Frame) -> "Appearance":
        """Learns the object from views that any camera may have taken, for frames `like` this one."""

        def on_frame(view: ObjectView) -> MaskedFrame:
            frame, region = view.on_frame(like.shape)
            is_too_colourful = like.is_grey_picture and frame.image.ndim == 3
            return MaskedFrame(
                Frame(cv2.cvtColor(frame.image, cv2.COLOR_BGR2GRAY)) if is_too_colourful else frame, region
            )

        appearance = cls(setup, on_frame(views[0]))
        appearance.recogniser.expect_any_size()
        for view in views[1:]:
            appearance.recogniser.add_view(*appearance._conformed(on_frame(view)))
        appearance.views = tuple(views)
        return appearance

    def conformed(self, frame: Frame) -> Frame:
        image = frame.image
        if frame.shape != self.shape:
            image = cv2.resize(image, self.shape[::-1], interpolation=cv2.INTER_AREA)
        if self._in_colour != (image.ndim == 3):
            image = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR if self._in_colour else cv2.COLOR_BGR2GRAY)
        return frame if image is frame.image else frame.shared(_by_shape).setdefault(image.shape, Frame(image))

    def note(self, frame: Frame, region: Region, is_sure: bool) -> None:
        """Takes in a frame on which the object was tracked. Only a mask that was segmented on it can be sure."""
        self.latest = MaskedFrame(frame.bare(), region)
        if is_sure:
            self._sure = self.latest
            if self.setup.segmenter == SAM2.name:
                self._trusted, self._trusted_pipeline = self.latest, self.pipeline

    def gather_view(self) -> None:
        """Adds the last sure mask to the views, unless it is among them or the image's border cuts it."""
        frame, region = self._sure
        if region is not self._gathered and not is_cut(region, frame.shape):
            self._gathered = region
            self.views = with_view(self.views, ObjectView.of(frame, region, is_prompted=False))

    def inherit(self, earlier: "Appearance", was_wrong: bool) -> None:
        """After a correction, takes over the keyframes and the views: only the prompts' if the mask `was_wrong`."""
        self.recogniser.inherit(earlier.recogniser)
        if not (self._in_colour or was_wrong) and self.shape == earlier.shape:
            self._daytime = earlier._daytime
        own, kept = self.views[0], (view for view in earlier.views if view.is_prompted or not was_wrong)
        self.views = with_view(tuple(view for view in kept if not np.array_equal(view.image, own.image)), own)

    def switch(self, setup: Setup, velocity: Vector) -> None:
        """Goes on with another tracker, other parameters or another model.

        Another segmenter starts from the trusted mask, so that it does not learn the mistakes of the one before it.
        If it cannot find the object from there, because that has changed since, it starts from the last sure mask.
        """
        latest, sure, trusted = (self._conformed(view) for view in (self.latest, self._sure, self._trusted))
        known, pipeline = (_colours_of(self.pipeline, self.recogniser), self.recogniser), None
        if setup.segmenter != self.setup.segmenter and self._trusted is not self._sure:
            pipeline, recogniser = _learned(setup, trusted, None, *known)
            pipeline.resume(self._trusted_pipeline)
            pipeline.relocate(*sure)
            found = pipeline.follow(sure.frame, DEFAULT_DT, Context())
            if found.scores.presence > SURE:
                latest = latest._replace(region=found.region.shifted(latest.region.centre - sure.region.centre))
            else:
                pipeline = None
        if pipeline is None:
            pipeline, recogniser = _learned(setup, sure, None, *known)
            pipeline.resume(self._trusted_pipeline if setup.segmenter == SAM2.name else self.pipeline)
        if self.latest is not self._sure or latest.region is not sure.region:
            pipeline.relocate(*latest)
        pipeline.begin(*latest, velocity)
        if setup.model is not self.setup.model:
            self._trusted_pipeline = pipeline  # the old one would keep the old networks in memory
        self.setup, self.pipeline, self.recogniser = setup, pipeline, recogniser

    def follow_night_mode(self, frame: Frame, dt: float, is_tracked: bool) -> Frame | None:
        """Sets aside what was learned in colour while the images are grey, and takes it up again afterwards.

        If it changes over on this frame, it returns the frame from which it goes on.
        """
        self._time_in_colour = self._time_in_colour + dt if frame.is_colour else 0.0
        if not (frame.is_grey_picture if self._in_colour else self._time_in_colour > _DAWN):
            return None
        if not _colours_of(
            self.pipeline, self.recogniser
        ):  # the networks take grey as colour, so they change over only once
            was_grey, self._in_colour = not self._in_colour, True
            return self.conformed(frame) if was_grey else None
        if not (self._in_colour or self._daytime or is_tracked):
            return None
        view = self._dusk() if self._in_colour else self._dawn(frame)
        self.latest = view
        if is_tracked:
            self.pipeline.relocate(*view)
        return view.frame

    def _dusk(self) -> MaskedFrame:
        """Learns the last sure view again in grey, and returns the last view in grey."""
        self._daytime, self._in_colour = _Daytime(self.setup, self.pipeline, self.recogniser, self._sure), False
        self._sure, latest = (
            self._conformed(v._replace(frame=Frame(v.frame.image))) for v in (self._sure, self.latest)
        )
        self.pipeline, self.recogniser = _learned(self.setup, self._sure)
        return latest

    def _dawn(self, frame: Frame) -> MaskedFrame:
        """Goes back to what was learned in colour, if anything was, and returns the last mask on this frame."""
        daytime, self._daytime, self._in_colour = self._daytime, None, True
        view = MaskedFrame(self.conformed(frame), self.latest.region)
        if daytime is None:
            self._sure, (self.pipeline, self.recogniser) = view, _learned(self.setup, view)
            return view
        setup, self.pipeline, self.recogniser, self._sure = daytime
        if setup != self.setup:
            known = _colours_of(self.pipeline, self.recogniser), self.recogniser
            self.pipeline, self.recogniser = _learned(self.setup, self._sure, None, *known)
        return view

    def _conformed(self, view: MaskedFrame) -> MaskedFrame:
        return view._replace(frame=self.conformed(view.frame))


def _colours_of(pipeline: Pipeline, recogniser: Recogniser) -> ColourMemory | None:
    return recogniser if isinstance(recogniser, ColourMemory) else pipeline.colours


def _learned(
    setup: Setup,
    view: MaskedFrame,
    box: Box | None = None,
    colours: ColourMemory | None = None,
    recogniser: Recogniser | None = None,
) -> tuple[Pipeline, Recogniser]:
    """A pipeline and a recogniser that start from a view. Earlier `colours` and `recogniser` go on where they can.

    Colour scores the masks unless the segmenter does, and recognises the object unless DINOv2 does.
    """
    method, dinov2 = setup.new_method(), setup.model.dinov2
    method.start(*view, box)
    scores_itself = bool(method.segmenter and method.segmenter.scores)
    if not (colours or (scores_itself and dinov2)):
        colours = ColourMemory(*view, np.random.default_rng(setup.parameters.seed))
    if dinov2:
        recogniser = recogniser.using(dinov2) if isinstance(recogniser, TokenMemory) else TokenMemory(dinov2, *view)
    else:
        recogniser = colours
    assert recogniser
    pipeline = Pipeline(method, None if scores_itself else colours)
    pipeline.begin(*view)
    return pipeline, recogniser


def _by_shape(frame: Frame) -> dict[Shape, Frame]:
    """Where tracks that need the same conversion find one frame, and so share the work done on it."""
    return {}
