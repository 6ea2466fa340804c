"""Aligns keyframes to a new view by their depth, their texture and their outline at once.

Each keyframe is aligned on its own by Gauss-Newton, and all of them in the same arrays. Every residual is in pixels of
the crop, and each kind of evidence gets its scale from its own median, so no depth camera's noise is assumed. Beside
the pose, a small shift of the depth image is fitted, since it is never quite registered or in step with the colour.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Vector
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.keyframe import FAINTEST, OUTLINE, SAMPLES, SURFACE, TEXTURE, Keyframe, viewpoint
from contour_tracker.spatial.rigid.motions import both, inverse

# Schedules of the residuals' least scale, in multiples of the finest. Above `_COARSE`, the texture is blurred.
NEAR, FAR, SEARCHING = (1.5, 1, 1, 1), (4, 2.5, 1.5, 1, 1, 1), (12, 8, 6, 4, 4, 2.5, 1.5, 1, 1)
_COARSE = 3
_CONVERGED = 0.5  # the squared length of a step, in its own sigmas

# For the surface, the texture and the outline:
_FINEST = np.array([0.4, 0.4, 0.8], np.float32)  # pixels: the least scale of the residuals
_INDEPENDENT = np.array([12, 24, 8], np.float32)  # what all the samples are worth, since neighbours err together

_PATTERNED = np.array([1 / 3, 1, 1], np.float32)  # a pattern errs less than depth does, and then leads

_ROBUST = 2.0  # scales: the residual whose weight is a half
_RIM_DEPTH = 0.5  # of the mask's half width: the error of the depth of a point on the outline
_OUTWARD = np.float32(0.3)  # of that error: a point that was on the outline may move into the mask, but hardly out
_STRIDE = 0.3  # radians, or lengths of the object: the step that the damping allows where the evidence says nothing
_ALIKE = 0.6  # the cosine of the angle within which two normals may be of the same place
_DEPTH_ERROR, _DEPTH_SHIFT = 0.005, 0.003  # of the distance: how far a depth camera may bend a surface, and shift it
_SNUG = 0.5, 0.8  # the agreement of a pattern, and of the outline
_AGREEING = 2.5  # pixels, for the outline


class Alignment(NamedTuple):
    """What one keyframe says of the object's pose in the new view.

    Attributes:
        pose: 4 x 4.
        root: 6 x 6. Its square is the information about a step along the object's axes.
        seen: For each kind of sample, the share of a full set that the new view shows.
        agreement: For each kind, how well those agree, up to 1. For the texture, it is their correlation.
        turn: The angle between the two lines of sight.
    """

    keyframe: Keyframe
    pose: Array
    root: Array
    seen: Vector
    agreement: Vector
    turn: float

    @property
    def is_snug(self) -> bool:
        """Whether it cannot have slid along a plain surface: either the outline or a pattern holds it."""
        has_pattern = self.keyframe.has_pattern and self.agreement[TEXTURE] > _SNUG[0]
        return bool(has_pattern or self.agreement[OUTLINE] > _SNUG[1])

    @property
    def quality(self) -> float:
        """The mean agreement, in which a kind counts as far as it is seen. It is low if next to nothing is."""
        weights = self.seen * (1, 1 if self.keyframe.has_pattern else 1 / 4, 1)
        return float(weights @ self.agreement / (weights.sum() + 0.1))


def align(
    crop: Crop, keyframes: Sequence[Keyframe], starts: Sequence[Array], schedule: Sequence[float]
) -> list[Alignment]:
    """Refines one starting pose for each keyframe."""
    batch = _Batch(crop, keyframes, starts)
    for looseness in schedule:
        batch.measure(looseness)
        if batch.step() < _CONVERGED and looseness <= NEAR[0]:
            break
    fields = keyframes, batch.poses, batch.roots(), *batch.agreement(), batch.turns
    return [Alignment(*row) for row in zip(*fields, strict=True)]


class _Batch:
    """The samples of several keyframes, against one crop. The arrays end in kinds x keyframes x samples.

    A *slope* is a residual's gradient by the position of its point. A *row* is its gradient by the eight unknowns: a
    step along the camera's axes, and the shift of the depth.
    """

    def __init__(self, crop: Crop, keyframes: Sequence[Keyframe], starts: Sequence[Array]) -> None:
        self._crop, self.poses, count = crop, np.array(starts), len(keyframes)
        self._back = np.array([inverse(keyframe.pose) for keyframe in keyframes])
        self._samples = np.array([keyframe.points.reshape(3, -1) for keyframe in keyframes])
        self._exists = np.stack([keyframe.weights for keyframe in keyframes], axis=1) > 0
        self._fine = np.stack([keyframe.fine for keyframe in keyframes], axis=1)
        self._coarse = np.stack([keyframe.coarse for keyframe in keyframes], axis=1)
        normals = np.array([keyframe.normals.reshape(3, -1) for keyframe in keyframes])
        self._normals = self._by_kind((self.poses @ self._back)[:, :3, :3].astype(np.float32) @ normals)

        centres = [back[:3, :3] @ k.crop.centre + back[:3, 3] for back, k in zip(self._back, keyframes, strict=True)]
        cosines = [viewpoint(k.pose, c) @ viewpoint(s, c) for k, c, s in zip(keyframes, centres, starts, strict=True)]
        self.turns = np.arccos(np.minimum(np.maximum(cosines, -1), 1))
        self._distance = max(float(starts[0][2, :3] @ centres[0] + starts[0][2, 3]), 1e-3)
        self._pitch = self._distance / crop.focal
        self._rim = np.array([_RIM_DEPTH * k.crop.half_width * k.crop.pitch for k in keyframes], np.float32)
        self._slip = (self._rim / self._pitch * self.turns).astype(
            np.float32
        )  # pixels by which the outline may have slid over the surface

        length = np.sqrt(keyframes[0].crop.area) * keyframes[0].crop.pitch
        self._prior = np.array([_STRIDE * length] * 3 + [_STRIDE] * 3 + [_DEPTH_SHIFT * self._distance] * 2) ** -2.0
        worth = [_INDEPENDENT * (_PATTERNED if keyframe.has_pattern else 1) for keyframe in keyframes]
        self._worth = np.transpose(worth)[..., None] / SAMPLES
        self._shifts = np.zeros((count, 2))
        self._rows, self._errors = np.zeros((8, 3, count, SAMPLES), np.float32), np.zeros_like(self._exists, np.float32)

    def measure(self, looseness: float) -> None:
        """Finds the residuals and their slopes at the present poses, and Cauchy's weights for them."""
        crop, slopes, errors, normals = self._crop, self._rows[:3], self._errors, self._normals
        relative = (self.poses @ self._back).astype(np.float32)
        self._points = points = self._by_kind(relative[:, :3, :3] @ self._samples + relative[:, :3, 3:])
        points[:2, SURFACE] += self._shifts.T[..., None].astype(np.float32)
        reach = 1 / np.maximum(points[2], 1e-3)
        rays = points[:2] * reach
        u, v = rays * crop.focal + crop.matrix[:2, 2, None, None, None].astype(np.float32)

        def sampled(field: Field, kind: int, interpolation: int = cv2.INTER_LINEAR) -> Array:
            border = cv2.BORDER_REPLICATE if kind == OUTLINE else cv2.BORDER_CONSTANT
            return cv2.remap(field, u[kind], v[kind], interpolation, borderMode=border).transpose(2, 0, 1)

        planes = sampled(crop.planes, SURFACE, cv2.INTER_NEAREST) / self._pitch
        slopes[:, SURFACE], errors[SURFACE] = planes[:3], _dot(planes, points[:, SURFACE]) - planes[3]
        on_surface = _dot(planes, normals[:, SURFACE]) > _ALIKE / self._pitch

        is_coarse = looseness > _COARSE
        texture = sampled(crop.coarse_texture if is_coarse else crop.fine_texture, TEXTURE)
        (value, steepness), self._texture = self._coarse if is_coarse else self._fine, texture[0]
        gain = 1 / (steepness + (FAINTEST / 2 if is_coarse else FAINTEST))
        slopes[:2, TEXTURE], errors[TEXTURE] = texture[1:3] * gain, (texture[0] - value) * gain
        in_view = (texture[3] > 0.9) & (_dot(normals[:, TEXTURE], points[:, TEXTURE]) * reach[TEXTURE] < -0.2)

        outline = sampled(crop.outline, OUTLINE)
        slopes[:2, OUTLINE], errors[OUTLINE] = outline[1:3], outline[0]
        is_alike = outline[1] * normals[0, OUTLINE] + outline[2] * normals[1, OUTLINE] > 0
        slopes[:2, OUTLINE] *= is_alike | (outline[0] > 0)  # inside the mask, the nearest outline may be the far side's

        slopes[:2, TEXTURE:] *= crop.focal * reach[TEXTURE:]
        slopes[2, TEXTURE:] = -slopes[0, TEXTURE:] * rays[0, TEXTURE:] - slopes[1, TEXTURE:] * rays[1, TEXTURE:]

        self._visible = visible = self._exists & np.array([on_surface, in_view, outline[3] > 0.9])
        self._counts, squares = visible.sum(axis=2), errors * errors
        ordered = np.sort(np.where(visible, squares, np.float32(1e6)).reshape(-1, SAMPLES))
        medians = ordered[np.arange(len(ordered)), self._counts.ravel() // 2].reshape(self._counts.shape)
        variances = np.maximum(1.5**2 * medians, (looseness * _FINEST[:, None]) ** 2)[..., None]
        variances = variances.repeat(SAMPLES, axis=2)
        variances[OUTLINE] += (self._slip[:, None] * np.where(errors[OUTLINE] < 0, np.float32(1), _OUTWARD)) ** 2
        widened = variances + squares / _ROBUST**2
        self._weights = visible * self._worth / widened

    def step(self) -> float:
        """Moves each pose by one step, and gives the longest one's squared length in sigmas."""
        rows = self._rows
        rows[3:6] = _cross(self._points - self.poses[:, :3, 3].T[:, None, :, None].astype(np.float32), rows[:3])
        rows[6:, SURFACE] = rows[:2, SURFACE]
        rows = rows.transpose(2, 0, 1, 3).reshape(len(self.poses), 8, -1)
        weighted = rows * self._weights.transpose(1, 0, 2).reshape(len(rows), 1, -1)
        self._information = (weighted @ rows.transpose(0, 2, 1)).astype(float)
        gradients = (weighted @ self._errors.transpose(1, 0, 2).reshape(len(rows), -1, 1))[..., 0].astype(float)
        gradients[:, 6:] += self._prior[6:] * self._shifts
        damped = self._information * (1 + 1e-5 * np.eye(8)) + np.diag(self._prior)
        steps = -np.linalg.solve(damped, gradients[..., None])[..., 0]
        self.poses[:, :3, :3] = np.array([cv2.Rodrigues(step[3:6])[0] for step in steps]) @ self.poses[:, :3, :3]
        self.poses[:, :3, 3] += steps[:, :3]
        self._shifts += steps[:, 6:]
        return float(-(steps * gradients).sum(axis=1).min())

    def roots(self) -> Array:
        """The square roots of the information about the poses alone, along the object's axes."""
        order = [6, 7, 0, 1, 2, 3, 4, 5]  # so that the factorisation eliminates the shift
        information = self._information * (1 + 1e-5 * np.eye(8)) + np.diag(self._prior * ([1e-6] * 6 + [1] * 2))
        roots = np.linalg.cholesky(information[:, order][:, :, order])[:, 2:, 2:].transpose(0, 2, 1)
        return roots @ np.array([both(pose[:3, :3]) for pose in self.poses])

    def agreement(self) -> tuple[Array, Array]:
        """`Alignment`'s `seen` and `agreement`, for each keyframe."""
        tolerances = np.full(self._counts.shape, _AGREEING)
        tolerances[SURFACE] = 1 + (_DEPTH_ERROR * self._distance + self._crop.noise) / self._pitch
        tolerances[OUTLINE] += self._slip
        agreeing = self._visible & (np.abs(self._errors) < tolerances[..., None])
        agreement = agreeing.sum(axis=2) / np.maximum(self._counts, 1)
        old, new = self._fine[0] * self._visible[TEXTURE], self._texture * self._visible[TEXTURE]
        agreement[TEXTURE] = (old * new).sum(axis=1) / np.sqrt(
            (old * old).sum(axis=1) * (new * new).sum(axis=1) + 1e-12
        )
        return self._counts.T / SAMPLES, agreement.T

    def _by_kind(self, vectors: Array) -> Array:
        return np.ascontiguousarray(vectors.reshape(-1, 3, 3, SAMPLES).transpose(1, 2, 0, 3))


# Both work along the first dimension, and are several times quicker than NumPy's on small arrays.
def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Array, b: Array) -> Array:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
