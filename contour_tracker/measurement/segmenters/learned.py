"""The segmenter that needs no pretrained model: cues learned from the footage, added to priors on the shape."""

import math

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.lattice import transfer
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.colour import colour_distance
from contour_tracker.measurement.cues import Cues, Evidence
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.segmenters.base import Observation, Segmenter
from contour_tracker.measurement.smoothing import smooth

_SHAPE_RATE = 0.1  # share of the usual shape that each frame replaces

# The prior, in log-odds.
_PROPAGATED = 2.0  # for a cell that the flow brings from the last mask
_EDGE = 5  # cells over which that fades at the mask's boundary
_USUAL = 0.5  # for a cell of the usual shape, of a target whose template is certain
_LIKELY = 0.3  # of the template's prior, from which the target could be on a cell
_BIAS = -0.45  # everywhere: background that is taken for the target gets learned, which costs more than the reverse
_FAR = 7.5  # less for each target size beyond where the target could be
_SLACK = 2  # cells beyond it that cost nothing
_OFF_IMAGE = -3.0
_AREA, _AREA_LIMIT = 2.0, 2.0  # against a change of area: for each factor of e, and at most

_APART = 0.4  # target sizes: a piece further than this from the main one is something else


class Learned(Segmenter):
    """Adds the log-odds of the last shape to those of appearance and motion, and smooths them up to image edges."""

    name = "learned"
    _usual: Region  # a running mean of the shape, from -1 to 1, where the target was last found
    _centre: Vector  # of the region that was found there

    def __init__(
        self, frame: Frame, region: Region, cells: int, rng: np.random.Generator, box: Box | None, smoothing: float
    ) -> None:
        self._cues, self._smoothing = Cues(frame, region, cells, rng, box), smoothing
        self._is_colour = frame.is_colour
        self._keep(region, region.log_odds.clip(-1, 1))

    def _measure(self, frame: Frame, last: Region, guess: Vector) -> Observation:
        # The usual shape is measured too: a part that is hidden now may come out on an occluder's far side.
        usual = transfer(self._usual.log_odds, self._usual.window.shifted(last.centre - self._centre), last.window, -1)
        whole = Region(last.window, np.maximum(last.log_odds, usual))
        evidence = self._cues.measure(frame, last, guess, whole.box)
        view, window, self.match = evidence.view, evidence.view.window, self._cues.template.match
        size = max(self._cues.size / window.step, 1.0)  # in cells

        usual, rigid = transfer(usual, last.window, evidence.before.window, -1), self._cues.rigid_prior(window)
        possible = evidence.propagated.mask | evidence.moved.mask | (usual > 0) | (rigid > _LIKELY)
        prior = (
            _propagated_prior(evidence)
            + _USUAL * self._cues.template.certainty**2 * cv2.GaussianBlur(usual, (9, 9), 2)
            + rigid
            + _BIAS
            - (_distance_to(possible) - _SLACK).clip(0) * (_FAR / size)
        )

        posterior = np.where(view.valid, prior + evidence.log_odds, np.float32(_OFF_IMAGE))
        smoothed = smooth(posterior, view, self._smoothing)
        growth = math.log(max(np.count_nonzero(smoothed > 0), 1) / size**2)
        region = Region(window, smoothed - min(max(_AREA * growth, -_AREA_LIMIT), _AREA_LIMIT))
        region = region.within(_target_pieces(region.mask & view.valid, possible, prior, _APART * size))
        if not region.empty:
            self._keep(region, usual + _SHAPE_RATE * (region.log_odds.clip(-1, 1) - usual))
        before = View(window, evidence.before.pixels, evidence.before.valid)
        return Observation(view, evidence.motion, posterior, region, before, evidence.propagated, evidence.flow)

    def learn(self, region: Region) -> None:
        self._cues.learn(region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._cues.relocate(frame, region)
        self._keep(region, region.log_odds.clip(-1, 1))

    def resume(self, earlier: Segmenter) -> None:
        """Goes on with the earlier classifier. After a correction, one that is learned afresh does as well."""
        if isinstance(earlier, Learned) and earlier._is_colour == self._is_colour:
            self._cues.appearance = earlier._cues.appearance

    def _keep(self, region: Region, usual: Field) -> None:
        self._usual, self._centre = Region(region.window, usual), region.centre


def _propagated_prior(evidence: Evidence) -> Field:
    """The last mask, propagated along the flow, and trusted as far as the flow explains the image."""
    expected = cv2.remap(evidence.before.lab, evidence.source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    trust = np.exp(-cv2.blur(colour_distance(expected, evidence.view.lab), (5, 5)))
    return _PROPAGATED * trust * cv2.blur(evidence.propagated.log_odds.clip(-1, 1), (_EDGE, _EDGE))


def _distance_to(mask: Mask) -> Field:
    return cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, 3).clip(0, sum(mask.shape))


def _target_pieces(mask: Mask, possible: Mask, prior: Field, reach: float) -> Mask:
    """The pieces of a mask that lie where the target could be, and within `reach` cells of the most expected."""
    mask = connected_to(mask, possible)
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    if count <= 2:
        return mask
    main = labels == 1 + np.bincount(labels[mask], np.exp(prior[mask]))[1:].argmax()
    return connected_to(mask, _distance_to(main) < reach, share=1e-9)
