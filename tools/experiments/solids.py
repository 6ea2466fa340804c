"""A depth camera's views of simple solids, by casting rays, so that their true boxes are known exactly."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from contour_tracker import Estimate, State
from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.evaluation.solids import ROUND_AXES, Solid, looking_at
from contour_tracker.geometry.region import Region
from contour_tracker.spatial.body import Body, Placement, RgbdFrame
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.camera import Camera
from contour_tracker.trackers.base import Belief
from contour_tracker.trackers.pose import PoseFilter

__all__ = ["Solid", "looking_at"]

SHAPE, RATE = (180, 240), 15
CAMERA = Camera(np.array([[400.0, 0, 119.5], [0, 400, 89.5], [0, 0, 1]]), np.zeros(0), False)

_FARTHEST = 4.0  # metres
_NOISE = 0.002  # of the depth


class Sight(NamedTuple):
    """`transform` leads from the optical frame into the world."""

    image: Image
    depth: Array
    mask: Mask
    transform: Array


def render(solid: Solid, transform: Array, table: bool = True, seed: int = 0) -> Sight:
    rays = np.dstack([CAMERA.ray_grid(SHAPE), np.ones(SHAPE)]) @ transform[:3, :3].T
    eye = transform[:3, 3]
    with np.errstate(divide="ignore"):
        behind = np.where(table & (rays[..., 2] < 0), np.minimum(-eye[2] / rays[..., 2], _FARTHEST), _FARTHEST)
    enters, rng = solid.hit(eye, rays), np.random.default_rng(seed)
    mask = np.isfinite(enters)
    depth = np.where(mask, enters, behind) * rng.normal(1, _NOISE, SHAPE)
    image = np.where(mask[..., None], (40, 60, 200), (120, 130, 90)) + rng.integers(0, 25, (*SHAPE, 3))
    return Sight(image.astype(np.uint8), depth.astype(np.float32), mask, transform)


def exact_estimate(mask: Mask) -> Estimate:
    region = Region.from_mask(mask)
    return Estimate(
        State.TRACKING, 1.0, PoseFilter(region.ellipse).pose(), (mask.shape[0], mask.shape[1]), Belief(region)
    )


def placed(body: Body, estimate: Estimate, frame: RgbdFrame, is_rigid: bool = False) -> Placement | None:
    """The body's pose and box in the world, on a frame whose transform is known."""
    location = body.locate(estimate, frame, is_rigid)
    return body.place(estimate, frame, location) if location else None


def as_frame(sight: Sight, clock: float) -> RgbdFrame:
    return RgbdFrame(sight.image, CAMERA, sight.depth, clock, "world", sight.transform)


def boxes_of(sights: Sequence[Sight]) -> Iterator[Box3d]:
    """The box after each sight, given its true mask."""
    body = Body()
    for number, sight in enumerate(sights):
        placement = placed(body, exact_estimate(sight.mask), as_frame(sight, number / RATE))
        assert placement
        assert placement.box
        yield placement.box


def errors(box: Box3d, solid: Solid) -> tuple[float, float, float]:
    """Of the centre and of the worst side in metres, and of the worst axis that the shape defines in degrees."""
    defined = [axis for axis in range(3) if axis not in ROUND_AXES[solid.kind]]
    cosines = np.abs(solid.rotation.T @ box.rotation).max(axis=1)[defined]
    angle = np.degrees(np.arccos(cosines.min(initial=1)))
    size = np.abs(np.sort(box.size) - np.sort(solid.size)).max()
    return float(np.linalg.norm(box.centre - solid.centre)), float(size), float(angle)
