"""Whether a sudden change in the camera's motion has moved a target too. One that the robot holds stays put."""

import cv2
import numpy as np

from contour_tracker.arrays import Vector
from contour_tracker.measurement.frame import Frame, View

_SLIGHT = 0.1  # of the picture's side: trackers absorb a smaller jolt unaided


def felt_jolt(picture: View, frame: Frame, step: Vector, jolt: Vector) -> Vector:
    """The camera's `jolt`, if the pictured target is more likely there on the next frame than one `step` on."""
    window = picture.window
    if np.hypot(*jolt) < _SLIGHT * window.step * min(window.shape):
        return np.zeros(2)
    steady, jolted = (
        cv2.norm(frame.view(window.shifted(s)).grey, picture.grey, cv2.NORM_L1) for s in (step, step + jolt)
    )
    return jolt if jolted < steady else np.zeros(2)
