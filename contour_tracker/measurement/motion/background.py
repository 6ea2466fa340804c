"""Evidence from motion: the background moves with the camera, and the target does not."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Image, Mask
from contour_tracker.geometry.lattice import transfer
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.colour import colour_distance
from contour_tracker.measurement.frame import View

_POINTS = 120  # flow vectors that the camera's motion is fitted to
_INLIER = 0.7  # cells
_CLEARANCE = 2, 3  # cells about the last and the propagated target that may be neither side's
_KNOWN = 242  # of 255: a remembered cell that is less opaque is mixed with unknown ones
_BINS, _FEWEST_CELLS = 24, 20  # of each cue's two histograms
_CHANGE_SPAN, _PARALLAX_SPAN = (-3.6, 2.4), (-2.4, 2.4)  # the logarithms that those bins cover
# Limits in log-odds. They are lopsided because the background near a moving target changes too, by its shadow.
_CHANGE_LIMITS, _PARALLAX_LIMITS = (-2.5, 1.2), (-2.5, 0.8)
_PARALLAX = 1.3  # its weight: a leak cannot hide from it, as one can from a memory that never saw behind it
_ROUNDING, _NOISE = 0.03, 0.1  # the colour distances that these alone put between two views of one point

# Smooths a histogram, and pads it to the 256 entries that a look-up table needs.
_SMOOTHED = np.pad(cv2.GaussianBlur(np.eye(_BINS), (1, 7), 1).T, ((0, 0), (0, 256 - _BINS)))

Range = tuple[float, float]


class Background:
    """Remembers the background, also where the target now hides it, and keeps it in step with the camera."""

    def __init__(self) -> None:
        self._memory: tuple[Array, Window] | None = None  # Lab, and an alpha channel that says where it is known

    def log_odds(self, before: View, view: View, flow: Field, last: Mask, propagated: Mask) -> Field:
        """Takes in the previous frame, and weighs two cues on this one.

        *Change* is how far a cell is from the remembered background. *Parallax* is whether the camera's motion or the
        target's explains it better. Each is weighed by how well it tells the expected target from the rest on this very
        frame, so neither says anything about a target that stands still.

        Args:
            before: The previous frame, over a window that has moved with the target to become `view`'s.
            view: This frame.
            flow: From `view` to `before`.
            last: The target on `before`.
            propagated: That mask moved along the flow.
        """
        seen, outside = (_clear_of(mask, cells) for mask, cells in zip((last, propagated), _CLEARANCE, strict=True))
        inside, outside = propagated & view.valid, outside & view.valid
        camera = affine_motion(flow, outside & ~last)
        if camera is None:
            self._memory = None
            return np.zeros(view.window.shape, np.float32)

        behind = _warp(self._remembered(before, seen & before.valid), camera, cv2.BORDER_CONSTANT)
        known = behind[..., 3] > _KNOWN
        behind.view(np.uint32)[..., 0] *= known
        self._memory = behind, view.window
        change = np.log(_mismatch(cv2.cvtColor(behind, cv2.COLOR_BGRA2BGR), view) + _ROUNDING)
        log_odds = _log_ratio(change, _CHANGE_SPAN, inside & known, outside & known, _CHANGE_LIMITS) * known
        return log_odds + _PARALLAX * parallax(view, before, camera, inside, outside, _PARALLAX_LIMITS)

    def _remembered(self, before: View, background: Mask) -> Array:
        fresh = cv2.cvtColor(before.lab, cv2.COLOR_BGR2BGRA)
        older = np.zeros_like(fresh) if self._memory is None else transfer(*self._memory, before.window, 0)
        return cv2.copyTo(fresh, background.view(np.uint8), older)


def affine_motion(flow: Field, mask: Mask) -> Array | None:
    """2 x 3: the affine map that most of the flow on a mask follows. None if the mask is too small."""
    cells = np.flatnonzero(mask)
    if len(cells) < _POINTS:
        return None
    rows, columns = np.divmod(cells[:: len(cells) // _POINTS], mask.shape[1])
    points = np.column_stack([columns, rows]).astype(np.float32)
    return cv2.estimateAffine2D(points, points + flow[rows, columns], ransacReprojThreshold=_INLIER, maxIters=40)[0]


def parallax(view: View, other: View, camera: Array, inside: Mask, outside: Mask, limits: Range) -> Field:
    """Log-odds over `view`, from whether the camera's motion or the target's better explains each cell.

    `other` is another frame, over a window that has moved with the target, and `camera` leads to it from `view`.
    """
    with_camera = _mismatch(_warp(other.lab, camera, cv2.BORDER_REPLICATE), view)
    with_target = _mismatch(other.lab, view)
    cue = np.log((with_camera + _NOISE) / (with_target + _NOISE))
    return _log_ratio(cue, _PARALLAX_SPAN, inside, outside, limits)


def _clear_of(mask: Mask, cells: int) -> Mask:
    return cv2.dilate(mask.view(np.uint8), None, iterations=cells) == 0


def _warp(image: Image, camera: Array, border: int) -> Image:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, camera, image.shape[1::-1], flags=flags, borderMode=border)


def _mismatch(lab: Image, view: View) -> Field:
    return cv2.blur(colour_distance(lab, view.lab), (3, 3))


def _log_ratio(cue: Field, span: Range, inside: Mask, outside: Mask, limits: Range) -> Field:
    """The log likelihood ratio of a cue at each cell, from its histograms over this span on either side."""
    gain = _BINS / (span[1] - span[0])
    bins = cv2.min(cv2.addWeighted(cue, gain, cue, 0, -gain * span[0] - 0.5, dtype=cv2.CV_8U), _BINS - 1)
    counts = [cv2.calcHist([bins], [0], side.view(np.uint8), [_BINS], [0, _BINS]).ravel() for side in (inside, outside)]
    totals = [[np.count_nonzero(inside)], [np.count_nonzero(outside)]]
    if min(totals)[0] < _FEWEST_CELLS:
        return np.zeros_like(cue)
    on, off = np.dot(counts, _SMOOTHED) / totals + 0.02 / _BINS
    return cv2.LUT(bins, np.log(on / off).clip(*limits).astype(np.float32))
