"""Where a segmentation and the optical flow say that the spline has gone, before it is fitted to the edges."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Points
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.splines import fit_spline
from contour_tracker.measurement.motion.background import affine_motion

_RIM = 2  # cells along the boundary, in which the flow is partly the background's
_DENSE = 6  # samples of an outline for each model point


def signed_area(curve: Points) -> float:
    """Negative for a curve that runs as an outer `Contour` does."""
    return cv2.contourArea(curve.astype(np.float32), True)


def outline(region: Region) -> Points:
    """The outer contour of the largest piece."""
    return min((contour.points for contour in region.contours()), key=signed_area)


def fitted(region: Region, model: Points, controls: int) -> Points:
    """The control points of a spline along a region's outline, numbered so that its points lie near the model's."""
    curve = outline(region)
    samples, own = (points @ np.array([1, 1j]) for points in (resample(curve, len(model)), model))
    agreement = np.fft.ifft(np.fft.fft(samples - samples.mean()) * np.fft.fft(own).conj()).real
    return fit_spline(np.roll(resample(curve, _DENSE * len(model)), -_DENSE * agreement.argmax(), axis=0), controls)


def moved_rigidly(points: Points, region: Region, origins: Field) -> Array | None:
    """Points of an earlier frame, under the affine map that most of a region has followed since, if there is one.

    `origins` holds each cell's position on that frame.
    """
    window = region.window
    inner = cv2.erode(region.mask.view(np.uint8), None, iterations=_RIM) > 0
    back = affine_motion(window.from_image(origins).astype(np.float32) - window.grid(), inner)
    if back is None or np.linalg.det(back[:, :2]) <= 0:
        return None
    return window.to_image(np.linalg.solve(back[:, :2], (window.from_image(points) - back[:, 2]).T).T)
