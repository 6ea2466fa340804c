"""Pictures of an object, from which any tracker and any recogniser can learn it again."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Image, Mask, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame

MOST_PROMPTED, MOST_GATHERED = 3, 3  # views that a running track keeps: of its prompts, and of later frames

_PIXELS = 640 * 480  # of a view, at most
_DETAIL = 120  # pixels: an object is not shrunk to a smaller size than this


class MaskedFrame(NamedTuple):
    """A frame, and where the object is on it."""

    frame: Frame
    region: Region


@dataclass(frozen=True, eq=False)
class ObjectView:
    """A small picture of an object in its surroundings.

    Attributes:
        image: 8-bit grey or BGR.
        mask: Where the object is in it. It is not empty.
        coverage: The share of the camera image's width and height that it shows.
        is_prompted: Whether a user or a detector marked the object in it, rather than the tracker.
    """

    image: Image
    mask: Mask
    coverage: float = 1.0
    is_prompted: bool = True

    @classmethod
    def of(cls, frame: Frame, region: Region, is_prompted: bool = True) -> "ObjectView":
        """The whole frame, shrunk if it is large. Where that would cost the object its detail, it is a part of it."""
        size, box = np.array(frame.shape[::-1]), region.box.clipped(frame.shape)
        whole = max(math.sqrt(size.prod() / _PIXELS), 1)  # the step at which the whole frame fits
        coverage = min(max(max(region.size / _DETAIL, 1) / whole, *(np.array(box[2:]) + 2) / size), 1)
        step = coverage * whole
        width, height = np.maximum(coverage * size // step, 1).astype(int).tolist()
        span = step * np.array([width, height])
        x, y = np.clip(np.add(box[:2], np.subtract(box[2:], span) / 2), 0, np.maximum(size - span, 0)).round()
        window = Window(x + (step - 1) / 2, y + (step - 1) / 2, step, width, height)
        part = frame.image[Box(int(x), int(y), *np.rint(span).astype(int)).slices]
        mask = region.on(window).mask | window.cells_at(region.centre[None]) & (region.size < 2 * step)
        return cls(cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA), mask, float(coverage), is_prompted)

    def on_frame(self, shape: Shape) -> MaskedFrame:
        """The view in the middle of an image of any shape, as large as its own camera would show it there."""
        scale = self.coverage * min(np.divide(shape, self.mask.shape))
        height, width = (
            max(min(round(scale * side), room), 1) for side, room in zip(self.mask.shape, shape, strict=True)
        )
        top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
        image = cv2.resize(self.image, (width, height), interpolation=method)
        borders = top, shape[0] - height - top, left, shape[1] - width - left
        image = cv2.copyMakeBorder(image, *borders, cv2.BORDER_CONSTANT, value=cv2.mean(self.image))
        own = Region.from_mask(self.mask)
        x, y = (own.window.origin + 0.5) * scale - 0.5 + (left, top)
        return MaskedFrame(Frame(image), Region(Window(x, y, scale, *own.mask.shape[::-1]), own.log_odds))


def with_view(views: tuple[ObjectView, ...], new: ObjectView) -> tuple[ObjectView, ...]:
    """Adds a view. Where there are too many of its kind, the second oldest of them goes, so the first always stays."""
    same = [view for view in views if view.is_prompted == new.is_prompted]
    is_full = len(same) >= (MOST_PROMPTED if new.is_prompted else MOST_GATHERED)
    return (*(view for view in views if not (is_full and view is same[1])), new)
