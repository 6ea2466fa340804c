"""A target pasted onto other parts of its frame, so that one picture teaches it against many backgrounds."""

import cv2
import numpy as np

from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View


def collage(frame: Frame, view: View, region: Region, rng: np.random.Generator, gain: float = 1.0) -> View:
    """The region of a view, in so many times the light, over a random place of the frame.

    Where that place shows the target itself, and the pasted one does not cover it, cells are not valid.
    """
    window = view.window
    place = window.shifted(rng.random(2) * frame.shape[::-1] - region.centre)
    ground = frame.view(place)
    mask = region.on(window).mask & view.valid
    own = cv2.dilate(region.on(place).mask.view(np.uint8), None, iterations=2) > 0
    pixels = cv2.copyTo(view.amplified(gain).pixels, mask.view(np.uint8), ground.pixels)
    return View(window, pixels, mask | (ground.valid & ~own))
