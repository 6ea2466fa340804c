"""How the camera's motion has moved the whole image, and whether it has moved an object too."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Vector
from contour_tracker.measurement.frame import Frame, View

_SIDE = 160  # pixels along the longer side of a small picture
_CORNERS, _FEWEST = 60, 10  # that are followed, and that must agree on a motion
_AGREEING = 1 / 3  # the share of the corners that must agree
_TOLERANCE = 1.0  # pixels of a small picture
_SLIGHT = 0.1  # of an object's picture: trackers absorb a smaller shift unaided


def small_picture(image: Image) -> Image:
    scale = _SIDE / max(image.shape[:2])
    width, height = (max(round(scale * side), 1) for side in image.shape[1::-1])
    samples = cv2.resize(image, (2 * width, 2 * height))  # two to a pixel, whatever the image's size
    grey = samples if samples.ndim == 2 else cv2.cvtColor(samples, cv2.COLOR_BGR2GRAY)
    return cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)


def similarity_between(before: Image, after: Image, guess: Vector) -> Array | None:
    """The 2 x 3 shift, turn and zoom from one small picture to another. None if no one motion relates them.

    The shift, and the `guess` at it, are in units of the pictures' longer side.
    """
    corners = cv2.goodFeaturesToTrack(before, _CORNERS, qualityLevel=0.01, minDistance=_SIDE / 20)
    if corners is None or len(corners) < _FEWEST or before.shape != after.shape:
        return None
    start, flags = (corners + _SIDE * guess).astype(np.float32), cv2.OPTFLOW_USE_INITIAL_FLOW
    moved, found, _ = cv2.calcOpticalFlowPyrLK(before, after, corners, start, winSize=(11, 11), flags=flags)
    found = found.ravel() > 0
    if found.sum() < _FEWEST:
        return None
    matrix, agree = cv2.estimateAffinePartial2D(corners[found], moved[found], ransacReprojThreshold=_TOLERANCE)
    if matrix is None or agree.sum() < max(_FEWEST, _AGREEING * found.sum()):
        return None
    return matrix / (1, 1, _SIDE)


def shift_if_felt(picture: View, frame: Frame, step: Vector, shift: Vector) -> Vector:
    """A sudden `shift` of the camera, if it has moved an object too, and else zeros. One in a gripper stays put.

    The object's `picture` is compared with the next frame one `step` on, and one step and the shift on.
    """
    window = picture.window
    if np.hypot(*shift) < _SLIGHT * window.step * min(window.shape):
        return np.zeros(2)
    steady, shifted = (
        cv2.norm(frame.view(window.shifted(s)).grey, picture.grey, cv2.NORM_L1) for s in (step, step + shift)
    )
    return shift if shifted < steady else np.zeros(2)
