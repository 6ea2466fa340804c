"""Aligns keyframes to a new view by their depth, their texture and their outline at once.

Each keyframe is aligned on its own by Gauss-Newton, and all of them in the same arrays. Every residual is in pixels of
the crop, and each kind of evidence gets its scale from its own median, so no depth camera's noise is assumed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.keyframe import FAINTEST, OUTLINE, SAMPLES, SURFACE, TEXTURE, Keyframe, viewpoint
from contour_tracker.spatial.rigid.motions import both, inverse

# The schedules of the least scale, in multiples of the finest. Steps above `_COARSE` use the coarse texture.
NEAR, FAR, SEARCHING = (2.5, 1.5, 1, 1), (6, 4, 2.5, 1.5, 1, 1), (12, 8, 6, 4, 4, 2.5, 1.5, 1, 1)
_COARSE = 3

# For the surface, the texture and the outline:
_FINEST = np.array([0.4, 0.4, 0.8], np.float32)  # pixels: the least scale of the residuals
_INDEPENDENT = np.array([12, 24, 8], np.float32)  # what all the samples are worth, since neighbours err together
_ASTRAY = np.array([0.2, 0.2, 0.2], np.float32)  # radians: the error of a normal or a gradient

_ROBUST = 2.0  # scales: the residual whose weight is a half
_RIM_DEPTH = 0.5  # of the mask's half width: the error of the depth of a point on the outline
_STRIDE = 0.3  # radians, or lengths of the object: the step that the damping allows where the evidence says nothing
_ALIKE = 0.6  # the cosine of the angle within which two normals may be of the same place
_DEPTH_ERROR = 0.005  # of the distance: how far a depth camera may bend a surface

_SIDEWAYS = np.random.default_rng(0).normal(size=(3, SAMPLES)).astype(np.float32) / np.float32(np.sqrt(2))


class Alignment(NamedTuple):
    """What one keyframe says of the object's pose in the new view.

    Attributes:
        pose: 4 x 4.
        information: 6 x 6, of a step along the object's axes.
        noise: The information that errors in the normals and gradients would give by themselves.
        root: 6 x 6. Its square is what is left of the information without that noise.
        seen: For each kind of sample, the share of a full set that the new view shows.
        agreement: For each kind, how well those agree, up to 1. For the texture, it is their correlation.
        turn: The angle between the two lines of sight.
    """

    keyframe: Keyframe
    pose: Array
    information: Array
    noise: Array
    root: Array
    seen: Vector
    agreement: Vector
    turn: float


class _Residuals(NamedTuple):
    """The arrays end in keyframes x kinds x samples. A `slope` is the residual's gradient by the point's position."""

    points: Array
    slopes: Array
    errors: Array
    visible: Array
    texture: Array


def align(
    crop: Crop, keyframes: Sequence[Keyframe], starts: Sequence[Array], schedule: Sequence[float]
) -> list[Alignment]:
    """Refines one starting pose for each keyframe."""
    batch, poses = _Batch(crop, keyframes, starts), np.array(starts)
    for looseness in schedule:
        residuals = batch.residuals(poses, looseness > _COARSE)
        weights = batch.weights(residuals, looseness)
        rows = _rows(residuals.points - poses[:, :3, 3].T[..., None, None].astype(np.float32), residuals.slopes)
        weighted = rows * weights.reshape(len(poses), 1, -1)
        information = (weighted @ rows.transpose(0, 2, 1)).astype(float)
        gradient = weighted @ residuals.errors.reshape(len(poses), -1, 1)
        damping = batch.damping + 1e-5 * information * np.eye(6)
        for pose, step in zip(poses, -np.linalg.solve(information + damping, gradient)[..., 0], strict=True):
            pose[:3, :3], pose[:3, 3] = cv2.Rodrigues(step[3:])[0] @ pose[:3, :3], pose[:3, 3] + step[:3]

    noise, (seen, agreement) = batch.noise(poses, residuals, weights), batch.agreement(residuals)
    axes = np.array([both(pose[:3, :3]) for pose in poses])
    information, noise = (axes.transpose(0, 2, 1) @ matrix @ axes for matrix in (information, noise))
    roots = _signal(information, noise + 1e-3 * batch.damping)
    return [
        Alignment(*row)
        for row in zip(keyframes, poses, information, noise, roots, seen, agreement, batch.turns, strict=True)
    ]


class _Batch:
    """The samples of several keyframes, against one crop."""

    def __init__(self, crop: Crop, keyframes: Sequence[Keyframe], starts: Sequence[Array]) -> None:
        self._crop, self._back = crop, np.array([inverse(keyframe.pose) for keyframe in keyframes])
        self._points = np.array([keyframe.points.reshape(3, -1) for keyframe in keyframes])
        self._normals = np.array([keyframe.normals.reshape(3, -1) for keyframe in keyframes])
        self._exists = np.array([keyframe.weights for keyframe in keyframes]) > 0
        self._fine = np.array([keyframe.fine for keyframe in keyframes])
        self._coarse = np.array([keyframe.coarse for keyframe in keyframes])

        centres = [back[:3, :3] @ k.crop.centre + back[:3, 3] for back, k in zip(self._back, keyframes, strict=True)]
        cosines = [viewpoint(k.pose, c) @ viewpoint(s, c) for k, c, s in zip(keyframes, centres, starts, strict=True)]
        self.turns = np.arccos(np.clip(cosines, -1, 1))
        self._distance = max(float(starts[0][2, :3] @ centres[0] + starts[0][2, 3]), 1e-3)
        self._pitch = self._distance / crop.focal
        self._rim = np.array([_RIM_DEPTH * k.crop.half_width * k.crop.pitch for k in keyframes], np.float32)
        self._finest = np.tile(_FINEST, (len(keyframes), 1))
        self._slip = self._rim / self._pitch * self.turns  # how far the outline may have slid over the surface
        self._finest[:, OUTLINE] += self._slip
        length = np.sqrt(keyframes[0].crop.area) * keyframes[0].crop.pitch
        self.damping = np.diag([length**-2] * 3 + [1.0] * 3) / _STRIDE**2

    def residuals(self, poses: Array, coarse: bool) -> _Residuals:
        crop, shape = self._crop, (3, len(poses), 3, SAMPLES)
        relative = (poses @ self._back).astype(np.float32)
        points = (relative[:, :3, :3] @ self._points + relative[:, :3, 3:]).transpose(1, 0, 2).reshape(shape)
        normals = (relative[:, :3, :3] @ self._normals).transpose(1, 0, 2).reshape(shape)
        reach = 1 / np.maximum(points[2], 1e-3)
        x, y = points[0] * reach, points[1] * reach
        u, v = x * crop.focal + float(crop.matrix[0, 2]), y * crop.focal + float(crop.matrix[1, 2])

        def sampled(field: Field, kind: int, interpolation: int = cv2.INTER_LINEAR) -> Array:
            return cv2.remap(field, u[:, kind], v[:, kind], interpolation).transpose(2, 0, 1)

        slopes, errors, visible = np.empty(shape, np.float32), np.empty(shape[1:], np.float32), self._exists.copy()
        planes = sampled(crop.planes, SURFACE, cv2.INTER_NEAREST)
        slopes[:, :, SURFACE] = planes[:3] / self._pitch
        errors[:, SURFACE] = ((planes[:3] * points[:, :, SURFACE]).sum(axis=0) - planes[3]) / self._pitch
        visible[:, SURFACE] &= (planes[:3] * normals[:, :, SURFACE]).sum(axis=0) > _ALIKE

        texture = sampled(crop.coarse_texture if coarse else crop.fine_texture, TEXTURE)
        value, steepness = (self._coarse if coarse else self._fine).transpose(1, 0, 2)
        gain = 1 / (steepness + (FAINTEST / 2 if coarse else FAINTEST))
        slopes[:2, :, TEXTURE], errors[:, TEXTURE] = texture[1:3] * gain, (texture[0] - value) * gain
        facing = (normals[:, :, TEXTURE] * points[:, :, TEXTURE]).sum(axis=0) * reach[:, TEXTURE]
        visible[:, TEXTURE] &= (texture[3] > 0.9) & (facing < -0.2)

        outline = sampled(crop.outline, OUTLINE)
        slopes[:2, :, OUTLINE], errors[:, OUTLINE] = outline[1:3], outline[0]
        visible[:, OUTLINE] &= (outline[3] > 0.9) & ((outline[1:3] * normals[:2, :, OUTLINE]).sum(axis=0) > 0)

        in_image = np.s_[:, TEXTURE:]
        slopes[:2, :, TEXTURE:] *= crop.focal * reach[in_image]
        slopes[2][in_image] = -(slopes[0][in_image] * x[in_image] + slopes[1][in_image] * y[in_image])
        return _Residuals(points, slopes, errors, visible, texture[0])

    def weights(self, residuals: _Residuals, looseness: float) -> Array:
        """Cauchy's weights, so that a finger or a wrong part of the mask counts for little."""
        sizes = np.abs(residuals.errors)
        ordered = np.sort(np.where(residuals.visible, sizes, np.float32(1e3)), axis=2)
        medians = np.take_along_axis(ordered, residuals.visible.sum(axis=2, keepdims=True) // 2, axis=2)
        variances = np.maximum(1.5 * medians, looseness * self._finest[..., None]) ** 2
        return residuals.visible * (_INDEPENDENT / SAMPLES)[:, None] / (variances + (sizes / _ROBUST) ** 2)

    def noise(self, poses: Array, residuals: _Residuals, weights: Array) -> Array:
        """A slope that is a little astray seems to resist a motion along the surface, as on a spinning cylinder."""
        points, slopes = residuals.points, residuals.slopes
        rays = points / np.sqrt(np.sum(points**2, axis=0) + 1e-12)
        about = rays.copy()
        about[:, :, SURFACE] = _SIDEWAYS[:, None]
        astray = _cross(slopes, about) * _ASTRAY[:, None]
        rows = _rows(points - poses[:, :3, 3].T[..., None, None].astype(np.float32), astray)
        noise = (rows * weights.reshape(len(poses), 1, -1) @ rows.transpose(0, 2, 1)).astype(float)
        levers = (_cross(rays[:, :, OUTLINE], slopes[:, :, OUTLINE]) * self._rim[:, None]).transpose(1, 0, 2)
        noise[:, 3:, 3:] += levers * weights[:, None, OUTLINE] @ levers.transpose(0, 2, 1)
        return noise

    def agreement(self, residuals: _Residuals) -> tuple[Array, Array]:
        visible, crop = residuals.visible, self._crop
        counts = np.maximum(visible.sum(axis=2), 1)
        tolerances = np.full(counts.shape, 2.5)
        tolerances[:, SURFACE] = 1 + (_DEPTH_ERROR * self._distance + crop.noise) / self._pitch
        tolerances[:, OUTLINE] += self._slip
        agreement = np.sum(visible & (np.abs(residuals.errors) < tolerances[..., None]), axis=2) / counts
        old, new = self._fine[:, 0] * visible[:, TEXTURE], residuals.texture * visible[:, TEXTURE]
        agreement[:, TEXTURE] = np.sum(old * new, axis=1) / np.sqrt(np.sum(old**2, 1) * np.sum(new**2, 1) + 1e-12)
        return visible.sum(axis=2) / SAMPLES, agreement


def _signal(information: Array, noise: Array) -> Array:
    """The square roots of the information less the noise, with zeros along the directions where that is negative."""
    L = np.linalg.cholesky(information + noise + 1e-5 * (information + noise) * np.eye(6))
    whitening = np.linalg.inv(L)
    shares, directions = np.linalg.eigh(whitening @ information @ whitening.transpose(0, 2, 1))
    return np.sqrt(np.maximum(2 * shares - 1, 0))[..., None] * (L @ directions).transpose(0, 2, 1)


def _rows(levers: Array, slopes: Array) -> Array:
    """Keyframes x 6 x all samples: the residuals' derivatives by a step along the camera's axes."""
    return np.concatenate([slopes, _cross(levers, slopes)]).reshape(6, slopes.shape[1], -1).transpose(1, 0, 2)


def _cross(a: Array, b: Array) -> Array:
    """Along the first dimension. It is several times quicker than NumPy's on small arrays."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
