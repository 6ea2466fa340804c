"""Where an object that is out of sight will be if it stands still, so that it is sought when that comes into view."""

import math

import numpy as np

from contour_tracker.arrays import Array, Shape, Vector
from contour_tracker.geometry.box import Box

_DRIFT = 0.1  # of the way that the background has moved: the error of a place that is known from the images alone
_MOST_DRIFT = 0.25  # of the image's longer side
_STRIDE = 0.5  # of the place's reach: how much further in it comes between two looks
_STRAGGLING = 0.5  # seconds after a look


class Expectation:
    """TF gives the place if there is TF. Otherwise the place moves with the image's background.

    Attributes:
        place: The pixel, in the image or beyond it. None if that is unknown, as after a cut.
        is_exact: Whether TF has given it, for an object that was seen to stand still.
        error: How many pixels it may be off.
        is_away: Whether it is too far beyond the image for any of the object to show.
        time_in_view: The seconds for which the object has been missing from it, since it was last away.
        entrance: Where to look on this frame, if the place is coming into view.
    """

    def __init__(self) -> None:
        self.place: Vector | None = None
        self.entrance: Box | None = None
        self.is_exact, self.is_away, self.error, self.time_in_view = False, False, 0.0, 0.0
        self._has_been_away = False
        self._next_look, self._since_look = math.inf, math.inf  # in pixels into the image, and in seconds

    @property
    def is_entering(self) -> bool:
        """Whether the place has just come into view. An object that has moved meanwhile may be a little behind it."""
        return self._since_look < _STRAGGLING

    def start(self, place: Vector) -> None:
        """Takes the place at which the object has just been seen."""
        self.error, self.time_in_view, self._has_been_away = 0.0, 0.0, False
        self._next_look = self._since_look = math.inf
        if not self.is_exact:
            self.place = place

    def advance(self, dt: float, shape: Shape, size: float, exact: Vector | None, camera: Array | None) -> None:
        """Moves on by a frame.

        Args:
            dt: The seconds since the last one.
            shape: The image's.
            size: The object's, in pixels.
            exact: The place by TF, if that is known.
            camera: The 2 x 3 motion of the background since the last frame, or None if that is unknown.
        """
        self.is_exact, self.entrance, self._since_look = exact is not None, None, self._since_look + dt
        if exact is not None or camera is None or self.place is None:
            self.place, self.error = exact, 0.0
        else:
            before, self.place = self.place, camera @ (*self.place, 1)
            self.error = min(self.error + _DRIFT * math.dist(before, self.place), _MOST_DRIFT * max(shape))
        if self.place is None:
            self.is_away = False
            return
        reach = size / 2 + self.error
        inside = min(*self.place, *(shape[::-1] - self.place))  # pixels from the border; negative beyond it
        self.is_away = not inside > -reach
        if self.is_away:
            self.time_in_view, self._has_been_away, self._next_look = 0.0, True, -math.inf
            return
        if not self._has_been_away or inside > self.error:
            self.time_in_view += dt
        self._next_look = min(self._next_look, inside + _STRIDE * reach)  # it may turn back before it is away
        if self._next_look < min(inside, 2 * reach):
            self._next_look, self._since_look = inside + _STRIDE * reach, 0.0
            x, y = np.clip(self.place, 0, shape[::-1]) - reach
            self.entrance = Box(*map(round, (x, y, 2 * reach + 1, 2 * reach + 1))).clipped(shape)
