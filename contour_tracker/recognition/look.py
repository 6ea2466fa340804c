"""Part of a frame as the model's tokens."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.models.dinov2 import PATCH, Dinov2

_SHORTEST_SIDE = 3  # tokens


def model_view(frame: Frame, tokens: int, box: Box | None = None, margin: float = 0.3) -> View:
    """The pixels for about so many tokens: of the whole frame, or of a box and `margin` times its size about it."""
    whole = Box(0, 0, *frame.shape[::-1])
    box = box and box.grown(round(margin * math.sqrt(box.area)) + 6).intersection(whole)
    x, y, width, height = box if box and box.area else whole
    step = max(math.sqrt(width * height / tokens), max(width, height) * _SHORTEST_SIDE / tokens) / PATCH
    columns, rows = (PATCH * max(round(side / step / PATCH), _SHORTEST_SIDE) for side in (width, height))
    left, top = x + (width - 1 - step * (columns - 1)) / 2, y + (height - 1 - step * (rows - 1)) / 2
    return frame.view(Window(left, top, step, columns, rows))


@dataclass(frozen=True, eq=False)
class Look:
    """`tokens` has a unit vector for each cell of `window`, row by row."""

    window: Window
    tokens: Array

    @classmethod
    def of(cls, network: Dinov2, view: View) -> "Look":
        fine = view.window
        x, y = fine.to_image(np.full(2, (PATCH - 1) / 2))
        return cls(Window(x, y, fine.step * PATCH, fine.width // PATCH, fine.height // PATCH), network.embed(view.bgr))

    def cover(self, region: Region) -> Array:
        """The share of each token that lies on a region."""
        mask = region.on(self.window.divided(PATCH // 2)).mask.astype(np.float32)
        return cv2.resize(mask, self.window.shape[::-1], interpolation=cv2.INTER_AREA).ravel()

    def spread(self, values: Array, parts: int = 4) -> tuple[Window, Field]:
        """A value for each token as a smooth field, with so many cells to a token's side."""
        field = values.reshape(self.window.shape).astype(np.float32)
        return self.window.divided(parts), cv2.resize(field, None, fx=parts, fy=parts, interpolation=cv2.INTER_CUBIC)
