"""Signs that a camera is set up wrongly. Each check gives a warning, or else an empty string."""

import re
from typing import Any

import numpy as np

from contour_tracker.arrays import Array, Shape
from contour_tracker.geometry.transforms import frame_name

_OFF_CENTRE = 0.1  # of the image's side; a real lens's principal point is within a few hundredths of the middle
_SHORTEST_FOCAL = 0.1  # of the image's width: a pinhole with this focal length sees 157 degrees
_OBLONG = 1.25  # the ratio of the two focal lengths
_Z_UP = ("base_link", "base_footprint", "odom", "map")  # by REP 105
_LEVEL, _UPWARD = 0.2, 0.3  # sines of an axis's angle above the horizontal


def calibration_doubt(info: Any, shape: Shape) -> str:
    """Whether K cannot be for the size that the CameraInfo states, or else for the image's height and width."""
    (fx, _, cx), (_, fy, cy), _ = np.reshape(info.k, (3, 3))
    width, height = (info.width, info.height) if info.width and info.height else shape[::-1]
    if max(abs(cx / width - 0.5), abs(cy / height - 0.5)) > _OFF_CENTRE:
        fault = f"its principal point ({cx:.0f}, {cy:.0f}) is far from their middle"
    elif fx < _SHORTEST_FOCAL * width or not fy / _OBLONG < fx < fy * _OBLONG:
        fault = f"its focal lengths are {fx:.4g} and {fy:.4g} pixels"
    else:
        return ""
    remedy = "unless the image is cropped or stretched, calibrate the camera at this size"
    return f"CameraInfo does not seem to fit {width} x {height} images, since {fault}: {remedy}"


def frame_doubt(frame_id: str, target_frame: str, transform: Array) -> str:
    """Whether the image's frame seems to be the camera's body (x forward, z up) and not its optical frame.

    `transform` leads from it into `target_frame`, which tells only if that frame's z is known to point up.
    """
    if "optical" in (name := frame_name(frame_id)).lower():
        return ""
    if target_frame.rpartition("/")[2] in _Z_UP and target_frame != name:
        x, y, z = transform[2, :3]  # a level or tilted body has its y horizontal, and an optical frame its x
        is_body = abs(y) < _LEVEL and (z > _UPWARD or (abs(x) > _LEVEL and name.endswith("link")))
    else:
        is_body = name.rpartition("/")[2] in _Z_UP or bool(re.search(r"(^|[_/])link$", name))
    remedy = "have the driver stamp them with a frame whose z points forward, x right and y down"
    return (
        f"the images' frame {name} does not seem to be optical, so poses may point the wrong way: {remedy}"
        if is_body
        else ""
    )
