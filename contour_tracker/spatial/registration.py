"""Brings a depth image into the view of the camera whose images are tracked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Shape
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.transforms import frame_name, moved
from contour_tracker.spatial.camera import Camera, same_proportions
from contour_tracker.spatial.depth import check_depth, metres

_NEAR, _FAR = 0.05, 1000.0  # metres: the depths between which a point may land on a target
_SAME_VIEW = 0.005  # of the focal length: intrinsics that differ by less are one camera's
_IMPLAUSIBLE = 100.0  # metres; a scene that is mostly farther is more likely to be in millimetres
_SAMPLES = 32  # along each side, to judge that

Lookup = Callable[[str, str], Array]  # the 4 x 4 transform into a frame from another, or else InputError


class DepthImage(NamedTuple):
    """Depth as it came, with its own CameraInfo if there is one. `rectified` says whether P applies, or K and D."""

    pixels: Array
    frame_id: str
    info: Any = None
    rectified: bool = False
    why_no_info: str = ""


def aligned_depth(
    depth: DepthImage, shape: Shape, boxes: list[Box], camera: Camera, frame_id: str, lookup: Lookup
) -> tuple[Array, str]:
    """Depth that is aligned with an image of this shape, at least within the boxes, and a warning, if one is due.

    `camera` and `frame_id` are the image's. Depth that is known to be of no use raises `InputError`.
    """
    source, target = frame_name(depth.frame_id), frame_name(frame_id)
    doubt, elsewhere = _doubt_of_units(depth.pixels), bool(source and target and source != target)
    own = _own_camera(depth)
    same_view = own is None or _same_view(own, depth.pixels.shape[:2], camera, shape)
    remedy = "use depth that is aligned with the image, or publish its own CameraInfo and the TF between the two"
    if own and (elsewhere or not same_view):
        try:
            transform = lookup(target, source) if elsewhere else np.eye(4)
        except InputError as error:
            if not same_view:
                raise InputError(f"it is not aligned with the image, and {error}: {remedy}") from None
        else:
            return register(depth.pixels, own, transform, camera, shape, boxes), doubt
    check_depth(depth.pixels, shape)
    if elsewhere:
        frames = f"it is in the frame {source} and the image in {target}"
        doubt = doubt or f"{', '.join(filter(None, [frames, depth.why_no_info]))}, so poses may be wrong: {remedy}"
    return depth.pixels, doubt


def register(depth: Array, own: Camera, transform: Array, camera: Camera, shape: Shape, boxes: list[Box]) -> Array:
    """The depth in metres that `camera` would measure in these boxes of its image, and 0 elsewhere.

    `own` is the depth's camera, and `transform` leads from its frame into the other's. The result has the image's
    proportions, and pixels no finer than the depth's, so that a surface has no gaps.
    """
    scale = min(own.matrix[0, 0] / camera.matrix[0, 0], own.matrix[1, 1] / camera.matrix[1, 1], 1.0)
    size = (max(int(shape[0] * scale), 1), max(int(shape[1] * scale), 1))
    registered, grid = np.zeros(size, np.float32), camera.scaled(shape, size)
    for box in boxes:
        if box.area:
            part = scaled_box(box, shape, size).slices
            registered[part] = _depth_along(grid.ray_grid(size)[part], grid.matrix[0, 0], depth, own, transform)
    return registered


def scaled_box(box: Box, old: Shape, new: Shape) -> Box:
    """The pixels that a box touches, once its image has another size."""
    left, top = box.x * new[1] // old[1], box.y * new[0] // old[0]
    right, bottom = -(-(box.x + box.width) * new[1] // old[1]), -(-(box.y + box.height) * new[0] // old[0])
    return Box(left, top, right - left, bottom - top)


def _depth_along(rays: Array, focal: float, depth: Array, own: Camera, transform: Array) -> Array:
    """Draws the points into a z-buffer on the plane z = 1, and reads that where the H x W x 2 rays meet it."""
    low, high = rays.min(axis=(0, 1)), rays.max(axis=(0, 1))
    own_rays = own.ray_grid(depth.shape[:2])
    part = _seen_within(own_rays, low - 1 / focal, high + 1 / focal, np.linalg.inv(transform)).slices
    z = metres(depth[part])
    points = moved(own.points(own_rays[part][z > 0], z[z > 0]), transform)
    points = points[points[:, 2] > _NEAR]

    width, height = np.minimum(np.rint((high - low) * focal), 4 * max(rays.shape)).astype(int) + 1
    x, y = np.rint((points[:, :2] / points[:, 2:] - low) * focal).T
    inside = np.flatnonzero((x >= 0) & (x < width) & (y >= 0) & (y < height))
    nearest_last = inside[np.argsort(-points[inside, 2])]
    buffer = np.zeros((height + 1, width + 1), np.float32)  # the last row and column stay empty, for wild rays
    buffer[y[nearest_last].astype(int), x[nearest_last].astype(int)] = points[nearest_last, 2]
    cells = np.minimum(np.rint((rays - low) * focal), (width, height)).astype(int)
    return buffer[cells[..., 1], cells[..., 0]]


def _seen_within(own_rays: Array, low: Array, high: Array, into_own: Array) -> Box:
    """The part of the depth image that can see into the other camera's rays from `low` to `high`."""
    corners = np.array([(x, y, 1) for x in (low[0], high[0]) for y in (low[1], high[1])])
    ends = moved(np.vstack([_NEAR * corners, _FAR * corners]), into_own)
    if (ends[:, 2] <= 0).any():
        return Box(0, 0, own_rays.shape[1], own_rays.shape[0])
    (left, top), (right, bottom) = (ends[:, :2] / ends[:, 2:]).min(axis=0), (ends[:, :2] / ends[:, 2:]).max(axis=0)
    x, y = own_rays[..., 0], own_rays[..., 1]
    return Box.bounding((x >= left) & (x <= right) & (y >= top) & (y <= bottom))


def _own_camera(depth: DepthImage) -> Camera | None:
    """None without a calibration for this very image: the CameraInfo beside a depth topic may be another camera's."""
    if depth.info is None or frame_name(depth.info.header.frame_id) != frame_name(depth.frame_id):
        return None
    try:
        return Camera.from_info(depth.info, depth.pixels.shape[:2], depth.rectified)
    except InputError:
        return None


def _same_view(own: Camera, own_shape: Shape, camera: Camera, shape: Shape) -> bool:
    gap = np.abs(own.scaled(own_shape, shape).matrix - camera.matrix).max()
    return same_proportions(own_shape, shape) and bool(gap <= _SAME_VIEW * camera.matrix[0, 0])


def _doubt_of_units(depth: Array) -> str:
    samples = metres(depth[:: max(depth.shape[0] // _SAMPLES, 1), :: max(depth.shape[1] // _SAMPLES, 1)])
    if samples.any() and (median := np.median(samples[samples > 0])) > _IMPLAUSIBLE:
        return f"its median is {median:.0f} m, as if in millimetres: publish 32FC1 in metres, or 16UC1 in millimetres"
    return ""
