"""A target's pose in the camera's optical frame: x right, y down, z forward, in metres (REP 103)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array, Points, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.axes import OPEN, tilted
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import Sounding, sound
from contour_tracker.trackers.estimate import Estimate, State
from contour_tracker.trackers.pose import Pose

_GUESS_ERROR = 0.1  # of a depth that comes from `target_depth` or `target_size`
_HIDDEN_SPEED = 0.5  # depths a second: how fast a hidden target may approach or recede
_LEAP = 1.5  # times the last depth: a target that is so much farther must look smaller
_ALIKE, _DISTINCT = 0.8, 0.5  # ratios of two lengths, between which the shape begins to tell its axes apart
_SLOWEST, _SUDDEN = 1.0, np.radians(20)  # seconds that a vague axis takes to follow; a turn that one frame cannot prove


@dataclass(frozen=True, eq=False)
class SpatialPose:
    """Where a target's visible surface is, or the frame that is fixed to a rigid object.

    Attributes:
        position: (x, y, z) of its centre.
        rotation: 3 x 3. A surface's columns are its long axis, its short axis, and its normal, away from the camera.
        covariance: 6 x 6, of the position and of rotations about the optical frame's axes.
        extent: Its two greatest lengths, the longer first.
    """

    position: Array
    rotation: Array
    covariance: Array
    extent: Array

    @cached_property
    def orientation(self) -> Array:
        """The quaternion (x, y, z, w)."""
        return Rotation.from_matrix(self.rotation).as_quat()

    @property
    def matrix(self) -> Array:
        """4 x 4, from the target's frame into the one that the pose is in."""
        return np.vstack([np.column_stack([self.rotation, self.position]), (0, 0, 0, 1)])

    def transformed(self, transform: Array) -> "SpatialPose":
        """The pose in another frame, given the 4 x 4 transform into that frame."""
        turn = transform[:3, :3]
        both = np.zeros((6, 6))
        both[:3, :3] = both[3:, 3:] = turn
        covariance = both @ self.covariance @ both.T
        return SpatialPose(moved(self.position, transform), turn @ self.rotation, covariance, self.extent)


class Locator:
    """Places one target in space, from a depth image or else from a known depth or size.

    Attributes:
        has_depth: Whether the last pose came from a depth image.
        problem: Why the last depth image was of no use for this target, or else empty.
    """

    def __init__(self) -> None:
        self.has_depth, self.problem = False, ""
        self._seen: SpatialPose | None = None
        self._sounded: tuple[Pose, float] | None = None
        self._axes: Array | None = None
        self._hidden_for = 0.0

    def turn(self, rotation: Array) -> None:
        """Says that the camera has turned, by the 3 x 3 rotation from its last frame into its present one."""
        if self._axes is not None:
            self._axes = rotation @ self._axes

    def locate(
        self, estimate: Estimate, dt: float, camera: Camera, depth: Array | None, known_depth: float, known_size: float
    ) -> SpatialPose | None:
        """None if there is nothing to go by. A known depth or size of zero is not known."""
        self.has_depth, self.problem = False, ""
        if estimate.state == State.LOST:
            self._seen = self._sounded = None
            return None
        if estimate.state == State.OCCLUDED:  # the depth there is the occluder's, and the size seen is too small
            self._hidden_for += dt
            if self._seen is None:
                return None
            z = float(self._seen.position[2])
            sigma = np.hypot(np.sqrt(self._seen.covariance[2, 2]), _HIDDEN_SPEED * z * self._hidden_for)
            return self._steadied(_facing_camera(estimate.pose, camera, z, sigma), (0, 0), dt)

        if depth is not None and (sounding := self._sound(estimate, camera, depth)):
            pose, clarity = _on_surface(estimate.pose, camera, sounding)
            self.has_depth = True
        elif known_depth or known_size:
            z = known_depth or known_size / max(float(_axis_lengths(estimate.pose, camera)[0]), 1e-9)
            pose = _facing_camera(estimate.pose, camera, z, _GUESS_ERROR * z)
            clarity = (0.0 if self._sounded else 1.0, _clarity(*pose.extent))
        else:
            return None
        if not np.isfinite([*pose.position, *pose.rotation.flat, *pose.covariance.flat]).all():
            return None
        self._seen, self._hidden_for = self._steadied(pose, clarity, dt), 0.0
        return self._seen

    def check_depth(self, estimate: Estimate, camera: Camera, depth: Array | None) -> None:
        """Sets `has_depth` and `problem` as `locate` does, where no pose is needed."""
        self.problem = ""
        if estimate.state == State.LOST:
            self._sounded = None
        is_seen = estimate.state == State.TRACKING
        self.has_depth = is_seen and depth is not None and self._sound(estimate, camera, depth) is not None

    def _sound(self, estimate: Estimate, camera: Camera, depth: Array) -> Sounding | None:
        try:
            sounding, now = sound(estimate, camera, depth), estimate.pose
        except InputError as error:
            self.problem = str(error)
            return None
        if self._sounded and not sounding.is_plain:
            last, z = self._sounded
            if sounding.z > _LEAP * z * max(np.sqrt(last.area / max(now.area, 1)), 1) and _overlap(last, now):
                self._sounded = replace(last, x=now.x, y=now.y), z
                self.problem = "its depth has leapt to the background's: check that the depth is live, and in range"
                return None
        self._sounded = now, sounding.z
        return sounding

    def _steadied(self, pose: SpatialPose, clarity: tuple[float, float], dt: float) -> SpatialPose:
        """Moves the last axes toward the measured ones, as far as the shape defines its normal and its long axis.

        An axis is a line, so it keeps its sign. What is left of the turn counts as error.
        """
        axes, measured = pose.rotation if self._axes is None else self._axes, pose.rotation
        tilt = float(np.arccos(min(abs(axes[:, 2] @ measured[:, 2]), 1)))
        tilt_gain = _gain(clarity[0], tilt, dt)
        axes = tilted(axes, 2, measured[:, 2], tilt_gain)
        x, y, _ = measured[:, 0] @ axes
        spin = (np.arctan2(y, x) + np.pi / 2) % np.pi - np.pi / 2
        spin_gain = _gain(clarity[1], spin, dt)
        self._axes = axes = axes @ Rotation.from_rotvec([0, 0, spin_gain * spin]).as_matrix()
        lags = np.array([(1 - tilt_gain) * tilt] * 2 + [(1 - spin_gain) * spin])
        vagueness = OPEN * (1 - np.array(clarity)[[0, 0, 1]]) ** 4
        covariance = pose.covariance.copy()
        covariance[3:, 3:] += axes * (lags**2 + vagueness) @ axes.T
        return replace(pose, rotation=axes, covariance=covariance)


def _overlap(first: Pose, second: Pose) -> bool:
    return bool(np.hypot(first.x - second.x, first.y - second.y) < first.major_axis)


def _clarity(longer: float, shorter: float) -> float:
    """From 0 to 1, how well two lengths tell their axes apart."""
    return float(np.clip((_ALIKE - shorter / max(longer, 1e-9)) / (_ALIKE - _DISTINCT), 0, 1))


def _gain(clarity: float, turn: float, dt: float) -> float:
    """The share of a measured turn to make. A clear axis follows at once, unless the turn is too sudden to believe."""
    slowly = min(dt / _SLOWEST, 1)
    return min(max(clarity**4, slowly if clarity else 0), max(_SUDDEN / 2 / max(abs(turn), 1e-9), slowly))


def _on_surface(pose: Pose, camera: Camera, sounding: Sounding) -> tuple[SpatialPose, tuple[float, float]]:
    """The pose with the principal axes of the points, and how clear its normal and its long axis are."""
    flat = _facing_camera(pose, camera, sounding.z, sounding.sigma)
    if len(sounding.points) < 3 or not np.isfinite(sounding.points).all():
        return flat, (0, 0)
    variances, axes = np.linalg.eigh(np.cov(sounding.points.T))
    lengths: Vector = 4 * np.sqrt(np.maximum(variances[::-1], 1e-12))  # an ellipse's axes are four sigmas long
    normal = axes[:, 0] * (1 if axes[:, 0] @ flat.position > 0 else -1)
    along = axes[:, 2] * (1 if axes[:, 2] @ flat.rotation[:, 0] > 0 else -1)
    rotation = np.column_stack([along, np.cross(normal, along), normal])
    tilts = np.minimum((lengths[2] ** 2 + (4 * sounding.sigma) ** 2) / lengths[[1, 0]] ** 2, OPEN)
    covariance = flat.covariance.copy()
    covariance[3:, 3:] = rotation @ np.diag([*tilts, pose.covariance[2, 2]]) @ rotation.T
    clarity = (_clarity(*lengths[1:]), _clarity(*lengths[:2]))
    return SpatialPose(flat.position, rotation, covariance, lengths[:2]), clarity


def _facing_camera(pose: Pose, camera: Camera, z: float, sigma: float) -> SpatialPose:
    """The pose of a target at depth z whose tilt is not known."""
    centre = np.array([pose.x, pose.y])
    ray, right, down = camera.rays(centre + np.array([[0, 0], [1, 0], [0, 1]]))
    per_pixel = np.column_stack([right - ray, down - ray])
    jacobian = np.block([[z * per_pixel, ray[:, None]], [np.zeros((1, 2)), np.ones((1, 1))]])  # of (x, y, depth)
    measured = np.diag([0, 0, sigma**2])
    measured[:2, :2] = pose.covariance[:2, :2]
    covariance = np.diag([0, 0, 0, OPEN, OPEN, pose.covariance[2, 2]])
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
