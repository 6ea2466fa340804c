"""What one depth image shows of a target and of the space around it, in a fixed frame."""

from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Mask, Shape, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import metres, under
from contour_tracker.trackers.estimate import Estimate

TOLERANCE = 0.01  # of the distance: how far a still surface may seem to move, by errors of depth

_DRIFT, _MOST_DRIFT = 0.1, 0.02  # how much farther by errors of TF: a share of the camera's travel, or of the distance
_POINTS = 300
_CELLS = 64  # along the longer side of the surroundings
_MOVED = 0.1  # the share of a view's points that another must contradict
_PLANE_TRIALS = 40
_ON_PLANE = 0.005  # of the distance
_PLANE_SHARE = 0.4  # of the surroundings, which a supporting plane must fill


class Plane(NamedTuple):
    """The points p with normal @ p = offset. The normal points to the camera's side."""

    normal: Vector
    offset: float


def surroundings(roi: Box, shape: Shape) -> Box:
    """The part of the image whose depth a view needs."""
    return roi.grown(max(roi.width, roi.height) // 4).clipped(shape) if roi.area else roi


class View:
    """It keeps a sample of the target's points and a coarse copy of the depth, so its size is fixed.

    Attributes:
        points: N x 3, on the target's visible surface.
        eye: The camera's position.
        distance: From the camera to the target.
        direction: The unit vector from the camera to the target.
        coverage: The share of the mask that has depth.
        is_cut: Whether the target reaches the edge of the image, or most of it has no depth.
    """

    def __init__(self, points: Array, estimate: Estimate, camera: Camera, depth: Array, transform: Array) -> None:
        """`points` are in the optical frame, and `transform` leads from there into the fixed one."""
        chosen = np.random.default_rng(0).choice(len(points), min(len(points), _POINTS), replace=False)
        self.points, self.eye = moved(points[chosen], transform), transform[:3, 3]
        self._middle = self.points.mean(axis=0)
        self._radius, ahead = np.linalg.norm(self.points - self._middle, axis=1).max(), self._middle - self.eye
        self.distance = float(np.linalg.norm(ahead))
        self.direction = ahead / self.distance
        self._camera, self._transform, self._shape = camera, transform, estimate.image_shape

        self._area = area = surroundings(estimate.roi, estimate.image_shape)
        self._step = step = -(-max(area.width, area.height) // _CELLS)
        self._pixels = np.mgrid[area.x : area.x + area.width : step, area.y : area.y + area.height : step].T
        self._depth = metres(under(depth, self._pixels, estimate.image_shape))
        mask = estimate.mask
        on_target = self._depth[mask[area.slices][::step, ::step]]
        self.coverage = np.count_nonzero(on_target) / max(on_target.size, 1)
        self.is_cut = bool(self.coverage < 1 / 2 or mask[[0, -1]].any() or mask[:, [0, -1]].any())
        cells_away = cv2.distanceTransform((~mask[area.slices][::step, ::step]).astype(np.uint8), cv2.DIST_L2, 3)
        self._cell = step * self.distance / camera.matrix[0, 0]  # its width in metres, at the target
        self._from_mask = cells_away * self._cell

    def contradicts(self, other: "View") -> bool:
        """Whether the object has moved between the two views.

        A mask that leaks or shrinks leaves one view's points outside the other's mask. Only a move does so both ways.
        """
        turn = np.linalg.norm(self._transform[:3, :3] - other._transform[:3, :3], ord=2)
        travel = np.linalg.norm(self.eye - other.eye) + turn * self.distance
        drift = min(float(_DRIFT * travel), _MOST_DRIFT * self.distance)
        if self.is_apart(other):
            return True  # neither image need show the other's place
        shares = [np.mean(a._evidence(b.points, drift), axis=1) for a, b in ((self, other), (other, self))]
        through, beside = np.transpose(shares)
        return bool(max(through.max(), beside.min()) > _MOVED)

    def is_apart(self, other: "View") -> bool:
        """Whether their points are too far apart to be on one object."""
        reach = self._radius + other._radius + _MOST_DRIFT * self.distance
        return bool(np.linalg.norm(self._middle - other._middle) > reach)

    def refutes(self, points: Array) -> float:
        """The share of these N x 3 points that cannot be on the target."""
        return float(np.logical_or(*self._evidence(points, 0)).mean())

    def sees_through(self, points: Array) -> float:
        """The share of these N x 3 points that are in empty space. Unlike `refutes`, this does not trust the mask."""
        return float(self._evidence(points, 0)[0].mean())

    def _evidence(self, points: Array, drift: float) -> tuple[Mask, Mask]:
        """Which points the camera saw through, and which it would have seen, but outside the target's mask."""
        own, slack = moved(points, np.linalg.inv(self._transform)), TOLERANCE * self.distance + drift
        pixels = self._camera.pixels(own)
        cells = np.rint((pixels - self._area[:2]) / self._step)
        in_image = (pixels >= 0).all(axis=1) & (pixels < self._shape[::-1]).all(axis=1)
        is_near = (cells >= 0).all(axis=1) & (cells < self._depth.shape[::-1]).all(axis=1)
        columns, rows = np.where(is_near[:, None], cells, 0).astype(int).T
        depth = np.where(is_near, self._depth[rows, columns], 0)
        width = 2 * min(max(round(slack / self._cell), 1), _CELLS // 4) + 1  # a point may be off across the view too
        nearest = cv2.erode(np.where(self._depth > 0, self._depth, np.float32(np.inf)), np.ones((width, width), "u1"))
        through = (depth > 0) & (nearest[rows, columns] > own[:, 2] + slack)
        is_hidden = (depth > 0) & (depth < own[:, 2] - slack)
        return through, in_image & ~is_hidden & (~is_near | (self._from_mask[rows, columns] > slack))

    @cached_property
    def plane(self) -> Plane | None:
        """The plane that fills much of the surroundings, such as a table, by RANSAC."""
        around = (self._from_mask > TOLERANCE * self.distance) & (self._depth > 0)
        if around.sum() < _PLANE_TRIALS:
            return None
        rng = np.random.default_rng(0)
        chosen = rng.permutation(around.sum())[:_POINTS]
        rays, z = self._camera.rays(self._pixels[around][chosen]), self._depth[around][chosen]
        points = moved(self._camera.points(rays, z), self._transform)
        a, b, c = points[rng.integers(len(points), size=(3, _PLANE_TRIALS))]
        normals = np.cross(b - a, c - a)
        gaps = np.abs(points @ normals.T - np.sum(a * normals, axis=1))
        inliers = gaps < _ON_PLANE * self.distance * np.linalg.norm(normals, axis=1)
        best = inliers[:, inliers.sum(axis=0).argmax()]
        if best.mean() < _PLANE_SHARE:
            return None
        centre, normal = points[best].mean(axis=0), np.linalg.eigh(np.cov(points[best].T))[1][:, 0]
        normal *= 1 if normal @ (self.eye - centre) > 0 else -1
        return Plane(normal, float(normal @ centre))
