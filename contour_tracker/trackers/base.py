"""What every tracking method is: predict, measure, update."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.sensor import SEGMENTATIONS
from contour_tracker.parameters import ParameterSet, parameter


def window_cells(default: int) -> Any:
    """Declares the parameter that trades speed for detail, with a method's own default."""
    meaning = "Size of the window that the target is resampled to. More gives finer contours and takes longer."
    return parameter(default, meaning, unit="cells", limits=(1000, 250_000))


def segmentation() -> Any:
    """Declares the parameter that picks a `Sensor`'s segmentation."""
    meaning = "What tells object from background: a classifier learned online, Gaussian mixtures or single Gaussians."
    return parameter(SEGMENTATIONS[0], meaning, choices=SEGMENTATIONS)


@dataclass(frozen=True)
class TrackerParameters(ParameterSet):
    """The parameters that every tracker has."""

    window_cells: int = window_cells(16_000)
    seed: int = parameter(0, "Seeds all randomness: the same input gives the same output.", limits=(0, 2**31 - 1))
    recover: bool = parameter(True, "Search the whole image for a target that is lost; false leaves it lost.")
    supervise: bool = parameter(True, "False runs the method alone, with no search, trimming or relocation.")


@dataclass(frozen=True, eq=False)
class Belief:
    """A method's estimate on one frame.

    Attributes:
        region: The target. It is empty if the method found nothing.
        sigma: The boundary's standard deviation in image pixels, as a field over the region's window.
        curves: The method's own contours, with their own sigma, if it has better ones than the region's iso-lines.
        pose_covariance: 3 x 3, of x, y and theta, if the method has its own.
        match: How well a rigid template fitted the image there, from 0 to about 1, if the method has one.
    """

    region: Region
    sigma: Field | None = None
    curves: Sequence[Contour] | None = None
    pose_covariance: Array | None = None
    match: float | None = None

    def contours(self) -> list[Contour]:
        if self.curves is not None:
            return list(self.curves)
        contours, window = self.region.contours(), self.region.window
        if self.sigma is None:
            return contours
        return [replace(c, sigma=sample(self.sigma, window.from_image(c.points))) for c in contours]


P = TypeVar("P", bound=TrackerParameters)


class Method(ABC, Generic[P]):
    """Follows one target from frame to frame.

    A method does not judge its own result. `targets.Supervisor` does: it calls `learn` after an update that it trusts,
    and `relocate` when it has found the target elsewhere.
    """

    Parameters: ClassVar[type[TrackerParameters]]

    def __init__(self, parameters: P) -> None:
        self.parameters = parameters
        self.rng = np.random.default_rng(parameters.seed)

    @abstractmethod
    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        """Learns the target from a region that is not empty. With a `box`, the region is only a guess inside it."""

    @abstractmethod
    def update(self, frame: Frame, dt: float) -> Belief:
        """Predicts over `dt` seconds, measures and corrects. It may be called again after it has found nothing."""

    @abstractmethod
    def learn(self) -> None:
        """Adapts the appearance model to the last update, whose region was not empty."""

    @abstractmethod
    def relocate(self, frame: Frame, region: Region) -> None:
        """Resets the shape and motion to a region on this frame that is not empty, and keeps the appearance model."""

    def advise(self, hint: Region) -> None:
        """Takes the recogniser's coarse log-odds of the target on the frame last seen. A paper's method ignores it."""
