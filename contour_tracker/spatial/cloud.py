"""A target's points in a depth image."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Mask
from contour_tracker.measurement.papers.noise import MEDIAN_TO_SIGMA
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import metres
from contour_tracker.spatial.registration import scaled_box
from contour_tracker.trackers.estimate import Estimate, State

_EDGE, _THINNEST_EDGE = 0.25, 3.0  # the edge's width: a share of the mask's greatest inner radius, or so many pixels
_STEEPEST = 2.0  # a surface recedes by at most this, for each step across the view
_NOISE = 0.01  # of the depth
_SIGMAS = 3
_ENOUGH = 2500  # points, for `some_points`


def surface_points(estimate: Estimate, camera: Camera, depth: Array) -> Array:
    """N x 3 float32, in the optical frame: the aligned depth under the mask, less the strays.

    Along its edge, a mask catches background, and a depth camera makes up points between the two. So a point there
    must carry on the surface farther in, and no point may lie farther from the rest than the target is long.
    """
    if estimate.state != State.TRACKING or not estimate.roi.area:  # when hidden, the depth may be the occluder's
        return np.zeros((0, 3), np.float32)
    shape, grid = (depth.shape[0], depth.shape[1]), camera.scaled(estimate.image_shape, depth.shape[:2])
    part = scaled_box(estimate.roi, estimate.image_shape, shape).slices
    rows, columns = (
        ((np.arange(cells.start, cells.stop) + 0.5) * old / new).astype(int)
        for cells, old, new in zip(part, estimate.image_shape, shape, strict=True)
    )
    mask, z = estimate.mask[np.ix_(rows, columns)], metres(depth[part])

    inside = cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    core = (z > 0) & (inside > min(max(_EDGE * inside.max(), _THINNEST_EDGE), inside.max() / 2))
    if not core.any():
        return np.zeros((0, 3), np.float32)
    median = np.median(z[core])
    length = median * estimate.pose.major_axis / camera.matrix[0, 0]
    spread = MEDIAN_TO_SIGMA * np.median(np.abs(z[core] - median))
    near = (z > 0) & (np.abs(z - median) <= max(length, _SIGMAS * spread))
    kept = mask & near & _carries_on(z, core & near, grid.matrix[0, 0])
    return grid.points(grid.ray_grid(shape)[part][kept], z[kept]).astype(np.float32)


def some_points(estimate: Estimate, camera: Camera, depth: Array) -> Array:
    """Like `surface_points`, from every second or fourth row and column if the target is large."""
    count = estimate.pose.area * depth.size / np.prod(estimate.image_shape)
    step = next((step for step in (4, 2) if count >= _ENOUGH * step**2), 1)
    return surface_points(estimate, camera, depth[step // 2 :: step, step // 2 :: step])


def _carries_on(z: Array, core: Mask, focal: float) -> Mask:
    """Where the depth is within reach of that of the nearest pixel of the core."""
    away, nearest = cv2.distanceTransformWithLabels(np.uint8(~core), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)
    inner = z[core][nearest - 1]  # the labels count the core's pixels, row by row
    return np.abs(z - inner) <= inner * (_STEEPEST * away / focal + _NOISE)
