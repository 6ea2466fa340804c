"""The default tracker: a shape carried along the flow, corrected by learned cues. See docs/trackers/fusion.md."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Field, Mask, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.lattice import transfer
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.colour import colour_distance
from contour_tracker.measurement.cues import Cues, Evidence
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.carrying import Carrier
from contour_tracker.measurement.motion.hint import Hint
from contour_tracker.measurement.smoothing import smooth
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, TrackerParameters, window_cells

_MARGIN = 0.24  # target sizes of window about the target: less gives finer cells
_MOMENTUM = 0.7  # share of the last velocity that the search starts from
_LONGEST = 3.0  # a motion is extended to at most so many times its own duration
_SHAPE_RATE = 0.1  # share of the usual shape that each frame replaces

# The prior, in log-odds.
_CARRIED = 2.0  # for a cell that the flow carries from the last mask
_EDGE = 5  # cells over which that fades at the mask's boundary
_USUAL = 0.5  # for a cell of the usual shape, of a target whose template is certain
_LIKELY = 0.3  # of the template's prior or a hint, from which the target could be on a cell
_BIAS = -0.45  # everywhere: background that is taken for the target gets learned, which costs more than the reverse
_FAR = 7.5  # less for each target size beyond where the target could be
_SLACK = 2  # cells beyond it that cost nothing
_OFF_IMAGE = -3.0
_AREA, _AREA_LIMIT = 2.0, 2.0  # against a change of area: for each factor of e, and at most

_APART = 0.4  # target sizes: a piece further than this from the main one is something else

_DOUBT_SPAN = 7  # cells over which doubt about the boundary is gathered
_USUAL_WIDTHS = 0.2, 0.32  # cells: between these, gross errors begin to be expected
_SIGMA = 0.25, 0.8, 7.5  # cells: the terms of sigma. `python -m tools.experiments.bands` fits the last to real video.


@dataclass(frozen=True)
class FusionParameters(TrackerParameters):
    window_cells: int = window_cells(15_000)
    smoothing: float = parameter(
        3.0,
        "Cost of a boundary that follows no edge of the image. Less keeps thin parts, and more resists noise.",
        unit="log-odds per cell",
        limits=(0, 20),
    )


class Fusion(Method[FusionParameters]):
    """Adds the log-odds of a predicted shape to those of appearance and motion, and smooths them up to image edges."""

    Parameters = FusionParameters

    _region: Region  # as last measured
    _travel: Vector  # in pixels: how far it has been carried since
    _usual: Field  # a running mean of the shape over the region's window, from -1 to 1
    _motion: Vector  # in pixels, over the last `_dt` seconds
    _dt: float
    _hint: Hint | None
    _carrier: Carrier | None
    _measured: bool  # whether the last update measured, and so has something to teach

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        self._cues = Cues(frame, region, self.parameters.window_cells, self.rng, box, _MARGIN)
        self._reset(region)

    def update(self, frame: Frame, dt: float) -> Belief:
        motion = self._motion * min(dt / self._dt, _LONGEST)
        carried = self._carrier.carry(frame, self._travel + motion) if self._carrier else None
        self._dt, self._measured = dt, carried is None
        if carried is None:
            return self._measure(frame, self._travel + _MOMENTUM * motion)
        travel = carried.centre - self._region.centre
        self._motion, self._travel = travel - self._travel, travel
        return Belief(carried, _sigma(carried), match=self._cues.template.match)

    def learn(self) -> None:
        if self._measured:
            self._cues.learn(self._region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._cues.relocate(frame, region)
        self._reset(region)

    def advise(self, hint: Region) -> None:
        self._hint, self._carrier = Hint(hint.shifted(-self._travel)), None

    def _measure(self, frame: Frame, guess: Vector) -> Belief:
        # Measure, over the usual shape too: a part that is hidden now may come out on an occluder's far side.
        whole = Region(self._region.window, np.maximum(self._region.log_odds, self._usual))
        evidence = self._cues.measure(frame, self._region, guess, whole.box)
        view, window = evidence.view, evidence.view.window
        size = max(self._cues.size / window.step, 1.0)  # in cells

        # Predict.
        usual = transfer(self._usual, self._region.window, evidence.before.window, -1)
        rigid = self._cues.rigid_prior(window)
        possible = evidence.carried.mask | evidence.moved.mask | (usual > 0) | (rigid > _LIKELY)
        prior = (
            _carried_prior(evidence)
            + _USUAL * self._cues.template.certainty**2 * cv2.GaussianBlur(usual, (9, 9), 2)
            + rigid
            + _BIAS
        )
        reachable = possible
        if self._hint:
            prior += (hint := self._hint.carried(evidence.before.window, window, evidence.source))
            reachable = possible | (hint > _LIKELY)
        prior -= (_distance_to(reachable) - _SLACK).clip(0) * (_FAR / size)

        # Update.
        posterior = np.where(view.valid, prior + evidence.log_odds, np.float32(_OFF_IMAGE))
        smoothed = smooth(posterior, view, self.parameters.smoothing)
        growth = math.log(max(np.count_nonzero(smoothed > 0), 1) / size**2)
        region = Region(window, smoothed - min(max(_AREA * growth, -_AREA_LIMIT), _AREA_LIMIT))
        region = region.within(_target_pieces(region.mask & view.valid, possible, prior, _APART * size))

        self._motion, self._travel, self._carrier = evidence.motion - self._travel, np.zeros(2), None
        if region.empty:
            self._region = self._region.shifted(evidence.motion)
            return Belief(region)
        self._carrier = Carrier(view, region, evidence.carried)
        self._region, self._usual = region, usual + _SHAPE_RATE * (region.log_odds.clip(-1, 1) - usual)
        return Belief(region, _sigma(region), match=self._cues.template.match)

    def _reset(self, region: Region) -> None:
        self._hint, self._carrier, self._measured = None, None, True
        self._region, self._travel, self._motion, self._dt = region, np.zeros(2), np.zeros(2), 1.0
        self._usual = region.log_odds.clip(-1, 1)


def _carried_prior(evidence: Evidence) -> Field:
    """The last mask, carried along the flow, and trusted as far as the flow explains the image."""
    expected = cv2.remap(evidence.before.lab, evidence.source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    trust = np.exp(-cv2.blur(colour_distance(expected, evidence.view.lab), (5, 5)))
    return _CARRIED * trust * cv2.blur(evidence.carried.log_odds.clip(-1, 1), (_EDGE, _EDGE))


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


def _sigma(region: Region) -> Field:
    """The boundary's standard deviation in pixels, from the width of the band of doubt about it.

    That width is the expected number of misjudged cells for each cell of boundary. The last term stands for the
    gross errors, such as missed parts, that a band which is wide all round warns of.
    """
    misjudged = 1 / (1 + np.exp(np.abs(region.log_odds)))
    width = _DOUBT_SPAN * cv2.blur(misjudged, (_DOUBT_SPAN, _DOUBT_SPAN))
    usual = cv2.mean(width, cv2.morphologyEx(region.mask.view(np.uint8), cv2.MORPH_GRADIENT, None))[0]
    constant, linear, gross = (region.window.step * term for term in _SIGMA)
    return constant + width * (linear + gross * float(np.interp(usual, _USUAL_WIDTHS, (0, 1))))
