"""One camera image, and the part of it that a tracker looks at."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import cv2
import numpy as np

from contour_tracker.arrays import Image, Mask, Shape
from contour_tracker.geometry.lattice import transfer
from contour_tracker.geometry.window import Window
from contour_tracker.threads import give_way

T = TypeVar("T")

_ROUNDING, _BLANK = 4, 24  # grey levels: between the channels of a grey pixel, and across an empty image
_SAMPLES = 64, 48


class Frame:
    """An image that every target shares, with the work that has been done on it. Its pixels never change."""

    def __init__(self, image: Image) -> None:
        self.image = image
        self.shape: Shape = (image.shape[0], image.shape[1])
        self._shared: dict[Callable[[Frame], Any], Any] = {}

    def view(self, window: Window) -> "View":
        give_way()
        return View(window, window.crop(self.image), window.on_image(self.shape))

    def shared(self, compute: Callable[["Frame"], T]) -> T:
        """The result of `compute(frame)`, worked out once however many targets ask for it."""
        if compute not in self._shared:
            self._shared.setdefault(compute, compute(self))  # threads that race all get the first result
        return self._shared[compute]

    def bare(self) -> "Frame":
        """The same frame without the work done on it, which takes memory."""
        bare = copy.copy(self)
        bare._shared = {}
        return bare

    @cached_property
    def is_colour(self) -> bool:
        """False for a grey image, also when it comes as three channels that are equal but for a codec's rounding."""
        return self.image.ndim == 3 and (_has_colour(self._samples) or _has_colour(self.image[::3, ::3]))

    @cached_property
    def is_grey_picture(self) -> bool:
        """Whether it shows something, and without colour. A blackout says nothing of the camera's mode."""
        return not self.is_colour and bool(np.ptp(self._samples) > _BLANK)

    @property
    def _samples(self) -> Image:
        return cv2.resize(self.image, _SAMPLES, interpolation=cv2.INTER_NEAREST)


def _has_colour(pixels: Image) -> bool:
    blue, green, red = cv2.split(np.ascontiguousarray(pixels))
    return bool(max(cv2.absdiff(blue, green).max(), cv2.absdiff(red, green).max()) > _ROUNDING)


class View:
    """A frame's pixels over a window. `valid` marks the cells that lie on the image."""

    def __init__(self, window: Window, pixels: Image, valid: Mask) -> None:
        self.window = window
        self.pixels = pixels
        self.valid = valid

    @cached_property
    def bgr(self) -> Image:
        return self.pixels if self.pixels.ndim == 3 else cv2.cvtColor(self.pixels, cv2.COLOR_GRAY2BGR)

    @cached_property
    def grey(self) -> Image:
        return self.pixels if self.pixels.ndim == 2 else cv2.cvtColor(self.pixels, cv2.COLOR_BGR2GRAY)

    @cached_property
    def lab(self) -> Image:
        return cv2.cvtColor(self.bgr, cv2.COLOR_BGR2Lab)

    def amplified(self, gain: float) -> "View":
        return View(self.window, cv2.convertScaleAbs(self.pixels, alpha=gain), self.valid)

    def on(self, window: Window) -> "View":
        """This view over another window. What it never saw is not valid there."""
        valid = transfer(self.valid.view(np.uint8), self.window, window, 0) > 0
        return View(window, transfer(self.pixels, self.window, window), valid)
