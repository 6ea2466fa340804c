"""What `local_ekf` and `observer` are compared with: their own measurement, under the same supervisor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.sensor import Sensor
from contour_tracker.targets.estimate import Estimate
from contour_tracker.targets.supervisor import Supervisor
from contour_tracker.targets.tracker import DEFAULT_DT
from contour_tracker.trackers import method_class
from contour_tracker.trackers.base import Belief, Method, TrackerParameters, segmentation
from contour_tracker.trackers.group import Group
from tools.bench.table import print_table

UNFILTERED = "unfiltered"
SEEDS, FRAMES = (0, 1), 60
NOISY_SCENES = [("infrared", 50), ("infrared", 100), ("random_flow", 30), ("random_flow", 70), ("clutter", 40)]


@dataclass(frozen=True)
class UnfilteredParameters(TrackerParameters):
    segmentation: str = segmentation()


class Unfiltered(Method[UnfilteredParameters]):
    """Passes the sensor's region on as it is. The last one, moved with the pose, says where to look for the next."""

    Parameters = UnfilteredParameters

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._sensor = Sensor(self.parameters.segmentation, frame, region, self.parameters.window_cells, self.rng, box)
        self._region, self._group = region, Group(self._sensor, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        sighting = self._group.update(frame, self._region, dt)
        measured = sighting.observation.region
        self._region = self._region.shifted(sighting.motion) if measured.empty else measured
        return Belief(measured)

    def learn(self) -> None:
        self._sensor.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._sensor.relocate(frame, region)
        self._region, self._group = region, Group(self._sensor, region)


def track(name: str, images: Sequence[Image], mask: Mask, **parameters: Any) -> list[Estimate]:
    """The estimates on every image but the first. `name` is a tracker's, or `UNFILTERED`."""
    kind: type[Method[Any]] = Unfiltered if name == UNFILTERED else method_class(name)
    supervisor = Supervisor(kind(kind.Parameters.from_values(parameters)), Frame(images[0]), Region.from_mask(mask))
    return [supervisor.update(Frame(image), DEFAULT_DT) for image in images[1:]]


def sensor_of(name: str) -> dict[str, Any]:
    """The parameters with which `UNFILTERED` measures as this tracker does by default."""
    return {"window_cells": method_class(name).Parameters().window_cells}


def misclassified(name: str, scene: Sequence[Rendering], **parameters: Any) -> float:
    """The mean number of wrong pixels in a frame."""
    estimates = track(name, [frame.image for frame in scene], scene[0].labels == 1, **parameters)
    return float(
        np.mean([(e.mask != (frame.labels == 1)).sum() for e, frame in zip(estimates, scene[1:], strict=True)])
    )


def bite_shares(name: str, lasting: int = 1, **parameters: Any) -> Array:
    """A still disc loses a bite for some frames. The share of it that the mask lacks, on three frames from then."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[-60:60, -80:80]
    disc = np.hypot(x, y) <= 30
    bite = disc & (np.hypot(x - 30, y) <= 9)
    masks = [disc] * 10 + [disc & ~bite] * lasting + [disc] * (3 - lasting)
    images = [rng.normal(np.where(mask, 200, 80), 8).clip(0, 255).astype(np.uint8) for mask in masks]
    return np.array([1 - estimate.mask[bite].mean() for estimate in track(name, images, disc, **parameters)[9:]])


def noisy_scene_table(name: str, variants: Sequence[Mapping[str, Any]]) -> None:
    """Prints the misclassified pixels of the measurement and of a tracker's variants, as means over the seeds."""
    rows = [(UNFILTERED, sensor_of(name)), *((name, variant) for variant in variants)]
    errors = np.zeros((len(rows), len(NOISY_SCENES)))
    for column, (scene_name, noise) in enumerate(NOISY_SCENES):
        for seed in SEEDS:
            scene = list(Scene(scene_name, seed, FRAMES, noise))
            errors[:, column] += [misclassified(row, scene, **variant) / len(SEEDS) for row, variant in rows]
    titles = [", ".join([row, *(f"{key}={value}" for key, value in variant.items())]) for row, variant in rows]
    print_table(
        ["misclassified pixels", *(f"{scene_name}, noise {noise}" for scene_name, noise in NOISY_SCENES)],
        [[title, *(f"{error:.0f}" for error in row)] for title, row in zip(titles, errors, strict=True)],
    )
