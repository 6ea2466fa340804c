"""The ellipse that has a shape's area moments."""

import math
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field
from contour_tracker.geometry.window import Window

Angles = TypeVar("Angles", float, Array)


class Ellipse(NamedTuple):
    """In image pixels. The axes are full lengths, and `theta` is the major one's angle, in (-pi/2, pi/2]."""

    x: float
    y: float
    theta: float
    major_axis: float
    minor_axis: float
    area: float


def axis_turn(angle: Angles) -> Angles:
    """The least turn that moves an axis as this angle does. An axis has no front, so that is at most a quarter."""
    return (angle + math.pi / 2) % math.pi - math.pi / 2


def moment_ellipse(weights: Field, window: Window) -> Ellipse:
    """The ellipse of a shape, given as the share of each cell that it covers. Its area is zero if there is no shape."""
    m = cv2.moments(weights)
    if m["m00"] <= 0:
        x, y = window.origin + window.step * (np.array([window.width, window.height]) - 1) / 2
        return Ellipse(float(x), float(y), 0.0, 0.0, 0.0, 0.0)
    cell = 1 / 12  # a cell's own variance
    xx, xy, yy = m["mu20"] / m["m00"] + cell, m["mu11"] / m["m00"], m["mu02"] / m["m00"] + cell
    mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    return Ellipse(
        x=window.x + window.step * m["m10"] / m["m00"],
        y=window.y + window.step * m["m01"] / m["m00"],
        theta=math.atan2(2 * xy, xx - yy) / 2,
        major_axis=4 * window.step * math.sqrt(mean + spread),
        minor_axis=4 * window.step * math.sqrt(max(mean - spread, 0)),
        area=window.step**2 * m["m00"],
    )
