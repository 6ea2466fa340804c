"""Pictures of an object, from which any tracker and any recogniser can learn it again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Image, Mask, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame

MOST_PROMPTED, MOST_GATHERED = 3, 7  # views that a running track keeps: of its prompts, and of later frames

_FIRST_PIXELS, _FURTHER_PIXELS = 640 * 480, 320 * 240  # the most of a view: of the scene, and of one more side
_DETAIL = 120  # pixels: an object is not shrunk to a smaller size than this when a view is made
_LEGIBLE = 24  # the same, when it is put on another camera's frame
_KEPT = 0.8  # of a mask's area must survive its shrinking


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
        is_taught: Whether it is from a photo that a user has taught. Such a view never makes way for another.
        number: Its place among all the views that its track has had.
    """

    image: Image
    mask: Mask
    coverage: float = 1.0
    is_prompted: bool = True
    is_taught: bool = False
    number: int = 0

    @classmethod
    def of(cls, frame: Frame, region: Region, is_prompted: bool = True, is_further: bool = False) -> "ObjectView":
        """The whole frame, shrunk if it is large. Where that would cost the object its detail, it is a part of it.

        A view that only adds to others has fewer pixels. The tracker's own views all do.
        """
        size, box = np.array(frame.shape[::-1]), region.box.clipped(frame.shape)
        pixels = _FIRST_PIXELS if is_prompted and not is_further else _FURTHER_PIXELS
        whole = max(math.sqrt(size.prod() / pixels), 1)  # the step at which the whole frame fits
        coverage = min(max(max(region.size / _DETAIL, 1) / whole, *(np.array(box[2:]) + 2) / size), 1)
        span = np.clip(np.rint(coverage * size), 1, size).astype(int)
        corner = np.clip(np.add(box[:2], np.subtract(box[2:], span) // 2), 0, size - span)
        part, shrunk = Box(*corner.tolist(), *span.tolist()), np.maximum(size // whole, 1).astype(int).tolist()
        mask, (own, codes) = np.zeros(frame.shape, bool), region.enlarged(frame.shape)
        mask[own.slices] = codes >= 128
        if not mask[part.slices].any():  # it is smaller than a pixel
            mask[part.y + part.height // 2, part.x + part.width // 2] = True
        return cls(
            _resized(frame.image[part.slices], shrunk),
            _resized_mask(mask[part.slices], shrunk),
            float(coverage),
            is_prompted,
        )

    def is_same(self, other: "ObjectView") -> bool:
        return np.array_equal(self.image, other.image) and np.array_equal(self.mask, other.mask)

    def on_frame(self, shape: Shape) -> MaskedFrame:
        """The view on an image of any shape, as large as its own camera would show it there.

        An object that would be too small to learn is shown larger, as far as the view has detail and it has room.
        """
        own, size, box = np.array(self.mask.shape[::-1]), np.array(shape[::-1]), Box.bounding(self.mask)
        legible = min(_LEGIBLE / math.sqrt(np.count_nonzero(self.mask)), 1, *size / box[2:])
        scale = max(self.coverage * min(size / own), legible)
        scaled = np.maximum(np.rint(scale * own), 1).astype(int)
        centred = size / 2 - scale * np.add(box[:2], np.divide(box[2:], 2))  # puts the object in the middle
        left, top = np.where(scaled <= size, (size - scaled) // 2, np.rint(centred).clip(size - scaled, 0)).astype(int)
        place = Box(int(left), int(top), *scaled.tolist())
        shown = place.clipped(shape)
        part = Box(shown.x - place.x, shown.y - place.y, shown.width, shown.height)
        image, mask = np.empty((*shape, *self.image.shape[2:]), np.uint8), np.zeros(shape, bool)
        image[:] = self.image.mean(axis=(0, 1)).round()
        image[shown.slices] = _resized(self.image, place[2:])[part.slices]
        mask[shown.slices] = _resized_mask(self.mask, place[2:])[part.slices]
        return MaskedFrame(Frame(image), Region.from_mask(mask))


def with_view(views: tuple[ObjectView, ...], new: ObjectView) -> tuple[ObjectView, ...]:
    """Adds a view. Where there are too many of its kind, one goes, but never the first or the newest.

    Each view showed something new when it came, so those that stay are spread evenly over all that there have been.
    """
    views = (*views, replace(new, number=max((view.number for view in views), default=0) + 1))
    same = [view for view in views if view.is_prompted == new.is_prompted and not view.is_taught]
    if len(same) <= (MOST_PROMPTED if new.is_prompted else MOST_GATHERED):
        return views
    spare = same[min(range(1, len(same) - 1), key=lambda i: same[i + 1].number - same[i - 1].number)]
    return tuple(view for view in views if view is not spare)


def _resized(image: Image, size: Sequence[int]) -> Image:
    """A copy of this width and height."""
    method = cv2.INTER_AREA if size[0] < image.shape[1] else cv2.INTER_LINEAR
    return cv2.resize(image, (size[0], size[1]), interpolation=method)


def _resized_mask(mask: Mask, size: Sequence[int]) -> Mask:
    """An object that is thinner than the new pixels keeps all that it touches, so that it does not fall apart."""
    shares = _resized(mask * np.uint8(255), size)
    is_thin = 255 * np.count_nonzero(shares > 127) < _KEPT * shares.sum()
    if not shares.any():
        rows, columns = np.nonzero(mask)
        shares[rows * size[1] // mask.shape[0], columns * size[0] // mask.shape[1]] = 255
    return shares > (0 if is_thin else 127)
