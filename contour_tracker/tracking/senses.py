"""Puts together what follows a target and what recognises it, from the settings and the models at hand."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.recognition.base import Recogniser
from contour_tracker.recognition.colour_memory import ColourMemory
from contour_tracker.recognition.queries import Queries
from contour_tracker.recognition.token_memory import TokenMemory
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import SegmentingParameters, TrackerParameters, segmenter_name
from contour_tracker.tracking.pipeline import Pipeline


class Outfit(NamedTuple):
    """What a target is followed with. It `is_crowded` while there is not the time to run SAM 2 for every target."""

    tracker: str
    parameters: TrackerParameters
    model: Model
    is_crowded: bool = False

    @property
    def effective_parameters(self) -> TrackerParameters:
        p = self.parameters
        is_auto = isinstance(p, SegmentingParameters) and p.segmentation == "auto"
        return replace(p, segmentation="learned") if is_auto and self.is_crowded else p  # type: ignore[call-arg]

    @property
    def segmenter(self) -> str:
        return segmenter_name(self.tracker, self.effective_parameters, self.model)


@dataclass(frozen=True)
class Senses:
    """`colours` is there only if it must score regions in place of SAM 2, or recognise in place of DINOv2."""

    pipeline: Pipeline
    queries: Queries
    colours: ColourMemory | None

    @classmethod
    def of(
        cls, outfit: Outfit, frame: Frame, region: Region, box: Box | None = None, earlier: "Senses | None" = None
    ) -> "Senses":
        """Starts a method on a region. The recognisers of `earlier` senses go on, where they still apply."""
        parameters, model = outfit.effective_parameters, outfit.model
        method = method_class(outfit.tracker)(parameters, model)
        method.start(frame, region, box)
        scores_itself, colours = bool(method.segmenter and method.segmenter.scores), None
        if not (scores_itself and model.dinov2):
            rng = np.random.default_rng(parameters.seed)
            colours = (earlier and earlier.colours) or ColourMemory(frame, region, rng)
        recogniser: Recogniser | None = colours
        if model.dinov2:
            known = earlier and earlier.queries.recogniser
            recogniser = (
                known.using(model.dinov2)
                if isinstance(known, TokenMemory)
                else TokenMemory(model.dinov2, frame, region)
            )
        assert recogniser
        senses = cls(Pipeline(method, None if scores_itself else colours), Queries(recogniser, model), colours)
        if earlier:
            senses._inherit_segmenter(earlier)
        return senses

    def inherit(self, earlier: "Senses") -> None:
        """After a start from a correction, takes over what the earlier senses had learned."""
        self._inherit_segmenter(earlier)
        self.queries.recogniser.inherit(earlier.queries.recogniser)

    def _inherit_segmenter(self, earlier: "Senses") -> None:
        if (own := self.pipeline.method.segmenter) and (theirs := earlier.pipeline.method.segmenter):
            own.inherit(theirs)
