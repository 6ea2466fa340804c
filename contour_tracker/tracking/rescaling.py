"""Converts a result to another image size or another pace, for cameras that change their resolution or rate."""

import math
from dataclasses import replace

import cv2
import numpy as np

from contour_tracker.arrays import Points, Shape, Vector
from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.course import Course
from contour_tracker.geometry.moments import axis_turn
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.estimate import Estimate
from contour_tracker.trackers.pose import Pose


def rescale_estimate(estimate: Estimate, shape: Shape) -> Estimate:
    if shape == estimate.image_shape:
        return estimate
    scale, belief = _ratio(estimate.image_shape, shape), None
    if (region := estimate._region) is not None:
        mean = math.sqrt(scale.prod())
        curves = [
            Contour(_move(c.points, scale), c.hole, None if c.sigma is None else mean * c.sigma)
            for c in estimate.contours
        ]
        belief = Belief(
            rescale_region(region, estimate.image_shape, shape),
            curves=curves,
            age=estimate._belief.age if estimate._belief else 0,
        )
    return Estimate(estimate.state, estimate.confidence, _rescale_pose(estimate.pose, scale), shape, belief)


def retimed(estimate: Estimate, rate: float) -> Estimate:
    """The estimate with its velocities multiplied by a rate."""
    pose = estimate.pose
    return replace(estimate, pose=replace(pose, vx=pose.vx * rate, vy=pose.vy * rate, omega=pose.omega * rate))


def rescale_region(region: Region, old: Shape, new: Shape) -> Region:
    if old == new:
        return region
    scale, window = _ratio(old, new), region.window
    stretch = scale / math.sqrt(scale.prod())  # cells stay square, so a change of proportions resamples them
    width, height = np.ceil(stretch * (window.width, window.height)).astype(int).tolist()
    matrix = np.column_stack([np.diag(stretch), (0, 0)])
    log_odds = cv2.warpAffine(region.log_odds, matrix, (width, height), borderMode=cv2.BORDER_REPLICATE)
    x, y = _move(window.origin, scale)
    return Region(Window(x, y, window.step * math.sqrt(scale.prod()), width, height), log_odds)


def rescale_course(course: Course, old: Shape, new: Shape) -> Course:
    return Course(rescale_region(course.region, old, new), course.velocity * _ratio(old, new), course.age)


def _ratio(old: Shape, new: Shape) -> Vector:
    return np.array([new[1] / old[1], new[0] / old[0]])


def _move(points: Points, scale: Vector) -> Points:
    return (points + 0.5) * scale - 0.5


def _rescale_pose(pose: Pose, scale: Vector) -> Pose:
    cos, sin = math.cos(pose.theta), math.sin(pose.theta)
    axes = scale[:, None] * np.array([[cos, -sin], [sin, cos]]) * (pose.major_axis, pose.minor_axis)
    directions, (major, minor), _ = np.linalg.svd(axes)
    turn = axis_turn(math.atan2(directions[1, 0], directions[0, 0]) - pose.theta)
    x, y = _move(np.array([pose.x, pose.y]), scale).tolist()
    vx, vy = (scale * (pose.vx, pose.vy)).tolist()
    units = np.append(scale, 1)
    return replace(
        pose,
        x=x,
        y=y,
        theta=pose.theta + turn,
        major_axis=float(major),
        minor_axis=float(minor),
        area=pose.area * float(scale.prod()),
        vx=vx,
        vy=vy,
        covariance=pose.covariance * np.outer(units, units),
    )
