"""Bayesian segmentation of each frame, with no filter: the baseline of Ndiour and Vela 2010, section II."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.localisation import search_window
from contour_tracker.measurement.papers.bayesian import BayesianMeasurement
from contour_tracker.measurement.papers.mixture import MixtureSegmenter
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, TrackerParameters, window_cells


@dataclass(frozen=True)
class BayesParameters(TrackerParameters):
    window_cells: int = window_cells(7000)
    components: int = parameter(4, "Gaussians in each class's mixture; 1 is the paper's model.", limits=(1, 16))
    colour: bool = parameter(True, "Model colour where the image has it; false models brightness alone.")
    learning_rate: float = parameter(
        0.005, "Share of the object's mixture that each frame replaces. More also learns leaks sooner.", limits=(0, 1)
    )
    background_learning_rate: float = parameter(
        0.2, "Share of the background's mixture that each frame replaces.", limits=(0, 1)
    )
    position_prior: float = parameter(
        2.0,
        "How strongly the prior favours the target's expected ellipse and area; 0 is the paper's uniform prior.",
        unit="log-odds",
        limits=(0, 20),
    )
    evidence_limit: float = parameter(
        6.0, "The most that a pixel can contribute on one frame; 0 sets no limit.", unit="log-odds", limits=(0, 100)
    )


def start_measurement(
    p: BayesParameters, frame: Frame, region: Region, rng: np.random.Generator
) -> BayesianMeasurement:
    """Fits the two classes to a target and its surroundings."""
    view = frame.view(search_window(region, p.window_cells))
    classes = MixtureSegmenter(
        view,
        region.on(view.window).mask,
        rng,
        components=p.components,
        colour=p.colour and frame.is_colour,
        rate=p.learning_rate,
        background_rate=p.background_learning_rate,
    )
    return BayesianMeasurement(classes, region, p.window_cells, p.position_prior, p.evidence_limit or np.inf)


class Bayes(Method[BayesParameters]):
    """Gives each pixel to the class with the greater posterior, and remembers only where the target was."""

    Parameters = BayesParameters

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._measurement = start_measurement(self.parameters, frame, region, self.rng)

    def update(self, frame: Frame, dt: float) -> Belief:
        likelihoods = self._measurement.measure(frame, dt)
        return Belief(self._measurement.classify(likelihoods.foreground - likelihoods.background))

    def learn(self) -> None:
        self._measurement.learn()

    def relocate(self, frame: Frame, region: Region) -> None:
        self._measurement.relocate(region)

    def set_velocity(self, velocity: Vector) -> None:
        self._measurement.velocity = velocity.copy()
