"""What every tracking method is: predict, measure, update."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.outlines import squared_distances
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.propagation import Propagated
from contour_tracker.measurement.segmenters.base import Context, Segmenter
from contour_tracker.measurement.segmenters.learned import Learned
from contour_tracker.measurement.segmenters.mixtures import Mixtures
from contour_tracker.measurement.segmenters.sam2 import Sam2Segmenter
from contour_tracker.models.model import Model
from contour_tracker.parameters import ParameterSet, parameter

SMOOTHING = 3.0

_SIGMA_POINTS = 160  # of a keyframe's contours, from which a propagated contour takes its sigma


def window_cells(default: int) -> Any:
    """Declares the parameter that trades speed for detail, with a method's own default."""
    meaning = "Size of the window that the target is resampled to. More gives finer contours and takes longer."
    return parameter(default, meaning, unit="cells", limits=(1000, 250_000))


@dataclass(frozen=True)
class TrackerParameters(ParameterSet):
    """The parameters that every tracker has."""

    window_cells: int = window_cells(16_000)
    seed: int = parameter(0, "Seeds all randomness: the same input gives the same output.", limits=(0, 2**31 - 1))
    recover: bool = parameter(True, "Search the whole image for a target that is lost; false leaves it lost.")
    supervise: bool = parameter(True, "False runs the method alone, with no search, trimming or relocation.")
    max_carried: int = parameter(
        8, "The most frames in a row on which the mask is only propagated; 0 segments every frame.", limits=(0, 100)
    )


@dataclass(frozen=True)
class SegmentingParameters(TrackerParameters):
    """The parameters of a tracker that takes its measurement from a segmenter."""

    segmentation: str = parameter(
        "auto",
        "What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned.",
        choices=("auto", "sam2", "learned", "mixture", "gaussian"),
    )
    crop_size: int = parameter(
        224,
        "The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower.",
        unit="px",
        limits=(160, 448),
    )

    def chosen_segmentation(self, model: Model) -> str:
        """The value of `segmentation`, with auto resolved."""
        return self.segmentation if self.segmentation != "auto" else "sam2" if model.sam2 else "learned"


def check_segmentation(parameters: TrackerParameters, model: Model) -> None:
    """Refuses parameters that need weights which the model lacks."""
    if isinstance(parameters, SegmentingParameters) and parameters.segmentation == "sam2" and not model.sam2:
        remedy = "run `contour-tracker fetch-model` and set model to auto, or set segmentation to auto"
        raise InputError(f"segmentation is sam2, but the model has no SAM 2: {remedy}")


def segmenter_name(tracker: str, parameters: TrackerParameters, model: Model) -> str:
    """That of the segmenter which the parameters choose, or else the tracker's own."""
    if not isinstance(parameters, SegmentingParameters):
        return tracker
    chosen = parameters.chosen_segmentation(model)
    return Sam2Segmenter.name if chosen == "sam2" else chosen


def new_segmenter(
    p: SegmentingParameters,
    model: Model,
    rng: np.random.Generator,
    frame: Frame,
    region: Region,
    box: Box | None,
    smoothing: float = SMOOTHING,
) -> Segmenter:
    """The segmenter that the parameters choose, started on a region. `smoothing` is for the learned one."""
    check_segmentation(p, model)
    chosen = p.chosen_segmentation(model)
    if model.sam2 and chosen == "sam2":
        return Sam2Segmenter(model.sam2, frame, region, p.window_cells, p.crop_size)
    if chosen == "learned":
        return Learned(frame, region, p.window_cells, rng, box, smoothing)
    return Mixtures(chosen, frame, region, p.window_cells, rng)


@dataclass(frozen=True, eq=False)
class Belief:
    """A method's estimate on one frame.

    Attributes:
        region: The target. It is empty if the method found nothing.
        sigma: The boundary's standard deviation in image pixels, as a field over the region's window.
        curves: The method's own contours, with their own sigma, if it has better ones than the region's iso-lines.
        pose_covariance: 3 x 3, of x, y and theta, if the method has its own.
        age: How many frames ago the target was last segmented. On those since, its mask was only propagated.
        visible: The part of the region that was seen, if the method completes a hidden outline. Flow follows only that.
    """

    region: Region
    sigma: Field | None = None
    curves: Sequence[Contour] | None = None
    pose_covariance: Array | None = None
    age: int = 0
    visible: Region | None = None

    def contours(self) -> list[Contour]:
        if self.curves is not None:
            return list(self.curves)
        contours, window = self.region.contours(), self.region.window
        if self.sigma is None:
            return contours
        return [replace(c, sigma=sample(self.sigma, window.from_image(c.points))) for c in contours]

    def propagated(self, moved: Propagated, variance: float = 0.0) -> "Belief":
        """This belief where the flow has taken it, with a `variance` in square pixels added to that of its boundary."""
        if self.sigma is not None:
            return Belief(moved.region, np.sqrt(moved.warp(self.sigma, self.region.window) ** 2 + np.float32(variance)))
        if not (known := [np.c_[c.points, c.sigma] for c in self.curves or () if c.sigma is not None]):
            return Belief(moved.region)
        rows = np.vstack(known)
        rows = rows[:: len(rows) // _SIGMA_POINTS + 1]
        points, sigma = rows[:, :2], np.sqrt(rows[:, 2] ** 2 + variance)
        curves = [
            replace(c, sigma=sigma[squared_distances(moved.origin_of(c.points), points).argmin(axis=1)])
            for c in moved.region.contours()
        ]
        covariance = None if self.pose_covariance is None else self.pose_covariance + np.diag([variance, variance, 0])
        return Belief(moved.region, curves=curves, pose_covariance=covariance)


P = TypeVar("P", bound=TrackerParameters)


class Method(ABC, Generic[P]):
    """Follows one target from frame to frame.

    The pipeline calls `update` on keyframes, and `predict` on the frames between. A method does not judge its own
    result. The track does: it calls `learn` after an update that it accepts, and `relocate` when it has found the
    target elsewhere.

    Attributes:
        segmenter: What measures for it, once it has started, unless it has a measurement of its own.
    """

    Parameters: ClassVar[type[TrackerParameters]]

    segmenter: Segmenter | None = None

    def __init__(self, parameters: P, model: Model | None = None) -> None:
        self.parameters, self.model = parameters, model or Model()
        self.rng = np.random.default_rng(parameters.seed)

    @abstractmethod
    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        """Learns the target from a region that is not empty. With a `box`, the region is only a guess inside it."""

    @abstractmethod
    def update(self, frame: Frame, dt: float) -> Belief:
        """Predicts over the `dt` seconds since the last update, measures and corrects.

        It may be called again after it has found nothing.
        """

    def predict(self, last: Belief, moved: Propagated, dt: float) -> Belief:
        """The belief `dt` seconds after the `last` update, whose region the flow has `moved`. It changes no state."""
        return last.propagated(moved)

    @abstractmethod
    def learn(self) -> None:
        """Adapts the appearance model to the last update, whose region was not empty."""

    @abstractmethod
    def relocate(self, frame: Frame, region: Region) -> None:
        """Resets the shape and motion to a region on this frame that is not empty, and keeps the appearance model."""

    def expect(self, context: Context) -> None:
        """Takes in what is known about the next frame."""
        if self.segmenter:
            self.segmenter.expect(context)

    def set_velocity(self, velocity: Vector) -> None:
        """After a start, takes the velocity that the target is known to have, in pixels per second."""
