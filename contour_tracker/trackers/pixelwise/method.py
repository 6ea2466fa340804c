"""The tracker, which filters a segmenter's map or its own likelihoods."""

from contour_tracker.arrays import Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.propagation import Propagated
from contour_tracker.measurement.segmenters.mixtures import COMPONENTS
from contour_tracker.measurement.sigma import segmenter_sigma
from contour_tracker.trackers.base import Belief, Method, new_segmenter
from contour_tracker.trackers.pixelwise.likelihoods import LikelihoodFilter
from contour_tracker.trackers.pixelwise.maps import MapFilter
from contour_tracker.trackers.pixelwise.parameters import PixelwiseParameters


class Pixelwise(Method[PixelwiseParameters]):
    """With `mixture` or `gaussian` it has no segmenter, since its gain needs each class's own likelihood."""

    Parameters = PixelwiseParameters
    _filter: LikelihoodFilter | MapFilter

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        if p.chosen_segmentation(self.model) in COMPONENTS:
            self._filter = LikelihoodFilter(p, frame, region, self.rng)
        else:
            self.segmenter = new_segmenter(p, self.model, self.rng, frame, region, box)
            self._filter = MapFilter(p, self.segmenter, frame, region)

    def update(self, frame: Frame, dt: float) -> Belief:
        return self._filter.update(frame, dt)

    def predict(self, last: Belief, moved: Propagated, dt: float) -> Belief:
        return Belief(moved.region, segmenter_sigma(self.segmenter.name, moved.region) if self.segmenter else None)

    def learn(self) -> None:
        self._filter.learn()

    def relocate(self, frame: Frame, region: Region) -> None:
        self._filter.relocate(frame, region)

    def set_velocity(self, velocity: Vector) -> None:
        self._filter.set_velocity(velocity)
