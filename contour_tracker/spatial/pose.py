"""A target's pose in the camera's optical frame: x right, y down, z forward, in metres (REP 103)."""

from dataclasses import dataclass

import numpy as np

from contour_tracker.arrays import Array, Points
from contour_tracker.errors import InputError
from contour_tracker.geometry.fields import signed_distance
from contour_tracker.geometry.transforms import moved
from contour_tracker.measurement.papers.noise import MEDIAN_TO_SIGMA
from contour_tracker.spatial.camera import Camera, same_proportions
from contour_tracker.supervision.estimate import Estimate, State
from contour_tracker.trackers.pose import Pose

_SAMPLES = 600  # mask pixels looked up in the depth image
_FEWEST_SAMPLES = 3
_SPARSE = 0.25  # of the mask; less depth than this may be only the background at its edge
_INLIER_SIGMAS = 3
_MEDIAN_ERROR = 1.25  # the standard error of a median, over that of a mean
_SENSOR_ERROR = 0.01  # of the depth: a camera's own error, which averaging does not remove
_GUESS_ERROR = 0.1  # of a depth that comes from `target_depth` or `target_size`
_HIDDEN_SPEED = 0.5  # depths a second: how fast a hidden target may approach or recede
_UNKNOWN_TILT = 1.0  # rad^2
_FARTHEST = 1e6  # metres


@dataclass(frozen=True, eq=False)
class SpatialPose:
    """Where a target's visible surface is.

    Attributes:
        position: (x, y, z) of its centre.
        rotation: 3 x 3. Its columns are the long axis, the short axis, and the normal that points away from the camera.
        covariance: 6 x 6, of the position and of rotations about the optical frame's axes.
        extent: Its lengths along the long and short axes.
    """

    position: Array
    rotation: Array
    covariance: Array
    extent: Array

    def transformed(self, transform: Array) -> "SpatialPose":
        """The pose in another frame, given the 4 x 4 transform into that frame."""
        turn = transform[:3, :3]
        both = np.kron(np.eye(2), turn)
        covariance = both @ self.covariance @ both.T
        return SpatialPose(moved(self.position, transform), turn @ self.rotation, covariance, self.extent)


class Locator:
    """Places one target in space, from a depth image or else from a known depth or size."""

    def __init__(self) -> None:
        self._seen: SpatialPose | None = None
        self._hidden_for = 0.0

    def locate(
        self, estimate: Estimate, dt: float, camera: Camera, depth: Array | None, known_depth: float, known_size: float
    ) -> SpatialPose | None:
        """None if there is nothing to go by. A known depth or size of zero is not known."""
        if estimate.state == State.LOST:
            self._seen = None
            return None
        if estimate.state == State.OCCLUDED:  # the depth there is the occluder's, and the size seen is too small
            self._hidden_for += dt
            if self._seen is None:
                return None
            z = float(self._seen.position[2])
            sigma = np.hypot(np.sqrt(self._seen.covariance[2, 2]), _HIDDEN_SPEED * z * self._hidden_for)
            return _facing_camera(estimate.pose, camera, z, sigma)

        found = None if depth is None else _from_depth(estimate, camera, depth)
        if found is None and (known_depth or known_size):
            z = known_depth or known_size / max(float(_axis_lengths(estimate.pose, camera)[0]), 1e-9)
            found = _facing_camera(estimate.pose, camera, z, _GUESS_ERROR * z)
        if found is not None and not np.isfinite([*found.position, *found.covariance.flat]).all():
            return None
        if found is not None:
            self._seen, self._hidden_for = found, 0.0
        return found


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


def _from_depth(estimate: Estimate, camera: Camera, depth: Array) -> SpatialPose | None:
    """The median depth over the mask, and the principal axes of the points that agree with it."""
    stride = max(int(np.sqrt(estimate.pose.area / _SAMPLES)), 1)
    rows, columns = np.nonzero(estimate.probability[::stride, ::stride] >= 128)
    pixels = np.column_stack([columns, rows]) * stride + (estimate.roi.x, estimate.roi.y)
    u, v = ((pixels + 0.5) * np.divide(depth.shape, estimate.image_shape)[::-1]).astype(int).T
    z = metres(depth[v, u]).astype(float)
    valid = z > 0
    if valid.sum() < _FEWEST_SAMPLES or (valid.mean() < _SPARSE and not _is_inside(estimate, pixels[valid])):
        return None
    pixels, z = pixels[valid], z[valid]
    inliers = np.ones(len(z), bool)
    for _ in range(2):  # background in the mask pulls the first median toward itself
        median = float(np.median(z[inliers]))
        spread = MEDIAN_TO_SIGMA * float(np.median(np.abs(z[inliers] - median)))
        inliers = np.abs(z - median) <= _INLIER_SIGMAS * spread + _SENSOR_ERROR * median
    sigma = np.hypot(_MEDIAN_ERROR * spread / np.sqrt(inliers.sum()), _SENSOR_ERROR * median)
    flat = _facing_camera(estimate.pose, camera, median, sigma)
    if inliers.sum() < _FEWEST_SAMPLES:
        return flat

    variances, axes = np.linalg.eigh(np.cov(camera.points(camera.rays(pixels[inliers]), z[inliers]).T))
    thickness, short, long = np.maximum(variances, 1e-12)
    normal = axes[:, 0] * (1 if axes[:, 0] @ flat.position > 0 else -1)
    along = axes[:, 2] * (1 if axes[:, 2] @ flat.rotation[:, 0] > 0 else -1)  # theta does not flip, so nor does this
    rotation = np.column_stack([along, np.cross(normal, along), normal])
    tilts = np.minimum((thickness + sigma**2) / np.array([short, long]), _UNKNOWN_TILT)
    covariance = flat.covariance.copy()
    covariance[3:, 3:] = rotation @ np.diag([*tilts, estimate.pose.covariance[2, 2]]) @ rotation.T
    return SpatialPose(flat.position, rotation, covariance, 4 * np.sqrt([long, short]))


def _is_inside(estimate: Estimate, pixels: Points) -> bool:
    """Whether most of these pixels lie well inside the mask, as a lidar's do and stray ones at its edge do not."""
    inside = signed_distance(np.pad(estimate.probability >= 128, 1))
    columns, rows = (pixels - (estimate.roi.x - 1, estimate.roi.y - 1)).T
    return bool(np.median(inside[rows, columns]) > 0.15 * inside.max())


def _facing_camera(pose: Pose, camera: Camera, z: float, sigma: float) -> SpatialPose:
    """The pose of a target at depth z whose tilt is not known."""
    centre = np.array([pose.x, pose.y])
    ray, right, down = camera.rays(centre + np.array([[0, 0], [1, 0], [0, 1]]))
    per_pixel = np.column_stack([right - ray, down - ray])
    jacobian = np.block([[z * per_pixel, ray[:, None]], [np.zeros((1, 2)), np.ones((1, 1))]])  # of (x, y, depth)
    measured = np.diag([0, 0, sigma**2])
    measured[:2, :2] = pose.covariance[:2, :2]
    covariance = np.diag([0, 0, 0, _UNKNOWN_TILT, _UNKNOWN_TILT, pose.covariance[2, 2]])
    covariance[:3, :3] = jacobian @ measured @ jacobian.T
    along = per_pixel @ (np.cos(pose.theta), np.sin(pose.theta))
    angle = np.arctan2(along[1], along[0])
    rotation = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    return SpatialPose(camera.points(ray[None], z)[0], rotation, covariance, z * _axis_lengths(pose, camera))


def _axis_lengths(pose: Pose, camera: Camera) -> Array:
    """The major and minor axes' lengths on the plane z = 1."""
    cos, sin = np.cos(pose.theta), np.sin(pose.theta)
    halves: Points = np.array([[cos, sin], [-sin, cos]]) * [[pose.major_axis / 2], [pose.minor_axis / 2]]
    ends = camera.rays(np.array([pose.x, pose.y]) + np.vstack([halves, -halves]))
    return np.linalg.norm(ends[:2] - ends[2:], axis=1)
