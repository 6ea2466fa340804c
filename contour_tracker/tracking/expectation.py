"""Where an object that is out of sight will be if it stands still, so that it is sought when that comes into view."""

import math

import numpy as np

from contour_tracker.arrays import Array, Shape, Vector

_DRIFT = 0.1  # of the way that the background has moved: the error of a place that is known from the images alone
_MOST_DRIFT = 0.25  # of the image's longer side


class Expectation:
    """TF gives the place if there is TF. Otherwise the place moves with the image's background.

    Attributes:
        place: The pixel, in the image or beyond it. None if that is unknown, as after a cut.
        is_exact: Whether TF has given it, for an object that was seen to stand still.
        error: How many pixels it may be off.
        time_in_view: The seconds for which it has been in view, with the object missing, since it last came in.
    """

    def __init__(self) -> None:
        self.place: Vector | None = None
        self.is_exact, self.is_in_view, self.error, self.time_in_view = False, True, 0.0, 0.0
        self.has_returned = False

    def start(self, place: Vector) -> None:
        """Takes the place at which the object has just been seen."""
        self.error, self.time_in_view, self.has_returned = 0.0, 0.0, False
        if not self.is_exact:
            self.place = place

    def advance(self, dt: float, shape: Shape, size: float, exact: Vector | None, camera: Array | None) -> None:
        """Moves on by a frame.

        Args:
            dt: The seconds since the last one.
            shape: The image's.
            size: The object's, in pixels.
            exact: The place by TF, if that is known.
            camera: The 2 x 3 motion of the background since the last frame, or None after a cut.
        """
        self.is_exact = exact is not None
        if exact is not None or camera is None or self.place is None:
            self.place, self.error = exact, 0.0
        else:
            before, self.place = self.place, camera @ (*self.place, 1)
            self.error = min(self.error + _DRIFT * math.dist(before, self.place), _MOST_DRIFT * max(shape))
        if self.place is None or not np.isfinite(self.place).all():
            self.place, self.is_in_view, self.time_in_view = None, True, math.inf
            return
        beyond = max(*-self.place, *(self.place - shape[::-1]))  # pixels from the image; negative within it
        self.is_in_view = beyond < size / 2 + self.error
        self.has_returned |= not self.is_in_view
        self.time_in_view = self.time_in_view + dt if self.is_in_view else 0.0
