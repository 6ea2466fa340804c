"""How the camera moves from one frame to the next: by its given poses, or else by corners in the background."""

from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Mask, Points
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import metres
from contour_tracker.spatial.rigid.crop import median
from contour_tracker.spatial.rigid.motions import angle_between, both, inverse, motion, skew, spread, tidied

_WIDTH, _CELL = 320, 16  # pixels: the longer side of the image in which corners are followed, and of a cell with one
_CORNERS, _FEWEST = 60, 10
_WEAKEST = 5e-5  # corner, by its lesser eigenvalue
_WITH_DEPTH = 30  # times its strength: what a corner with depth is worth
_SIGMA, _OUTLIER = 0.4, 4.0  # a corner's error in those pixels, and the sigmas beyond which it is dropped
_SOUND, _PASSABLE = 0.7, 0.4  # shares of the corners that agree: for no second try, and for a result at all
_KEPT, _BASELINE = 0.6, 0.25  # new corners are chosen below this share of them, or after this share of the distance
_DEPTH_ERROR, _UNKNOWN_DEPTH = 0.02, 0.5  # of an inverse depth that is measured, and of one that is not
_CARRIED = 0.04  # of an inverse depth: the error that it gains when new corners are chosen
_STEPS, _CONVERGED = 8, 30  # of Gauss-Newton, and the squared length of a last one in its own sigmas
_DRIFT = 0.05  # of each motion: its error, from the calibration and the timing
_SLOW = 0.005  # radians in a frame, below which the camera may have stopped
_UNCHANGED = 0.1  # of a corner's contrast: the change that a shift of about a fifth of a pixel makes
_AROUND = np.array([(x, y) for x in (-2, 0, 2) for y in (-2, 0, 2)], np.float32)
_FLOW = {
    "winSize": (11, 11),
    "maxLevel": 3,
    "flags": cv2.OPTFLOW_USE_INITIAL_FLOW,
    "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03),
}


class CameraStep(NamedTuple):
    """`matrix` leads from the last frame's camera into this one's. `covariance` is of a step applied after it."""

    matrix: Array
    covariance: Array

    def covariance_for(self, before: Array) -> Array:
        """The error that it gives an object which had this pose, along the object's axes."""
        pose, lever = self.matrix @ before, np.eye(6)
        lever[:3, 3:] = -skew(pose[:3, 3])
        lever = both(pose[:3, :3].T) @ lever
        shift = float(np.linalg.norm(pose[:3, 3] - before[:3, 3]) + np.linalg.norm(self.matrix[:3, 3]))
        return lever @ self.covariance @ lever.T + spread(_DRIFT * shift, _DRIFT * angle_between(before, pose))


class CameraMotion:
    """Takes every frame, also while the object is hidden."""

    def __init__(self) -> None:
        self._to_world: Array | None = None
        self._last: Surroundings | None = None
        self._corners: _Corners | None = None

    def update(self, frame: "Surroundings", to_world: Array | None, distance: float) -> CameraStep | None:
        """None if the motion is not known. `distance` is a guess at the depth of corners that have none."""
        before, self._to_world = self._to_world, to_world
        last, self._last = self._last, frame
        corners, self._corners = self._corners, None
        if before is not None and to_world is not None:
            return CameraStep(np.linalg.solve(to_world, before), np.zeros((6, 6)))
        if last is None or last.grey.shape != frame.grey.shape:
            return None
        if corners is None or corners.are_stale(distance):
            corners = _Corners(last, distance, corners)
        step = corners.follow(frame)
        self._corners = corners if step else None
        return step


class Surroundings:
    """A small copy of a whole frame."""

    def __init__(self, image: Image, depth: Array | None, mask: Mask | None, camera: Camera) -> None:
        shape, scale = image.shape[:2], min(_WIDTH / max(image.shape[:2]), 1)
        size = max(round(scale * shape[1]), 1), max(round(scale * shape[0]), 1)
        small = cv2.resize(cv2.resize(image, (2 * size[0], 2 * size[1])) if scale < 1 / 3 else image, size)
        self.grey = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY) if small.ndim == 3 else small
        self.camera = camera.scaled(shape, size[::-1])
        self._depth = None if depth is None else _nearest(depth, size)
        self._mask = None if mask is None else _nearest(mask.view(np.uint8), size)

    @cached_property
    def is_background(self) -> Mask:
        """It leaves out the object, and a margin around it."""
        if self._mask is None:
            return np.ones(self.grey.shape, bool)
        return cv2.dilate(self._mask, np.ones((9, 9), np.uint8)) == 0

    def inverse_depths(self, pixels: Points) -> Array:
        """0 where there is no depth, or where it jumps, as at the edge of something."""
        if self._depth is None or not len(pixels):
            return np.zeros(len(pixels))
        around = pixels[:, None] + _AROUND
        z = metres(cv2.remap(self._depth, around, None, cv2.INTER_NEAREST))
        return (z.min(axis=1) > 0.9 * z.max(axis=1)) / np.maximum(z[:, len(_AROUND) // 2], 1e-6)

    def guessed_inverse_depths(self, pixels: Points, distance: float) -> Array:
        """Those of the plane that best fits the background's depth. Without one, a scene may be seen inside out."""
        z = np.zeros(0) if self._depth is None else metres(self._depth[::4, ::4]) * self.is_background[::4, ::4]
        if np.count_nonzero(z) < _FEWEST:
            return np.full(len(pixels), 1 / distance)
        rows, columns = (cells[:: len(cells) // 200 + 1] for cells in np.nonzero(z))
        known, nearness = np.column_stack([4 * columns, 4 * rows, np.ones(len(rows))]), 1 / z[rows, columns]
        misses = np.abs(nearness - median(nearness))
        for _ in range(3):
            close = misses <= 2 * median(misses)
            plane = np.linalg.lstsq(known[close], nearness[close], rcond=None)[0]
            misses = np.abs(known @ plane - nearness)
        return np.clip(pixels @ plane[:2] + plane[2], median(nearness) / 4, 2 * median(nearness))

    def corners(self, taken: Points, count: int) -> Points:
        """The best corner in each of the best cells of a grid, away from those that are taken."""
        strength = cv2.cornerMinEigenVal(self.grey, 5) * self.is_background
        strength[:4] = strength[-4:] = strength[:, :4] = strength[:, -4:] = 0
        rows, columns = np.array(strength.shape) // _CELL
        cells = strength[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL)
        cells = cells.transpose(0, 2, 1, 3).reshape(-1, _CELL**2)
        best, origins = cells.max(axis=1), _CELL * np.indices((rows, columns)).reshape(2, -1)
        y, x = (origins + np.divmod(cells.argmax(axis=1), _CELL)).astype(np.float32)
        gaps = np.maximum(np.abs(x[:, None] - taken[:, 0]), np.abs(y[:, None] - taken[:, 1]))
        is_usable = (gaps.min(axis=1, initial=_CELL) > _CELL / 3) & (best > _WEAKEST)
        corners = np.column_stack([x, y])[is_usable]
        merit = best[is_usable] * np.where(self.inverse_depths(corners) > 0, _WITH_DEPTH, 1)
        return corners[np.argsort(-merit)[:count]]

    def turn_since(self, last: "Surroundings") -> Array:
        """4 x 4: the pan and tilt that best explain the shift of the whole picture, however large it is."""
        small = [cv2.pyrDown(cv2.pyrDown(frame.grey)).astype(np.float32) for frame in (last, self)]
        shift = cv2.phaseCorrelate(*small, cv2.createHanningWindow(small[0].shape[::-1], cv2.CV_32F))[0]
        x, y = np.arctan(4 * np.nan_to_num(shift) / self.camera.matrix.diagonal()[:2])
        return motion(np.array([0, 0, 0, -y, x, 0]))


class _Tracks(NamedTuple):
    """N corners: their rays in the first frame, pixels in the last, and inverse depths in the first.

    `prior` and `prior_variance` are what was known of those depths beforehand.
    """

    rays: Array
    pixels: Points
    nearness: Array
    variance: Array
    prior: Array
    prior_variance: Array

    def points(self, pose: Array) -> Array:
        """N x 3: the corners as a camera with this pose sees them, each times its inverse depth."""
        return self.rays @ pose[:3, :3].T + self.nearness[:, None] * pose[:3, 3]

    def only(self, kept: Mask) -> "_Tracks":
        return self if kept.all() else _Tracks(*(field[kept] for field in self))


class _Fit(NamedTuple):
    """`share` is that of the corners in view which agree with the pose, and `tracks` has only those."""

    share: float
    pose: Array
    information: Array
    tracks: _Tracks


class _Corners:
    """Corners that are followed from one frame on. The camera's pose and their inverse depths are fitted together.

    So a corner with no depth serves too, once the camera has moved. Fitting from that first frame, and not from the
    last, tells a turn from a sideways move.
    """

    def __init__(self, frame: Surroundings, distance: float, old: "_Corners | None") -> None:
        pixels, nearness, variance = np.zeros((0, 2), np.float32), np.zeros(0), np.zeros(0)
        if old:
            pixels, nearness = old._tracks.pixels, old._tracks.nearness / old._tracks.points(old._pose)[:, 2].clip(0.1)
            variance = old._tracks.variance + (_CARRIED * nearness) ** 2
        fresh = frame.corners(pixels, max(_CORNERS - len(pixels), 0))
        pixels = np.vstack([pixels, fresh])
        guesses, doubt = frame.guessed_inverse_depths(pixels, distance), (_UNKNOWN_DEPTH / distance) ** 2
        trust = np.append(doubt / (doubt + variance), np.zeros(len(fresh)))
        nearness, variance = (
            guesses + trust * (np.append(nearness, guesses[len(nearness) :]) - guesses),
            (1 - trust) * doubt,
        )
        measured = frame.inverse_depths(pixels)
        nearness = np.where(measured > 0, measured, nearness)
        variance = np.where(measured > 0, (_DEPTH_ERROR * measured) ** 2, variance)
        rays = frame.camera.points(frame.camera.rays(pixels), 1.0) if len(pixels) else np.zeros((0, 3))
        self._tracks: _Tracks = _Tracks(rays, pixels, nearness, variance, nearness, variance)
        self._count, self._last = len(pixels), frame
        self._pose: Array = np.eye(4)
        self._velocity: Array = old._velocity if old else np.eye(4)

    def are_stale(self, distance: float) -> bool:
        is_far = np.linalg.norm(self._pose[:3, 3]) > _BASELINE * distance
        return bool(is_far or len(self._tracks.pixels) < _KEPT * self._count)

    def follow(self, frame: Surroundings) -> CameraStep | None:
        """If the camera has not kept its speed, the shift of the whole picture gives a second guess."""
        if len(self._tracks.pixels) < _FEWEST:
            return None
        if angle_between(self._velocity, np.eye(4)) < _SLOW and self._is_fixed(frame):
            self._velocity = np.eye(4)
            return CameraStep(self._velocity, np.zeros((6, 6)))
        last, self._last = self._last, frame
        fit = self._tried(last, frame, self._velocity)
        if fit.share < _SOUND:
            fit = max(fit, self._tried(last, frame, frame.turn_since(last)), key=lambda fit: len(fit.tracks.pixels))
        if fit.share < _PASSABLE or len(fit.tracks.pixels) < _FEWEST:
            return None
        self._velocity, self._pose, self._tracks = fit.pose @ inverse(self._pose), fit.pose, fit.tracks
        return CameraStep(self._velocity, np.linalg.inv(fit.information) / fit.share**2)

    def _is_fixed(self, frame: Surroundings) -> bool:
        """Whether the picture around most corners is as it was when they were last followed."""
        around = (self._tracks.pixels[:, None] + _AROUND).astype(np.float32)
        old, new = (cv2.remap(f.grey, around, None, cv2.INTER_LINEAR).astype(np.float32) for f in (self._last, frame))
        change, contrast = np.abs(new - old).max(axis=1), np.ptp(old, axis=1)
        return bool(np.mean(change < _UNCHANGED * contrast) > _SOUND)

    def _tried(self, last: Surroundings, frame: Surroundings, guess: Array) -> _Fit:
        tracks, pose = self._tracks, tidied(guess @ self._pose)
        shifts = frame.camera.pixels(tracks.points(pose)) - last.camera.pixels(tracks.points(self._pose))
        gain = cv2.mean(frame.grey)[0] / max(cv2.mean(last.grey)[0], 1)
        before = last.grey if abs(gain - 1) < 0.02 else cv2.convertScaleAbs(last.grey, alpha=gain)
        starts = (tracks.pixels + shifts).astype(np.float32)
        pixels, found, _ = cv2.calcOpticalFlowPyrLK(before, frame.grey, tracks.pixels, starts, **_FLOW)
        inside = pixels.clip(0, np.subtract(frame.grey.shape[::-1], 1))
        is_in_view = (inside == pixels).all(axis=1)
        columns, rows = inside.astype(int).T
        tracks = tracks._replace(pixels=pixels).only(
            is_in_view & (found[:, 0] > 0) & frame.is_background[rows, columns]
        )
        if len(tracks.pixels) < _FEWEST:
            return _Fit(0.0, pose, np.eye(6), tracks)
        pose, information, tracks = _adjusted(pose, tracks, frame.camera)
        return _Fit(len(tracks.pixels) / is_in_view.sum(), pose, information, tracks)


def _nearest(picture: Array, size: tuple[int, int]) -> Array:
    return cv2.resize(picture, size, interpolation=cv2.INTER_NEAREST)


def _adjusted(pose: Array, tracks: _Tracks, camera: Camera) -> tuple[Array, Array, _Tracks]:
    """Gauss-Newton with the depths eliminated. Gives the pose, its information, and the corners that agree."""
    seen, gain = camera.rays(tracks.pixels).T, camera.matrix[0, 0] / _SIGMA
    for _ in range(_STEPS):
        points = tracks.points(pose).T
        reach = 1 / np.maximum(points[2], 0.1)
        x, y = rays = points[:2] * reach
        near, zero = tracks.nearness * reach, np.zeros_like(x)
        J = gain * np.array(
            [[near, zero, -x * near, -x * y, 1 + x * x, -y], [zero, near, -y * near, -1 - y * y, x * y, x]]
        )
        along = gain * reach * (pose[:2, 3:] - rays * pose[2, 3])  # the derivative by the inverse depth
        errors = gain * (rays - seen) + along * (tracks.prior - tracks.nearness)
        variance, pull = 1 / (1 / tracks.prior_variance + (along * along).sum(axis=0)), (along * errors).sum(axis=0)
        left = errors - along * (variance * pull)
        misses = (errors * left).sum(axis=0)
        weights = 1 / (1 + misses / max(2 * median(misses), 2)) ** 2
        shared = J[0] * along[0] + J[1] * along[1]
        information = (J * weights @ J.transpose(0, 2, 1)).sum(axis=0) - shared * (weights * variance) @ shared.T
        information = information * (1 + 1e-6 * np.eye(6)) + np.eye(6)
        step = -np.linalg.solve(information, J[0] @ (left[0] * weights) + J[1] @ (left[1] * weights))
        nearness = np.maximum(tracks.prior - variance * (pull + step @ shared), 0)
        pose, tracks = motion(step) @ pose, tracks._replace(nearness=nearness, variance=variance)
        if step @ information @ step < _CONVERGED:
            break
    return pose, information, tracks.only(misses < _OUTLIER**2)
