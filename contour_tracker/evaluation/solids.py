"""Simple solids, and an RGB-D camera's view of them by casting rays. The world's z is up, and the table is at z = 0."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array, Field, Points, Shape, Vector
from contour_tracker.evaluation.rendering import OUTLINE_POINTS, Canvas, Space
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera

ROUND_AXES = {"cuboid": [], "cylinder": [0, 1], "ball": [0, 1, 2]}

_LIGHT = np.array([0.45, -0.4, 0.8])  # the direction toward it
_AMBIENT, _SHADOW = 0.68, 0.3  # shares of the light
_TABLE_SIDE = 2.4  # metres that the table's picture covers


class Solid(NamedTuple):
    """A cuboid, a cylinder about its z axis, or a ball."""

    kind: str
    size: Vector
    centre: Vector
    rotation: Array

    @classmethod
    def standing(cls, kind: str, size: Sequence[float], degrees: float = 30, at: Sequence[float] = (0, 0)) -> "Solid":
        rotation = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
        return cls(kind, np.array(size), np.array([*at, size[2] / 2]), rotation)

    @property
    def matrix(self) -> Array:
        """4 x 4, from its own frame into the world."""
        return np.vstack([np.column_stack([self.rotation, self.centre]), (0, 0, 0, 1)])

    def hit(self, eye: Vector, rays: Array) -> Array:
        """For each ray from the eye, the multiple of it at which it enters the solid, or else infinity."""
        start, steps = self.local(eye), rays @ self.rotation * 2 / self.size
        with np.errstate(divide="ignore", invalid="ignore"):
            near, far = (-1 - start) / steps, (1 - start) / steps
            enters, leaves = np.minimum(near, far).max(axis=-1), np.maximum(near, far).min(axis=-1)
            if round_axes := ROUND_AXES[self.kind]:
                p, d = start[round_axes], steps[..., round_axes]
                a, b = np.sum(d * d, axis=-1), d @ p
                root = np.sqrt(b * b - a * (p @ p - 1))
                enters, leaves = np.maximum(enters, (-b - root) / a), np.minimum(leaves, (-b + root) / a)
        return np.where(enters < leaves, enters, np.inf)

    def local(self, points: Array) -> Array:
        """Points of the world, in units in which the solid reaches from -1 to 1 along its own axes."""
        return (points - self.centre) @ self.rotation * 2 / self.size


class Prop(NamedTuple):
    """A cuboid or a cylinder in a scene.

    Attributes:
        skin: Six BGR pictures side by side: the four sides, going round, and then the bottom and the top.
        label: 0 for what is no target.
    """

    solid: Solid
    skin: Field
    label: int = 0


def looking_at(point: Vector, azimuth: float, elevation: float, distance: float = 0.8) -> Array:
    """The transform into the world of a level camera that faces a point from these angles, in degrees."""
    azimuth, elevation = np.radians([azimuth, elevation])
    ahead = -np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    right, transform = np.array([-np.sin(azimuth), np.cos(azimuth), 0]), np.eye(4)
    transform[:3] = np.column_stack([right, np.cross(ahead, right), ahead, point - distance * ahead])
    return transform


def photograph(props: Sequence[Prop], table: Field, camera: Camera, shape: Shape, transform: Array) -> Canvas:
    """The view of a camera that sees nothing but the table and the props. `transform` leads from it into the world."""
    eye, into_camera = transform[:3, 3], np.linalg.inv(transform)
    rays = np.dstack([camera.ray_grid(shape), np.ones(shape, np.float32)]) @ transform[:3, :3].T.astype(np.float32)
    depth = np.float32(-eye[2]) / rays[..., 2]
    places = (eye[:2].astype(np.float32) + depth[..., None] * rays[..., :2]) / _TABLE_SIDE + 0.5
    pixels = cv2.remap(table, places * len(table), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    shadows, labels, outlines = np.zeros(shape, np.float32), np.zeros(shape, np.uint8), {}
    for solid, _, _ in props:
        corners = _corners(solid)
        cast = camera.pixels(moved(corners - np.outer(corners[:, 2], _LIGHT / _LIGHT[2]), into_camera))
        cv2.fillConvexPoly(shadows, _hull(cast).astype(np.int32), _SHADOW)
    pixels *= 1 - cv2.blur(shadows, (shape[0] // 40 + 1,) * 2)[..., None]

    for solid, skin, label in props:
        outline = _hull(camera.pixels(moved(_corners(solid), into_camera)))
        part = Box(*cv2.boundingRect(outline.astype(np.float32))).grown(1).clipped(shape).slices
        z = solid.hit(eye, rays[part])
        if (front := z < depth[part]).any():
            points = eye + np.where(front, z, 0)[..., None] * rays[part]
            pixels[part][front] = _shaded(solid, skin, points)[front]
            depth[part][front], labels[part][front] = z[front], label
        if label:
            outlines[label] = resample(outline, OUTLINE_POINTS)
    poses = {label: solid.matrix for solid, _, label in props if label}
    return Canvas(
        cv2.GaussianBlur(pixels, (3, 3), 0.6), labels, outlines, Space(depth, camera.matrix, transform, poses)
    )


def _shaded(solid: Solid, skin: Field, points: Array) -> Field:
    """The colours at H x W x 3 points on the solid."""
    x, y, z = np.moveaxis(solid.local(points), -1, 0)
    turn, is_lid = np.arctan2(y, x), np.abs(z) > 1 - 1e-4
    if solid.kind == "cuboid":
        side = np.rint(turn / (np.pi / 2)) % 4
        turn = side * np.pi / 2
        around = side + (1 + y * np.cos(turn) - x * np.sin(turn)) / 2
    else:
        around = (turn / (np.pi / 2) + 0.5) % 4
    u, v = np.where(is_lid, 4 + (z > 0) + (1 + x) / 2, around), (1 - np.where(is_lid, y, z)) / 2
    cells = np.dstack([u * skin.shape[1] / 6 - 0.5, v * skin.shape[0] - 0.5]).astype(np.float32)
    normals = np.dstack([~is_lid * np.cos(turn), ~is_lid * np.sin(turn), is_lid * np.sign(z)]) @ solid.rotation.T
    light = _AMBIENT + (1.05 - _AMBIENT) * (normals @ _LIGHT).clip(0)
    return cv2.remap(skin, cells, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) * light[..., None]


def _corners(solid: Solid) -> Array:
    """Points of the world whose convex hull is the cuboid or the cylinder."""
    turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    rim = (
        itertools.product((-1, 1), repeat=2)
        if solid.kind == "cuboid"
        else zip(np.cos(turns), np.sin(turns), strict=True)
    )
    return moved(np.array([(x, y, z) for x, y in rim for z in (-1, 1)]) * solid.size / 2, solid.matrix)


def _hull(points: Points) -> Points:
    """In the direction in which a Contour runs."""
    return cv2.convexHull(points.astype(np.float32), clockwise=True)[:, 0].astype(float)
