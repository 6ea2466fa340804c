"""Runs a method alone on a simulated scene, with its paper's settings or ours."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Image, Mask, Shape
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import Belief
from contour_tracker.tracking.settings import Settings

PAPERS = Path(__file__).resolve().parents[2] / "config" / "papers.yaml"
SEEDS = range(3)

# With these, `observer` passes its segmentation on as it is.
NO_FILTER = {"prediction": "constant_group_velocity", "shape_gain": 1.0, "evidence_limit": CERTAIN}


class Outcome(NamedTuple):
    belief: Belief
    shape: Shape

    @property
    def mask(self) -> Mask:
        mask, (box, probability) = np.zeros(self.shape, bool), self.belief.region.enlarged(self.shape)
        mask[box.slices] = probability >= 128
        return mask

    @property
    def contours(self) -> list[Contour]:
        return [] if self.belief.region.empty else self.belief.contours()


def published(tracker: str, **changes: Any) -> dict[str, Any]:
    """What config/papers.yaml sets for a tracker, with some changes."""
    own = {name.partition(".")[2]: value for name, value in _papers().items() if name.startswith(f"{tracker}.")}
    return own | changes


@cache
def _papers() -> dict[str, Any]:
    return dict(Settings().with_values(read_parameter_file(PAPERS), as_text=True).changed)


def track(
    name: str, images: Sequence[Image], mask: Mask, networks: Model | None = None, /, **parameters: Any
) -> list[Outcome]:
    """The method's beliefs on every image but the first. It learns from each, and nothing steps in when it fails."""
    method, outcomes = method_class(name)(method_class(name).Parameters.from_values(parameters), networks), []
    method.start(Frame(images[0]), Region.from_mask(mask))
    for frame in map(Frame, images[1:]):
        outcomes.append(Outcome(belief := method.update(frame, 1 / 30), frame.shape))
        if not belief.region.empty:
            method.learn()
    return outcomes


def follow(name: str, clip: Sequence[Rendering], **parameters: Any) -> list[tuple[Outcome, Rendering]]:
    outcomes = track(name, [frame.image for frame in clip], clip[0].labels == 1, **parameters)
    return list(zip(outcomes, clip[1:], strict=True))


def overlap(name: str, clip: Sequence[Rendering], **parameters: Any) -> float:
    """Mean J."""
    return float(np.mean([jaccard(ours.mask, true.labels == 1) for ours, true in follow(name, clip, **parameters)]))


def misclassified(name: str, clip: Sequence[Rendering], **parameters: Any) -> float:
    """The mean number of wrong pixels in a frame."""
    return float(np.mean([(ours.mask != (true.labels == 1)).sum() for ours, true in follow(name, clip, **parameters)]))
