"""Bayesian segmentation of each frame, with no filter: the baseline of Ndiour and Vela 2010, section II."""

from dataclasses import dataclass

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.bayesian import BayesianMeasurement
from contour_tracker.measurement.frame import Frame
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, TrackerParameters


@dataclass(frozen=True)
class BayesParameters(TrackerParameters):
    components: int = parameter(5, "Gaussians in each class's mixture; 1 is the paper's model.", limits=(1, 16))
    colour: bool = parameter(True, "Model colour where the image has it; false models brightness alone.")
    learning_rate: float = parameter(0.03, "Share of the mixtures that each frame replaces.", limits=(0, 1))
    distance_prior: float = parameter(
        30.0,
        "How fast the prior falls outside the expected shape; 0 is the paper's uniform prior.",
        unit="log-odds per target size",
        limits=(0, 200),
    )

    def measurement(self, frame: Frame, region: Region) -> BayesianMeasurement:
        return BayesianMeasurement(
            frame,
            region,
            cells=self.window_cells,
            components=self.components,
            colour=self.colour and frame.is_colour,
            learning_rate=self.learning_rate,
            distance_prior=self.distance_prior,
            seed=self.seed,
        )


class Bayes(Method[BayesParameters]):
    """Gives each pixel to the class with the greater posterior, and remembers only where the target was."""

    Parameters = BayesParameters

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._measurement = self.parameters.measurement(frame, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        likelihoods = self._measurement.measure(frame, dt)
        return Belief(self._measurement.classify(likelihoods.foreground - likelihoods.background))

    def learn(self) -> None:
        self._measurement.learn()

    def relocate(self, frame: Frame, region: Region) -> None:
        self._measurement.relocate(region)
