"""Generated RGB-D frames of shaded solids over a speckled table, at any scale, with their true poses."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.tracker import RigidTracker

SHAPE, RATE = (180, 240), 15
CAMERA = Camera(np.array([[260.0, 0, 119.5], [0, 260, 89.5], [0, 0, 1]]), np.zeros(0), False)
LIGHT = np.array([0.35, -0.5, 0.8])
ROUND_AXES = {"cuboid": [], "cylinder": [0, 1], "ball": [0, 1, 2]}


def at(x=0.0, y=0.0, z=0.0, turn=(0, 0, 0)):
    """A pose, from a position and a rotation vector in degrees."""
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec(turn, degrees=True).as_matrix(), (x, y, z)
    return pose


def eye(azimuth=0.0, elevation=30.0, distance=0.55, pan=0.0):
    """The camera's pose in the world, whose z is up. It faces the origin, unless it pans away."""
    level = at(turn=(0, 0, azimuth)) @ at(turn=(-90 - elevation, 0, 0))
    return level @ at(z=-distance) @ at(turn=(0, pan, 0))


class Solid(NamedTuple):
    """A cylinder's axis is its z. `pose` is in the object's frame, or for an occluder in the world's."""

    kind: str
    size: tuple
    is_patterned: bool = False
    pose: np.ndarray = at()


CARTON = (Solid("cuboid", (0.14, 0.08, 0.11), True),)
BLOCK = (Solid("cuboid", (0.14, 0.08, 0.11)),)
CAN = (Solid("cylinder", (0.09, 0.09, 0.11)),)
LABELLED_CAN = (Solid("cylinder", (0.09, 0.09, 0.11), True),)
BALL = (Solid("ball", (0.11, 0.11, 0.11)),)
STEP = (
    Solid("cuboid", (0.16, 0.07, 0.05), pose=at(z=-0.03)),
    Solid("cuboid", (0.05, 0.07, 0.07), pose=at(0.055, 0, 0.03)),
)


class Shot(NamedTuple):
    image: np.ndarray
    depth: np.ndarray
    mask: np.ndarray
    camera_to_world: np.ndarray
    truth: np.ndarray  # from the object's frame into the camera's
    camera: Camera


def shoot(
    parts, pose=None, view=None, others=(), scale=1.0, noise=0.002, seed=0, camera=CAMERA, shape=SHAPE, floor=-0.055
):
    """The mask is true. `scale` multiplies every length, and `noise` is a share of the depth."""
    pose, view = at() if pose is None else pose, eye() if view is None else view
    rays = (np.dstack([camera.ray_grid(shape), np.ones(shape, np.float32)]) @ view[:3, :3].T).reshape(-1, 3)
    depth = np.minimum((floor - view[2, 3]) / np.minimum(rays[:, 2], -1e-6), 3)
    spots = view[:3, 3] + rays * depth[:, None]
    grey, mask = _pattern(spots[:, 0] + spots[:, 2], spots[:, 1], 150), np.zeros(len(rays), bool)
    colour = grey[:, None] * (90, 120, 130)
    for solid, place, is_object in [*((p, pose @ p.pose, True) for p in parts), *((o, o.pose, False) for o in others)]:
        hit, z, points, normals = _cast(solid, np.linalg.inv(place) @ np.append(view[:3, 3], 1), rays @ place[:3, :3])
        nearer = z < depth[hit]
        hit, z, points, normals = hit[nearer], z[nearer], points[nearer], normals[nearer]
        shade = 0.7 + 0.3 * normals @ (LIGHT @ place[:3, :3])
        if solid.is_patterned:
            shade *= _pattern(points @ (1, 0.3, 0.6), points @ (-0.4, 1, 0.7), 220)
        depth[hit], mask[hit], colour[hit] = (
            z,
            is_object,
            shade[:, None] * ((70, 110, 190) if is_object else (150,) * 3),
        )
    rng = np.random.default_rng(seed)
    image = cv2.GaussianBlur(colour.reshape(*shape, 3), (3, 3), 0.6) + 2 * rng.standard_normal((*shape, 1))
    ripple = cv2.resize(rng.standard_normal((shape[0] // 4, shape[1] // 4)), shape[::-1])
    depth = scale * depth.reshape(shape) * (1 + noise * ripple)
    view, pose = view.copy(), pose.copy()
    view[:3, 3], pose[:3, 3] = scale * view[:3, 3], scale * pose[:3, 3]
    truth = np.linalg.inv(view) @ pose
    return Shot(image.clip(0, 255).astype(np.uint8), depth.astype(np.float32), mask.reshape(shape), view, truth, camera)


def follow(shots, tracker=None, with_tf=False):
    tracker = tracker or RigidTracker()
    return [
        tracker.update(s.image, s.depth, s.mask, s.camera, 1 / RATE, s.camera_to_world if with_tf else None)
        for s in shots
    ]


def errors(shots, poses):
    """N x 2: each pose's distance from the truth, and its angle in degrees. The first pose defines the frame."""
    frame = np.linalg.inv(shots[0].truth) @ poses[0].matrix
    gaps = [np.linalg.inv(shot.truth @ frame) @ pose.matrix for shot, pose in zip(shots, poses, strict=True)]
    return np.array([(np.linalg.norm(g[:3, 3]), np.degrees(Rotation.from_matrix(g[:3, :3]).magnitude())) for g in gaps])


def turn_sigmas(pose):
    """The standard deviations of the rotation about its principal axes in degrees, least first."""
    return np.degrees(np.sqrt(np.linalg.eigvalsh(pose.covariance[3:, 3:])))


def _cast(solid, origin, rays):
    """The rays that hit a solid, with their depths, and the points and normals there in its own frame."""
    half, round_axes = np.array(solid.size) / 2, ROUND_AXES[solid.kind]
    start, towards = origin[:3] / half, rays @ origin[:3]
    hit = np.flatnonzero(
        (towards < 0) & (towards**2 > np.einsum("ij,ij->i", rays, rays) * (origin[:3] @ origin[:3] - half @ half))
    )
    steps = rays[hit] / half
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = (-1 - start) / steps, (1 - start) / steps
        enters, leaves = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        if round_axes:
            p, d = start[round_axes], steps[:, round_axes]
            a, b = np.sum(d * d, axis=1), d @ p
            root = np.sqrt(b * b - a * (p @ p - 1))
            enters, leaves = np.maximum(enters, (-b - root) / a), np.minimum(leaves, (-b + root) / a)
    inside = enters < leaves
    points = start + steps[inside] * enters[inside, None]
    normals = np.where(np.abs(points) > 1 - 1e-6, np.sign(points), 0)
    is_curved = ~normals.any(axis=1)
    normals[np.ix_(is_curved, round_axes)] = points[np.ix_(is_curved, round_axes)]
    return hit[inside], enters[inside], points * half, normals


@cache
def _speckles():
    noise = cv2.GaussianBlur(np.random.default_rng(1).standard_normal((256, 256)), (0, 0), 1.5)
    return (1 + 0.35 * np.tanh(noise / noise.std())).astype(np.float32)


def _pattern(u, v, density):
    return map_coordinates(_speckles(), density * np.array([v, u]) + 128, order=1, mode="grid-wrap").astype(float)
