"""The learned measurement of a target: where it went, how it flowed, and which cells look and move like it."""

from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.lattice import snapped, transfer
from contour_tracker.geometry.region import CERTAIN, Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.appearance.collage import collage
from contour_tracker.measurement.appearance.learned import Appearance, FeatureMap
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.background import Background
from contour_tracker.measurement.motion.flow import dense_flow
from contour_tracker.measurement.motion.template import Template
from contour_tracker.measurement.prompts.box_revision import BoxRevision

_MARGIN, _LEAST_MARGIN = 0.24, 16  # of window about the target: target sizes, and pixels. Less gives finer cells.
_COLLAGES = 16  # of the first frame: they show the backgrounds that the target may come to
_FINEST = 0.6  # pixels to a cell: a small target is enlarged, so that the features' scales still fit it
_FIRST_DRIFT, _DRIFT_RATE = 0.3, 0.002  # from an exact mask, and for each frame; from a box it is 1 at once
_SIZE_RATE = 0.3  # share of the target's smoothed size that each frame replaces


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the cues say on one frame. Every field lies over `view.window`.

    Attributes:
        view: The frame around the target.
        before: The previous frame, over that window as it was before `motion`.
        motion: How far the target has moved, in image pixels.
        flow: H x W x 2, in cells: the offset from each cell to the same point in `before`.
        source: That point's place in `before`.
        moved: The last region, moved by `motion`.
        propagated: That, moved along the flow as well.
        log_odds: The evidence of appearance and of motion, added.
    """

    view: View
    before: View
    motion: Vector
    flow: Field
    source: Field
    moved: Region
    propagated: Region
    log_odds: Field


class Cues:
    """Measures one target from frame to frame, and learns from what its tracker concludes."""

    size: float  # the square root of the target's area in pixels, smoothed over a few frames
    _revision: tuple[BoxRevision, FeatureMap, list[FeatureMap]] | None

    def __init__(self, frame: Frame, region: Region, cells: int, rng: np.random.Generator, box: Box | None) -> None:
        """Learns the target from a region that is not empty. With a `box`, the region is only a guess inside it.

        The window has about so many `cells`.
        """
        self._cells, self._updates = cells, 0
        self._drift = 1.0 if box else _FIRST_DRIFT
        self.relocate(frame, region, box)
        view = self._feature_map.view
        collages = [FeatureMap(collage(frame, view, region, rng), region.centre, region.size) for _ in range(_COLLAGES)]
        self.appearance = Appearance(self._feature_map, region.on(view.window).mask, rng, collages)
        self._revision = (BoxRevision(view, region, box), self._feature_map, collages) if box else None

    def relocate(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        """Takes up the target at a new place, keeping what was learned of its appearance."""
        self.size, self._revision = region.size, None
        self._feature_map = FeatureMap(frame.view(self._window(region.box)), region.centre, region.size)
        self.template, self._background = Template(frame, region, box), Background()

    def measure(self, frame: Frame, last: Region, guess: Vector, extent: Box) -> Evidence:
        """Measures the next frame.

        Args:
            frame: The next frame.
            last: The target on the previous frame. It must not be empty.
            guess: How far it is expected to have moved, in image pixels.
            extent: What to look at, on the previous frame: the target, and any part of it that may be hidden.
        """
        motion = self.template.find(frame, guess)
        self._revise(frame, motion)
        self.size = (self.size + _SIZE_RATE * (last.size - self.size)) * self.template.zoom
        before = self._feature_map.view.on(snapped(self._window(extent), self._feature_map.view.window))
        view = frame.view(before.window.shifted(motion))
        self._feature_map = FeatureMap(view, last.centre + motion, self.size)

        flow = dense_flow(view.grey, before.grey)
        source = view.window.grid() + flow
        moved = transfer(last.log_odds, last.window, before.window, -CERTAIN)
        propagated = cv2.remap(moved, source, None, cv2.INTER_LINEAR, borderValue=-CERTAIN)
        log_odds = self.appearance.log_odds(self._feature_map)
        log_odds += self._background.log_odds(before, view, flow, moved > 0, propagated > 0)
        regions = Region(view.window, moved), Region(view.window, propagated)
        return Evidence(view, before, motion, flow, source, *regions, log_odds)

    def rigid_prior(self, window: Window) -> Field:
        """What the template says of each cell. It counts for more the further the mask may have drifted."""
        return self.template.prior(window, self._drift)

    def learn(self, region: Region) -> None:
        """Learns that this is where the target lay on the frame last measured."""
        self._updates, self._drift = self._updates + 1, min(self._drift + _DRIFT_RATE, 1.0)
        if self._updates % 2:  # it takes turns with the template
            self.appearance.learn(self._feature_map, region.on(self._feature_map.view.window).mask)
        self.template.learn(region)

    def _revise(self, frame: Frame, motion: Vector) -> None:
        """After a start from a box, revises the appearance when motion has given a better first mask."""
        if self._revision:
            revision, first, collages = self._revision
            if (mask := revision.follow(frame, motion)) is not None:
                self.appearance.revise(first, mask, collages)
            if revision.done:
                self._revision = None

    def _window(self, extent: Box) -> Window:
        return Window.around(extent, _MARGIN * self.size + _LEAST_MARGIN, self._cells, _FINEST)
