"""How a whole image follows from the one before: whether the scene has cut, and how the camera has changed."""

import math
from functools import lru_cache

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Image, Vector
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.camera import similarity_between, small_picture

_WIDTH, _HEIGHT = 48, 32  # of a thumbnail, whatever the image's proportions
_SAMPLES = 2  # to a thumbnail's cell, along each axis
_REACH = 8  # cells: the longest camera motion between two thumbnails that is allowed for
_UNCHANGED = 2.0  # grey levels by which a cell may differ and still show the same
_CUT = 0.55  # similarity below which two frames show different scenes
_SAME_VIEW = 0.8  # similarity above which they show the same surfaces, so that their brightness can be compared
_UNMOVED = 0.93  # correlation above which they need no aligning
_LEAST_RESPONSE = 0.2  # of the phase correlation: below it, the image has no one motion
_LEAST_EXPLAINED = 0.1  # of the image: a motion that explains less is that of something in it, such as a hand
_TAPER = cv2.createHanningWindow((_SAMPLES * _WIDTH, _SAMPLES * _HEIGHT), cv2.CV_32F) ** 0.5
_USABLE = 8, 245  # grey levels: beyond them, a cell's brightness does not follow the exposure
_LEAST_CHANGE = 0.04  # of the log gain; trackers absorb less than this unaided
_MOST_GAIN = math.log(4.0)
_FADE = 30.0  # seconds in which a correction wears off, so that its errors cannot add up


class Continuity:
    """Follows a video's thumbnails.

    Attributes:
        cut: Whether the last frame showed another scene than the one before it.
        away: Whether the video has cut away from its scene, and has neither come back nor been told to `settle`.
        camera: The velocity of the background in the image, in pixels per second.
        camera_shift: The pixels by which the background has moved further than its earlier velocity would take it.
    """

    def __init__(self, frame: Frame) -> None:
        self.cut = self.away = False
        self.camera, self.camera_shift = np.zeros(2), np.zeros(2)
        # An old reference shows up slow changes of exposure. It serves until the view has moved on, and is kept through
        # a cut: nothing else tells how the exposure after a blackout relates to that before it.
        self._last = self._reference = frame.shared(_Thumbnail)
        self._log_gain, self._step, self._size = 0.0, (self._last, self._last), np.array(frame.shape[::-1])

    def follow(self, frame: Frame, dt: float) -> None:
        thumbnail = frame.shared(_Thumbnail)
        similarity, change = _compare(self._reference, thumbnail)
        moved_on = similarity < _SAME_VIEW
        if self._reference is not self._last and (moved_on or self.away):
            similarity, last_change = _compare(self._last, thumbnail)
            change = last_change if moved_on else change
        shift = _shift(self._last, thumbnail)
        self._step, self._size = (self._last, thumbnail), np.array(frame.shape[::-1])
        is_swing = np.abs(shift).max() > _REACH / _WIDTH  # too far for the thumbnails to have been aligned
        if similarity < _SAME_VIEW and not shift.any() and (matrix := self._measured_motion) is not None:
            is_swing, shift = True, matrix @ (*self._size / 2, 1) / self._size - 0.5  # it has also turned or zoomed
        elif similarity < _CUT and not is_swing:
            is_swing = self._measured_motion is not None
        self.cut, turbulent = bool(similarity < _CUT and not is_swing), similarity < _SAME_VIEW
        shift = shift * frame.shape[::-1] * (not self.cut)
        self.camera, self.camera_shift = shift / dt, shift - self.camera * dt
        self.away = moved_on and (self.away or self.cut)
        self._last = thumbnail
        self._log_gain *= math.exp(-dt / _FADE)
        if self.away:
            return
        if abs(change) > _LEAST_CHANGE and not (moved_on and turbulent):
            self._log_gain, self._reference = min(max(self._log_gain - change, -_MOST_GAIN), _MOST_GAIN), thumbnail
        elif moved_on:
            self._reference = thumbnail

    @property
    def motion(self) -> Array | None:
        """The 2 x 3 motion of the background onto the last frame, or None after a cut. It takes a millisecond."""
        if self.cut:
            return None
        matrix = self._measured_motion
        return np.column_stack([np.eye(2), _shift(*self._step) * self._size]) if matrix is None else matrix

    @property
    def _measured_motion(self) -> Array | None:
        matrix = _similarity(*self._step)
        return None if matrix is None else matrix * (1, 1, self._size.max())

    def settle(self) -> None:
        """Takes the present scene as the video's own."""
        if self.away:
            self.away, self._reference = False, self._last

    def corrected(self, frame: Frame) -> Frame:
        """The frame as it would look at the exposure that the video had before."""
        gain = round(math.exp(self._log_gain), 2)
        return frame if gain == 1 else frame.shared(_by_gain).setdefault(gain, _Amplified(frame.image, gain))


class _Amplified(Frame):
    """A frame whose views are multiplied by a gain. Amplifying the image itself would tie the cost to its size."""

    def __init__(self, image: Image, gain: float) -> None:
        super().__init__(image)
        self._gain = gain

    def view(self, window: Window) -> View:
        return super().view(window).amplified(self._gain)


def _by_gain(frame: Frame) -> dict[float, Frame]:
    """Where targets with the same gain find one amplified frame, and so share the work done on it."""
    return {}


class _Thumbnail:
    """A frame's brightness, and its detail: that less the broad shading, which unrelated scenes often share."""

    def __init__(self, frame: Frame) -> None:
        samples = cv2.resize(frame.image, (_SAMPLES * _WIDTH, _SAMPLES * _HEIGHT), interpolation=cv2.INTER_LINEAR)
        grey = samples if samples.ndim == 2 else cv2.cvtColor(samples, cv2.COLOR_BGR2GRAY)
        small = cv2.resize(grey.astype(np.float32), (_WIDTH, _HEIGHT), interpolation=cv2.INTER_AREA)
        self.brightness: Field = cv2.GaussianBlur(small, (3, 3), 0)
        self.detail: Field = self.brightness - cv2.blur(small, (13, 13))
        self.grey: Image = grey
        self.picture = small_picture(frame.image)
        self.texture: Field = (grey - np.float32(cv2.mean(grey)[0])) * _TAPER


def brightness(frame: Frame) -> Field:
    """A tiny picture of the whole frame, for `has_changed`."""
    return frame.shared(_Thumbnail).brightness


def has_changed(before: Field, frame: Frame) -> bool:
    """Whether anything but noise differs between a frame and the `brightness` of an earlier one."""
    return bool(cv2.norm(before, brightness(frame), cv2.NORM_INF) > 2 * _UNCHANGED)


@lru_cache(8)
def _shift(before: _Thumbnail, after: _Thumbnail) -> Vector:
    """How far most of the image has moved, in its own widths and heights, by phase correlation."""
    shift, response = cv2.phaseCorrelate(before.texture, after.texture)
    if not response > _LEAST_RESPONSE:
        return np.zeros(2)
    matrix, size = np.column_stack([np.eye(2), shift]), _TAPER.shape[::-1]
    moved = cv2.warpAffine(before.grey, matrix, size, borderMode=cv2.BORDER_REPLICATE)
    gains = cv2.absdiff(before.grey, after.grey).astype(np.int16) - cv2.absdiff(moved, after.grey)
    is_camera = np.mean(gains > _UNCHANGED) - np.mean(gains < -_UNCHANGED) > _LEAST_EXPLAINED
    return np.divide(shift, size) * is_camera


@lru_cache(8)
def _similarity(before: _Thumbnail, after: _Thumbnail) -> Array | None:
    if cv2.norm(before.brightness, after.brightness, cv2.NORM_INF) < _UNCHANGED:
        return np.eye(2, 3)
    size = np.array(after.picture.shape[::-1])
    return similarity_between(before.picture, after.picture, _shift(before, after) * size / size.max())


@lru_cache(8)  # most targets compare the same two
def _compare(before: _Thumbnail, after: _Thumbnail) -> tuple[float, float]:
    """Two thumbnails' similarity once they are aligned, and the logarithm of the gain from one to the other.

    That is the correlation of their detail or, since a bare table has none, the share of cells that show the same.
    """
    correlation, x, y = _correlation(before.detail, after.detail), 0, 0
    if correlation < _UNMOVED:
        middle = before.detail[_REACH:-_REACH, _REACH:-_REACH]
        dx, dy = (at - _REACH for at in cv2.minMaxLoc(cv2.matchTemplate(after.detail, middle, cv2.TM_CCOEFF_NORMED))[3])
        if (aligned := _correlation(_part(before.detail, -dx, -dy), _part(after.detail, dx, dy))) > correlation:
            correlation, x, y = aligned, dx, dy
    if correlation >= _SAME_VIEW:
        return correlation, _log_gain(_part(before.brightness, -x, -y), _part(after.brightness, x, y))
    change = _log_gain(before.brightness, after.brightness)
    unchanged = np.abs(after.brightness - math.exp(change) * before.brightness) < _UNCHANGED
    return max(correlation, float(unchanged.mean())), change


def _log_gain(old: Field, new: Field) -> float:
    old, new = old[::2, ::2], new[::2, ::2]  # neighbours are blurred together
    usable = (np.minimum(old, new) > _USABLE[0]) & (np.maximum(old, new) < _USABLE[1])
    ratios = np.sort(new[usable] / old[usable])
    if len(ratios) < old.size // 10:
        return 0.0
    # Exposure changes every cell the same way. If the quartiles disagree, something else has changed.
    low, median, high = (math.log(ratios[quarter * len(ratios) // 4]) for quarter in (1, 2, 3))
    return median if high - low < abs(median) else 0.0


def _part(field: Field, x: int, y: int) -> Field:
    """What stays of a field when `x` columns and `y` rows are cut from its start or, if negative, from its end."""
    return field[max(y, 0) : _HEIGHT + min(y, 0), max(x, 0) : _WIDTH + min(x, 0)]


def _correlation(first: Array, second: Array) -> float:
    a, b = ((field - cv2.mean(field)[0]).ravel() for field in (first, second))
    return float(a @ b) / (math.sqrt(float(a @ a) * float(b @ b)) + 1e-6)
