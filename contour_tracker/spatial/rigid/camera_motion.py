"""How the camera moves from one frame to the next: by its given poses, or else by corners in the background."""

from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Mask, Points
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.crop import depth_at, median
from contour_tracker.spatial.rigid.motions import angle_between, both, inverse, motion, skew, spread, tidied

_WIDTH = 320  # pixels: the longer side of the image in which corners are followed
_CORNERS, _FEWEST = 80, 10
_SIGMA = 0.4  # of those pixels: a corner's error
_OUTLIER = 4.0  # sigmas
_KEPT = 0.6  # the share of the corners below which new ones are chosen
_BASELINE = 0.25  # of the distance: the travel after which they are, too
_DEPTH_ERROR, _UNKNOWN_DEPTH = 0.02, 0.5  # of an inverse depth that is measured, and of one that is not
_STEPS = 3
_DRIFT = 0.05  # of each motion: its error, from the calibration and the timing


class CameraStep(NamedTuple):
    """`matrix` leads from the last frame's camera into this one's. `covariance` is of a step applied after it."""

    matrix: Array
    covariance: Array

    def covariance_at(self, pose: Array) -> Array:
        """The error that it gives an object with this new pose, along the object's axes."""
        lever = np.eye(6)
        lever[:3, 3:] = -skew(pose[:3, 3])
        lever = both(pose[:3, :3].T) @ lever
        before = inverse(self.matrix) @ pose
        shift = float(np.linalg.norm(pose[:3, 3] - before[:3, 3]) + np.linalg.norm(self.matrix[:3, 3]))
        return lever @ self.covariance @ lever.T + spread(_DRIFT * shift, _DRIFT * angle_between(before, pose))


class CameraMotion:
    """Takes every frame, also while the object is hidden."""

    def __init__(self) -> None:
        self._to_world: Array | None = None
        self._last: _Frame | None = None
        self._corners: _Corners | None = None

    def update(
        self,
        image: Image,
        depth: Array | None,
        mask: Mask | None,
        camera: Camera,
        to_world: Array | None,
        distance: float,
    ) -> CameraStep | None:
        """None if the motion is not known. `distance` is a guess at the depth of corners that have none."""
        before, self._to_world = self._to_world, to_world
        last, self._last = self._last, _Frame(image, depth, mask, camera)
        if before is not None and to_world is not None:
            self._corners = None
            return CameraStep(inverse(to_world) @ before, np.zeros((6, 6)))
        if last is None or last.grey.shape != self._last.grey.shape:
            self._corners = None
            return None
        if self._corners is None or self._corners.are_stale(distance):
            self._corners = _Corners(last, distance, self._corners)
        step = self._corners.follow(last, self._last)
        if step is None:
            self._corners = None
        return step


class _Frame:
    """A small copy of a frame. `is_background` leaves out the object and a margin around it."""

    def __init__(self, image: Image, depth: Array | None, mask: Mask | None, camera: Camera) -> None:
        shape, scale = image.shape[:2], min(_WIDTH / max(image.shape[:2]), 1)
        size = max(round(scale * shape[1]), 1), max(round(scale * shape[0]), 1)
        if scale < 0.5:
            image = cv2.resize(image, (2 * size[0], 2 * size[1]))
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
        self.grey, self.camera = cv2.resize(grey, size), camera.scaled(shape, size[::-1])
        self.depth = None
        if depth is not None:
            self.depth = cv2.resize(
                depth.astype(np.float32) if depth.dtype == np.float16 else depth,
                size,
                interpolation=cv2.INTER_NEAREST_EXACT,
            )
        self.is_background = np.ones(size[::-1], bool)
        if mask is not None:
            small = cv2.resize(mask.view(np.uint8), size, interpolation=cv2.INTER_NEAREST)
            self.is_background = cv2.dilate(small, np.ones((9, 9), np.uint8)) == 0

    def inverse_depths(self, pixels: Points) -> Array:
        """0 where there is no depth, or where it jumps, as at the edge of something."""
        if self.depth is None or not len(pixels):
            return np.zeros(len(pixels))
        around = pixels[:, None] + np.array([(0, 0), (-2, 0), (2, 0), (0, -2), (0, 2)], np.float32)
        z = depth_at(self.depth, around, self.depth.shape)
        return (z.min(axis=1) > 0.9 * z.max(axis=1)) / np.maximum(z[:, 0], 1e-6)


class _Corners:
    """Corners that are followed from one frame on. The camera's pose and their inverse depths are fitted together.

    So a corner with no depth serves too, once the camera has moved. Fitting from that first frame, and not from the
    last, tells a turn from a sideways move.
    """

    def __init__(self, frame: _Frame, distance: float, old: "_Corners | None") -> None:
        pixels, nearness, variances = (
            old._carried() if old else (np.zeros((0, 2), np.float32), np.zeros(0), np.zeros(0))
        )
        fresh = _new_corners(frame, pixels)
        guess = median(nearness) if len(nearness) else 1 / distance
        self._pixels = np.vstack([pixels, fresh])
        self._prior = np.append(nearness, np.full(len(fresh), guess))
        self._variances = np.append(variances, np.full(len(fresh), (_UNKNOWN_DEPTH / distance) ** 2))
        measured = frame.inverse_depths(self._pixels)
        self._prior[measured > 0] = measured[measured > 0]
        self._variances[measured > 0] = (_DEPTH_ERROR * measured[measured > 0]) ** 2
        self._nearness, self._posterior, self._count = self._prior.copy(), self._variances.copy(), len(self._pixels)
        self._rays = frame.camera.points(frame.camera.rays(self._pixels), 1.0) if self._count else np.zeros((0, 3))
        self._pose, self._velocity = np.eye(4), old._velocity if old else np.eye(4)

    def are_stale(self, distance: float) -> bool:
        return bool(len(self._pixels) < _KEPT * self._count or np.linalg.norm(self._pose[:3, 3]) > _BASELINE * distance)

    def follow(self, last: _Frame, frame: _Frame) -> CameraStep | None:
        if len(self._pixels) < _FEWEST:
            return None
        pose = tidied(self._velocity @ self._pose)
        guess = frame.camera.pixels(self._points(pose)) - last.camera.pixels(self._points(self._pose)) + self._pixels
        gain = cv2.mean(frame.grey)[0] / max(cv2.mean(last.grey)[0], 1)
        self._pixels, found, _ = cv2.calcOpticalFlowPyrLK(
            cv2.convertScaleAbs(last.grey, alpha=gain), frame.grey, self._pixels, guess.astype(np.float32),
            winSize=(11, 11), maxLevel=3, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03),
        )  # fmt: skip
        columns, rows = self._pixels.clip(0, np.subtract(frame.grey.shape[::-1], 1)).astype(int).T
        tried = len(found)
        self._keep((found[:, 0] > 0) & frame.is_background[rows, columns])
        if len(self._pixels) < _FEWEST:
            return None
        pose, information, misses = self._fit(pose, frame.camera)
        self._keep(misses < _OUTLIER**2)
        if len(self._pixels) < max(_FEWEST, tried / 3):
            return None
        self._velocity, self._pose = pose @ inverse(self._pose), pose
        return CameraStep(self._velocity, np.linalg.inv(information))

    def _fit(self, pose: Array, camera: Camera) -> tuple[Array, Array, Array]:
        """The pose, its information, and each corner's squared error in sigmas. The depths are eliminated first."""
        seen, gain = camera.rays(self._pixels), camera.matrix[0, 0] / _SIGMA
        for _ in range(3 * _STEPS):
            points = self._points(pose)
            reach = 1 / np.maximum(points[:, 2], 0.1)
            x, y = points[:, 0] * reach, points[:, 1] * reach
            near, zero, (tx, ty, tz) = self._nearness * reach, np.zeros_like(x), pose[:3, 3]
            J = gain * np.array(
                [[near, zero, -x * near, -x * y, 1 + x * x, -y], [zero, near, -y * near, -1 - y * y, x * y, x]]
            )
            along = gain * reach * np.array([tx - x * tz, ty - y * tz])  # the derivative by the inverse depth
            errors = gain * (np.array([x, y]) - seen.T) + along * (self._prior - self._nearness)
            self._posterior = 1 / (1 / self._variances + np.sum(along**2, axis=0))
            left = errors - along * self._posterior * np.sum(along * errors, axis=0)
            misses = np.sum(errors * left, axis=0)
            weights = 1 / (1 + misses / max(2 * median(misses), 2)) ** 2
            shared = np.sum(J * along[:, None], axis=0)
            information = (
                np.sum(J * weights @ J.transpose(0, 2, 1), axis=0) - shared * weights * self._posterior @ shared.T
            )
            information += 1e-6 * np.diag(information.diagonal()) + np.eye(6)
            step = -np.linalg.solve(information, np.einsum("aij,aj->i", J, left * weights))
            change = self._posterior * (np.sum(along * errors, axis=0) + step @ shared)
            pose, self._nearness = motion(step) @ pose, np.maximum(self._prior - change, 0)
            if step @ information @ step < 2:
                break
        return pose, information, misses

    def _points(self, pose: Array) -> Array:
        """N x 3: the corners in that camera's frame, each times its inverse depth in the first."""
        return self._rays @ pose[:3, :3].T + self._nearness[:, None] * pose[:3, 3]

    def _carried(self) -> tuple[Points, Array, Array]:
        """The corners' pixels, with their inverse depths in the last frame and the variances of those."""
        nearness = self._nearness / np.maximum(self._points(self._pose)[:, 2], 0.1)
        return self._pixels, nearness, self._posterior + (2 * _DEPTH_ERROR * nearness) ** 2

    def _keep(self, kept: Mask) -> None:
        self._pixels, self._rays, self._nearness = self._pixels[kept], self._rays[kept], self._nearness[kept]
        self._prior, self._variances, self._posterior = self._prior[kept], self._variances[kept], self._posterior[kept]


def _new_corners(frame: _Frame, taken: Points) -> Points:
    """The best corner in each cell of a grid that has none yet. Cells with depth come first."""
    side = _WIDTH // 20
    strength = cv2.cornerMinEigenVal(frame.grey, 5) * frame.is_background
    strength[:4] = strength[-4:] = strength[:, :4] = strength[:, -4:] = 0
    rows, columns = np.array(strength.shape) // side
    cells = strength[: rows * side, : columns * side].reshape(rows, side, columns, side).transpose(0, 2, 1, 3)
    cells = cells.reshape(rows * columns, side * side)
    best, places = cells.max(axis=1), cells.argmax(axis=1)
    corners = (np.array(np.divmod(np.arange(len(cells)), max(columns, 1))) * side + np.divmod(places, side))[
        ::-1
    ].T.astype(np.float32)
    is_free = np.abs(corners[:, None] - taken).max(axis=2).min(axis=1, initial=side) > side / 3
    usable = np.flatnonzero(is_free & (best > 5e-5))
    merit = best[usable] * np.where(frame.inverse_depths(corners[usable]) > 0, 30, 1)
    return corners[usable[np.argsort(-merit)[: max(_CORNERS - len(taken), 0)]]]
