"""A region and its surroundings, described by colour and texture."""

from functools import cached_property

import cv2
import numpy as np

from contour_tracker.arrays import Array, Mask
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.appearance.features import Features
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.gradients import oriented_gradients
from contour_tracker.recognition.signature import signature

_CLOSE_UP_CELLS, _SIGNATURE_CELLS = 1600, 300
_LEAST_CORE, _FEWEST_CORE_CELLS = 0.35, 12  # the first is a share of the mask
_PATTERN_SIDE, _PATTERN_CELL = 30, 5  # samples
_BARE, _BLENDS = 0.6, 0.75  # likenesses of an empty place to its surroundings: as they were, and as they are
_UNDISTURBED = 8  # grey levels


class Scan:
    """A view with its features."""

    def __init__(self, view: View) -> None:
        self.view, self.window = view, view.window

    @cached_property
    def _features(self) -> Features:
        return Features(self.view)

    def at(self, cells: Array) -> Array:
        """N x (F + 1): the features of the cells with these flat indices, and a 1."""
        values = np.ones((len(cells), Features.COUNT + 1), np.float32)
        values[:, :-1] = self._features.at(cells)
        return values

    def cells_of(self, region: Region) -> Mask:
        """The region on this grid. One too thin to cover any cell here gets the cell nearest to its centre."""
        mask = region.on(self.window).mask.copy()
        if not mask.any():
            column, row = np.rint(self.window.from_image(region.centre)).clip(0, np.array(mask.shape[::-1]) - 1)
            mask[int(row), int(column)] = True
        return mask


class CloseUp(Scan):
    """A region and its surroundings, at a scale that follows the region's size."""

    def __init__(self, frame: Frame, region: Region, zoom: float = 1.0, gain: float = 1.0) -> None:
        view = frame.view(Window.around(region.box, 0.2 * region.size + 3, int(_CLOSE_UP_CELLS * zoom**2)))
        super().__init__(view if gain == 1 else view.amplified(gain))
        self.region = region

    @cached_property
    def mask(self) -> Mask:
        return self.cells_of(self.region)

    def is_vacated(self, frame: Frame) -> bool:
        """Whether its place shows background on a later frame, and not something that has come in front."""
        now = CloseUp(frame, self.region)
        inside, change = now.contents(), cv2.absdiff(now.view.grey, self.view.grey)[~self.mask]
        undisturbed = 2 * np.count_nonzero(change < _UNDISTURBED) > change.size
        return bool(inside @ self.surroundings() > _BARE or (undisturbed and inside @ now.surroundings() > _BLENDS))

    def description(self) -> tuple[Array, Array, Array]:
        return self.contents(), self.pattern(), self.surroundings()

    def contents(self) -> Array:
        """The signature of the region's surface, which is the same against any background."""
        return self._signature(_core(self.mask))

    def surroundings(self) -> Array:
        """The signature of what lies around the region."""
        return self._signature(_core(~self.mask & self.view.valid))

    def pattern(self) -> Array:
        """A unit vector of the edges in the region's box, whatever its size and its light."""
        x, y, width, height = Box.bounding(self.mask).grown(2).clipped(self.mask.shape)
        grey = cv2.resize(self.view.grey[y : y + height, x : x + width], (_PATTERN_SIDE,) * 2)
        edges = oriented_gradients(grey, _PATTERN_CELL).ravel()
        edges -= edges.mean()
        return edges / (np.linalg.norm(edges) + 1e-6)

    def _signature(self, mask: Mask) -> Array:
        cells = np.flatnonzero(mask)
        return signature(self.at(cells[:: len(cells) // _SIGNATURE_CELLS + 1]))


def _core(mask: Mask) -> Mask:
    """A mask less the cells whose features reach across its boundary, as far as that leaves enough of it."""
    cores = (cv2.erode(mask.view(np.uint8), None, iterations=depth).view(bool) for depth in (2, 1))
    enough = max(_LEAST_CORE * np.count_nonzero(mask), _FEWEST_CORE_CELLS)
    return next((core for core in cores if np.count_nonzero(core) >= enough), mask)
