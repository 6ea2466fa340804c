"""Seeded scenes with exact truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander

from contour_tracker.arrays import Array, Field, Points, Shape
from contour_tracker.errors import InputError, unknown
from contour_tracker.evaluation.rendering import Canvas, Rendering, blob, random_harmonics, smooth_noise, texture
from contour_tracker.evaluation.tabletop import tabletop
from contour_tracker.io.intensity import check_size

Painter = Callable[[float], Canvas]  # from the share of the scene that has passed, 0 to 1, to its picture

_GROUND = [(95, 125, 100), (120, 140, 150), (140, 120, 100), (80, 95, 90)]
_WARM = [(40, 70, 205), (60, 170, 235), (45, 45, 150)]
_COOL = [(205, 110, 40), (235, 200, 130), (150, 60, 70)]
_STONE = [(165, 165, 170), (135, 135, 140)]


@dataclass(frozen=True)
class Scene:
    """A simulated video. Iterating renders it, the same each time.

    Attributes:
        name: One of `SCENES`.
        seed: Picks the shapes, textures and noise.
        frames: How many. The same events happen in any number, so more frames make them slower.
        noise: Standard deviation of the image noise in grey levels; None for the scene's own.
        shape: Height and width.
    """

    name: str
    seed: int = 0
    frames: int = 90
    noise: float | None = None
    shape: Shape = (360, 480)

    def __post_init__(self) -> None:
        if self.name not in SCENES:
            raise unknown("scene", self.name, SCENES)
        if self.frames < 1 or self.seed < 0 or not 0 <= (self.noise or 0) <= 1000 or min(self.shape) < 32:
            raise InputError("a scene needs 1 frame or more, a seed from 0, noise from 0 to 1000 and 32 pixels a side")
        check_size(*self.shape[::-1])

    def __len__(self) -> int:
        return self.frames

    def __iter__(self) -> Iterator[Rendering]:
        build, own_noise = SCENES[self.name]
        rng = np.random.default_rng(self.seed)
        paint = build(_Stage(rng, self.shape))
        for t in np.linspace(0, 1, self.frames):
            yield paint(t).expose(rng, own_noise if self.noise is None else self.noise)


class _Stage:
    """Props in proportion to the image."""

    def __init__(self, rng: np.random.Generator, shape: Shape) -> None:
        self.rng, self.shape = rng, shape
        self.radius = 0.11 * min(shape)

    def at(self, x: float, y: float) -> Array:
        """The point at these shares of the width and height."""
        return np.array([x * self.shape[1], y * self.shape[0]])

    def skin(self, colours: list[tuple[int, int, int]]) -> Field:
        side = int(5 * self.radius)
        return texture(self.rng, (side, side), colours, 0.4 * self.radius)

    def body(self, scale: float = 1.0) -> Points:
        return blob(scale * self.radius, random_harmonics(self.rng))

    def ground(self) -> Field:
        return texture(self.rng, self.shape, _GROUND, 0.9 * self.radius)


def _infrared(stage: _Stage) -> Painter:
    """A warm body that sways and deforms on a cooler ground, with the class means of Ndiour and Vela, section V."""
    ground = 103 + 12 * smooth_noise(stage.rng, stage.shape, stage.radius)
    skin = 202 + 10 * smooth_noise(stage.rng, (int(4 * stage.radius),) * 2, stage.radius / 2)
    harmonics = random_harmonics(stage.rng)

    def paint(t: float) -> Canvas:
        canvas = Canvas(ground)
        outline = blob(stage.radius, harmonics * np.exp(1j * t * np.array([3, -2, 2, -3])), stretch=0.8)
        canvas.paint(outline, skin, stage.at(0.3 + 0.4 * t, 0.5 + 0.08 * np.sin(5 * t)), label=1)
        return canvas

    return paint


def _random_flow(stage: _Stage) -> Painter:
    """A contour carried by a random rigid velocity w(t) and deformation v(x, t): Narayan and Lee, equations 4 to 6."""
    rigid_order, field_order, steps = 15, 4, 200

    def basis(x: Array, order: int) -> Array:  # orthonormal on [0, 1]
        return legvander(2 * np.clip(x, 0, 1) - 1, order - 1) * np.sqrt(2 * np.arange(order) + 1)

    size = stage.at(1, 1)
    chi = 0.12 * stage.rng.standard_normal((rigid_order, 2))
    zeta = 0.045 * stage.rng.standard_normal((field_order, field_order, field_order, 2))
    path = [stage.body(1.3) / size + 0.5]
    for t in (np.arange(steps)[:, None] + 0.5) / steps:
        across, down = (basis(coordinate, field_order) for coordinate in path[-1].T)
        v = np.einsum("pi,pj,k,ijkd->pd", across, down, basis(t, field_order)[0], zeta)
        path.append(path[-1] + (v + basis(t, rigid_order) @ chi) / steps)
    ground = 80 + 8 * smooth_noise(stage.rng, stage.shape, stage.radius)

    def paint(t: float) -> Canvas:
        step = min(int(t * steps), steps - 1)
        outline = path[step] + (t * steps - step) * (path[step + 1] - path[step])
        canvas = Canvas(ground)
        canvas.paint(outline * size, np.full((2, 2), 170, np.float32), (0, 0), label=1)
        return canvas

    return paint


def _clutter(stage: _Stage) -> Painter:
    """A textured object that turns, grows and deforms among other things, while the camera pans."""
    height, width = stage.shape
    yard = Canvas(texture(stage.rng, (height, width * 5 // 4), _GROUND, 0.9 * stage.radius))
    for colours in [_STONE, _COOL, [_WARM[1], _GROUND[0]], _STONE] * 5:
        where, scale = stage.at(1.25, 1) * stage.rng.random(2), stage.rng.uniform(0.25, 0.6)
        yard.paint(stage.body(scale), stage.skin(colours), where, stage.rng.uniform(0, np.pi))
    ground = yard.expose(stage.rng, 0).image.astype(np.float32)
    harmonics, skin = random_harmonics(stage.rng, 0.1), stage.skin(_WARM)

    def paint(t: float) -> Canvas:
        canvas = Canvas(cv2.warpAffine(ground, np.array([[1, 0, -0.2 * width * t], [0, 1, 0]]), (width, height)))
        outline = blob(stage.radius * (1.1 + 0.3 * t), harmonics * np.exp(1j * t * np.array([2, -1.5, 2, -2])))
        canvas.paint(outline, skin, stage.at(0.25 + 0.5 * t, 0.5 + 0.2 * np.sin(6 * t)), 1.8 * t, label=1)
        return canvas

    return paint


def _occlusion(stage: _Stage) -> Painter:
    """An object that passes behind a pillar a little wider than itself."""
    ground, body, skin, stone = stage.ground(), stage.body(), stage.skin(_WARM), stage.skin(_STONE)
    pillar = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) * (1.7 * stage.radius, stage.shape[0])

    def paint(t: float) -> Canvas:
        canvas = Canvas(ground)
        canvas.paint(body, skin, stage.at(0.15 + 0.7 * t, 0.45 + 0.1 * t), label=1)
        canvas.paint(pillar, stone, stage.at(0.5, 0.5))
        return canvas

    return paint


def _exit_return(stage: _Stage) -> Painter:
    """An object that leaves on the right, stays away, and comes back on the left."""
    ground, body, skin = stage.ground(), stage.body(), stage.skin(_WARM)

    def paint(t: float) -> Canvas:
        where = stage.at(0.55 + 1.7 * t, 0.35) if t < 0.5 else stage.at(0.45 + 1.6 * (t - 1), 0.65)
        canvas = Canvas(ground)
        canvas.paint(body, skin, where, 0.5 * t, label=1)
        return canvas

    return paint


def _crossing(stage: _Stage) -> Painter:
    """Two targets that swap sides, the second passing in front of the first."""
    ground, bodies, skins = stage.ground(), (stage.body(), stage.body()), (stage.skin(_WARM), stage.skin(_COOL))

    def paint(t: float) -> Canvas:
        canvas = Canvas(ground)
        canvas.paint(bodies[0], skins[0], stage.at(0.18 + 0.64 * t, 0.38 + 0.16 * t), 0.4 * t, label=1)
        canvas.paint(bodies[1], skins[1], stage.at(0.82 - 0.64 * t, 0.44 + 0.16 * t), -0.4 * t, label=2)
        return canvas

    return paint


SCENES: dict[str, tuple[Callable[[_Stage], Painter], float]] = {  # each with its own noise level
    "infrared": (_infrared, 50),
    "random_flow": (_random_flow, 30),
    "clutter": (_clutter, 4),
    "occlusion": (_occlusion, 4),
    "exit_return": (_exit_return, 4),
    "crossing": (_crossing, 4),
    "tabletop": (lambda stage: tabletop(stage.rng, stage.shape), 2),
}
