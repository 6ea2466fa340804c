"""Depth images, and the depth of a target in one."""

from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Points, Shape
from contour_tracker.errors import InputError
from contour_tracker.geometry.fields import signed_distance
from contour_tracker.measurement.papers.noise import MEDIAN_TO_SIGMA
from contour_tracker.spatial.camera import Camera, same_proportions
from contour_tracker.trackers.estimate import Estimate

_FARTHEST = 1e6  # metres
_CELLS = 600  # about so many of the mask's pixels are sampled
_FEWEST_SAMPLES = 3
_INLIER_SIGMAS = 3
_MEDIAN_ERROR = 1.25  # the standard error of a median, over that of a mean
_SENSOR_ERROR = 0.01  # of the depth: a camera's own error, which averaging does not remove
_SPARSE = 0.25  # of the mask
_STRIPS = 8  # across the mask, of which sparse depth must be in most
_RELIEF = 0.1  # of the depth: the most that samples of one surface usually differ from their median
_BACKGROUND = 0.25  # of the surroundings: a target stands out if less than this is as near as it is


class Sounding(NamedTuple):
    """A target's depth in metres, with its standard deviation.

    Attributes:
        points: N x 3, the samples that agree with it, in the optical frame.
        is_plain: Whether it fills much of the mask, and is nearer than the surroundings.
    """

    z: float
    sigma: float
    points: Array
    is_plain: bool


def metres(depth: Array) -> Array:
    """Float32, and 0 where there is none, from uint16 millimetres or float metres (REP 118)."""
    if depth.ndim > 2 or not (depth.dtype == np.uint16 or depth.dtype.kind == "f"):
        raise InputError("the depth image must be 16UC1 millimetres or 32FC1 metres: remap depth to such a topic")
    if depth.dtype == np.uint16:
        return depth * np.float32(0.001)
    return np.where((depth > 0) & (depth < _FARTHEST), depth, 0).astype(np.float32)


def check_depth(depth: Array, image_shape: tuple[int, ...]) -> None:
    """Depth must be aligned with the image, at any resolution."""
    metres(depth[:1, :1])
    if not same_proportions(depth.shape, image_shape):
        sizes = f"{depth.shape[1]} x {depth.shape[0]} and the image {image_shape[1]} x {image_shape[0]}"
        raise InputError(f"the depth image is {sizes}: use depth that is aligned with the image")


def under(depth: Array, pixels: Array, image_shape: Shape) -> Array:
    """The aligned depth at pixels of the image, whose last dimension is (x, y)."""
    cells = ((pixels + 0.5) * np.divide(depth.shape, image_shape)[::-1]).astype(int)
    return depth[cells[..., 1], cells[..., 0]]


def sound(estimate: Estimate, camera: Camera, depth: Array) -> Sounding:
    """The median depth over the mask. Raises `InputError` if what is there cannot be trusted to be the target's.

    A camera gives no depth on an object that is too near, dark, shiny or clear. What is left in the mask is then a few
    specks of noise, or the background along its edge.
    """
    step = max(int(np.sqrt(estimate.pose.area / _CELLS)), 1)
    area = estimate.roi.grown(3 * step).clipped(estimate.image_shape)
    pixels = np.mgrid[area.x : area.x + area.width : step, area.y : area.y + area.height : step].T
    mask, z = estimate.mask[area.slices][::step, ::step], metres(under(depth, pixels, estimate.image_shape))
    valid = mask & (z > 0)
    if valid.sum() < _FEWEST_SAMPLES:
        raise InputError("its mask has no depth, as when an object is too near, too far, shiny or clear")

    inliers = valid
    for _ in range(2):  # background in the mask pulls the first median toward itself
        median = float(np.median(z[inliers]))
        spread = MEDIAN_TO_SIGMA * float(np.median(np.abs(z[inliers] - median)))
        inliers = valid & (np.abs(z - median) <= _INLIER_SIGMAS * spread + _SENSOR_ERROR * median)

    inside = signed_distance(np.pad(mask, 1))[1:-1, 1:-1]
    around, margin = z[(inside < -1) & (z > 0)], _SENSOR_ERROR * median + spread
    stands_out = bool(around.size) and np.mean(around <= median + margin) < _BACKGROUND
    is_behind = bool(around.size) and np.mean(around >= median - margin) < _BACKGROUND

    reach = min(estimate.pose.major_axis / camera.matrix[0, 0] / 2, _RELIEF) + _INLIER_SIGMAS * _SENSOR_ERROR
    near = valid & (np.abs(z - median) <= reach * median)
    is_sparse, agreeing = valid.sum() < _SPARSE * mask.sum(), near.sum() / valid.sum()
    if is_sparse and (is_behind or agreeing < 2 / 3 or not _is_spread(pixels[near], pixels[mask])):
        raise InputError("its mask has only specks of depth, as when an object is too near, shiny or clear")
    if not stands_out and inliers[inside >= inside.max() / 2].mean() < inliers[mask].mean() / 4:
        raise InputError("its mask has only the background's depth, as when an object is too near, shiny or clear")

    # Samples that scatter so widely may not be of one surface, and do not average out.
    scatter = spread if agreeing < 1 / 2 else _MEDIAN_ERROR * spread / np.sqrt(inliers.sum())
    sigma = float(np.hypot(scatter, _SENSOR_ERROR * median))
    return Sounding(
        median, sigma, camera.points(camera.rays(pixels[inliers]), z[inliers]), bool(stands_out and not is_sparse)
    )


def _is_spread(some: Points, every: Points) -> bool:
    """Whether some of the mask's pixels run across it, as a lidar's do and a speck's do not."""
    strips = (some - every.min(axis=0)) * _STRIPS // (np.ptp(every, axis=0) + 1)
    return max(len(set(column)) for column in strips.T) > _STRIPS / 2
