"""The parameters of `pixelwise`, and its estimate of the image's noise, which both of its filters need."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.noise import estimate_noise
from contour_tracker.models.model import Model
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import SegmentingParameters, window_cells
from contour_tracker.trackers.bayes import BayesParameters

_OF_THE_MIXTURES = "components", "colour", "learning_rate", "background_learning_rate", "position_prior"
_NOISE_REACH = 128  # pixels to each side of the target's centre, in which the noise is estimated


@dataclass(frozen=True)
class PixelwiseParameters(BayesParameters, SegmentingParameters):
    window_cells: int = window_cells(12_000)
    process_noise: float = parameter(
        0.3, "Q: variance that a log-likelihood gains per frame. More follows deformation sooner.", limits=(0, 100)
    )
    image_noise: float = parameter(
        0.0,
        "The noise's standard deviation; 0 estimates it.",
        unit="grey levels",
        limits=(0, 255),
    )
    noise_interval: int = parameter(
        10, "How often the noise is estimated; 0 is once, at the start.", unit="frames", limits=(0, 1000)
    )
    model_noise: float = parameter(
        0.4, "Added to R for the errors that are not the image's noise; 0 is the paper's R.", limits=(0, 100)
    )
    neighbours: int = parameter(
        8, "For the mixtures: neighbours in the distributed filter; 0 filters pixels alone.", choices=(0, 4, 8)
    )
    gain: float = parameter(0.0, "A fixed gain; 0 keeps the optimal one.", limits=(0, 1))

    def chosen_segmentation(self, model: Model) -> str:
        """Parameters that tune the tracker's own mixtures ask for those, as the paper's settings do."""
        specs = self.specs()
        if self.segmentation == "auto" and any(getattr(self, name) != specs[name].default for name in _OF_THE_MIXTURES):
            return "mixture"
        return super().chosen_segmentation(model)

    def sigma_nu(self, frame: Frame, region: Region, colour: bool) -> Array:
        """The standard deviation of the noise in each channel, around the target."""
        sigma = np.full(3 if colour else 1, self.image_noise)
        if not self.image_noise:
            x, y = map(round, region.centre)
            box = Box(x, y, 1, 1).grown(_NOISE_REACH).clipped(frame.shape)
            sigma[:] = estimate_noise(frame.view(Window.of_box(box)).pixels, grey=not colour) if box.area else 0
        return sigma
