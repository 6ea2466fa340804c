"""Part of a frame as DINOv2's tokens."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.dinov2 import PATCH, Dinov2

_SHORTEST_SIDE = 3  # tokens
_MARGIN = 0.3  # about a box, in its sizes


@dataclass(frozen=True, eq=False)
class Tokens:
    """`vectors` has a unit vector for each cell of `window`, row by row."""

    window: Window
    vectors: Array

    @classmethod
    def of(cls, network: Dinov2, frame: Frame, count: int, box: Box | None = None) -> "Tokens":
        """About so many tokens of a box and its surroundings, or else of the whole frame, which all targets share."""
        if box is None:
            known, key = frame.shared(_of_whole_frame), (network, count)
            return known.get(key) or known.setdefault(key, cls.of(network, frame, count, Box(0, 0, *frame.shape[::-1])))
        box = box.grown(round(_MARGIN * math.sqrt(box.area)) + 6).clipped(frame.shape)
        x, y, width, height = box if box.area else Box(0, 0, *frame.shape[::-1])
        step = max(math.sqrt(width * height / count), max(width, height) * _SHORTEST_SIDE / count)
        columns, rows = (max(round(side / step), _SHORTEST_SIDE) for side in (width, height))
        left, top = x + (width - 1 - step * (columns - 1)) / 2, y + (height - 1 - step * (rows - 1)) / 2
        window = Window(left, top, step, columns, rows)
        return cls(window, network.embed(frame.view(window.divided(PATCH)).bgr))

    def cover(self, region: Region) -> Array:
        """The share of each token that lies on a region."""
        mask = region.on(self.window.divided(PATCH // 2)).mask.astype(np.float32)
        return cv2.resize(mask, self.window.shape[::-1], interpolation=cv2.INTER_AREA).ravel()

    def spread(self, values: Array, parts: int = 4) -> tuple[Window, Field]:
        """A value for each token as a smooth field, with so many cells to a token's side."""
        field = values.reshape(self.window.shape).astype(np.float32)
        return self.window.divided(parts), cv2.resize(field, None, fx=parts, fy=parts, interpolation=cv2.INTER_CUBIC)


def _of_whole_frame(frame: Frame) -> dict[tuple[Dinov2, int], Tokens]:
    return {}
