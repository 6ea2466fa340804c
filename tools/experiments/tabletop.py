"""Trials with what lies on a robot's table: plain objects, several of a kind, a hand, and a lamp that is switched."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from contour_tracker import Estimate, State
from contour_tracker.arrays import Array, Field, Image, Points
from contour_tracker.evaluation.rendering import Canvas, blob, smooth_noise
from tools.experiments.trials import (
    Check,
    Shot,
    is_found_in_time,
    is_held,
    is_lost_in_time,
    is_occluded,
    path,
    spares_the_twin,
)

SHAPE, RADIUS, NOISE = (360, 480), 21.0, 2.0
_RED, _SKIN = np.array([40, 40, 200], np.float32), np.array([120, 150, 205], np.float32)
_TARGET, _TWIN = 1, 2
_FAST = 1.4 * RADIUS  # pixels a frame


def tables() -> dict[str, Image]:
    grain = cv2.resize(smooth_noise(np.random.default_rng(0), (SHAPE[0], 40), 5), SHAPE[::-1])
    wood = (1 + 0.07 * grain[..., None]) * (95, 140, 180)
    return {"plain": np.full((*SHAPE, 3), (175, 180, 185), np.uint8), "wood": wood.astype(np.uint8)}


def twin_takes_its_place(table: Image) -> list[Shot]:
    """The ball rolls away for good, and one like it rolls from a corner to where it was."""
    ball, twin = path(50, (14, 340, 150), (24, 540, 150)), path(50, (28, 70, 290), (46, 340, 150))
    return _film(table, ball, twins=[twin])


def tray_of_twins(table: Image) -> list[Shot]:
    """The ball leaves and comes back, while five like it stay."""
    ball = path(50, (8, 340, 110), (18, 540, 110), (28, 540, 110), (38, 300, 110))
    return _film(table, ball, twins=[path(50, (0, 60 + 85 * i, 290)) for i in range(5)])


def hand_beside_twin(table: Image) -> list[Shot]:
    """A hand covers the ball, which all but touches one like it."""
    hand = path(50, (8, 330, 450), (20, 330, 150), (28, 330, 150), (40, 330, 450))
    return _film(table, path(50, (0, 300, 150)), twins=[path(50, (0, 300 - 2 * RADIUS - 7, 150))], hand=hand)


def slow_hand(table: Image) -> list[Shot]:
    """A hand creeps over the still ball, and rests there for a second."""
    return _film(table, path(66, (0, 240, 150)), hand=path(66, (8, 240, 245), (36, 240, 170)))


def returns_far_off(table: Image) -> list[Shot]:
    """The ball leaves, and comes back elsewhere at 0.55 of its width."""
    ball = path(46, (3, 340, 110), (13, 560, 110), (22, 560, 110), (23, -30, 270), (36, 150, 270))
    return _film(table, ball, radii=np.where(np.arange(46) < 23, 1.5, 0.55 * 1.5) * RADIUS)


def returns_in_shade(table: Image) -> list[Shot]:
    """The ball leaves, and comes back on the side of the table that gets three quarters of the light."""
    ball = path(46, (3, 380, 110), (13, 560, 110), (22, 560, 110), (23, -30, 270), (36, 110, 270))
    light = np.interp(np.arange(SHAPE[1]), [150, 300], [0.75, 1])[:, None]
    return [shot._replace(image=(light * shot.image).astype(np.uint8)) for shot in _film(table, ball)]


def small_ball_returns(table: Image) -> list[Shot]:
    """A ball a fiftieth of the image's width across vanishes, and turns up on the far side."""
    ball = path(32, (6, 90, 90), (7, -90, 90), (16, -90, 90), (17, 390, 270))
    return _film(table, ball, radii=SHAPE[1] / 100)


def lamp_dims(table: Image) -> list[Shot]:
    """The light halves while a small ball rolls."""
    ball = path(24, (0, 150, 180), (23, 220, 180))
    return _film(table, ball, radii=RADIUS / 2, gains=np.where(np.arange(24) < 10, 1, 0.5))


def lamp_restarts(table: Image) -> list[Shot]:
    """The light goes out, and comes back dim, and warms up."""
    gains = np.interp(np.arange(40), [7, 8, 15, 16, 32], [1, 0, 0, 0.45, 0.85])
    shots = _film(table, path(40, (0, 240, 180)), gains=gains)
    shots[8:16] = [Shot(shot.image, np.zeros(SHAPE, bool), 0.0) for shot in shots[8:16]]
    return shots


def fast_ball(table: Image) -> list[Shot]:
    """A small ball moves by more than its width on every frame."""
    return _film(table, path(15, (0, 30, 180), (14, 30 + 14 * _FAST, 180)), radii=RADIUS / 2)


def camera_jerks(table: Image) -> list[Shot]:
    """The ball lies between two like it, and the camera suddenly pans by more than half of the way to the next."""
    pans = 36 * (np.arange(10) - 3).clip(0, 4)
    rough = cv2.add(
        table,
        (12 * smooth_noise(np.random.default_rng(1), SHAPE, 6)).clip(0, 255).astype(np.uint8)[..., None].repeat(3, 2),
    )
    shots = _film(rough, path(10, (0, 150, 180)), twins=[path(10, (0, x, 180)) for x in (90, 210)])
    return [
        Shot(np.roll(shot.image, pan, 1), np.roll(shot.truth, pan, 1), 1.0, np.roll(np.asarray(shot.twin), pan, 1))
        for shot, pan in zip(shots, pans, strict=True)
    ]


def coasts_in_place(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """The pose of the hidden ball stays on the ball."""
    rows, columns = np.nonzero(shots[0].truth)
    poses = [e.pose for e in estimates if e.state is State.OCCLUDED]
    return all(np.hypot(pose.x - columns.mean(), pose.y - rows.mean()) < RADIUS / 2 for pose in poses)


def has_its_speed(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """From the fifth frame on, the velocity is right to a tenth."""
    return all(abs(e.pose.vx / (30 * _FAST) - 1) < 0.1 for e in estimates[5:])


def _film(
    table: Image,
    ball: Points,
    twins: Sequence[Points] = (),
    hand: Points | None = None,
    radii: Array | float = RADIUS,
    gains: Array | float = 1.0,
) -> list[Shot]:
    """Shaded red balls, and a hand in front of them, each along its way."""
    rng, ground, shots = np.random.default_rng(0), cv2.resize(table, SHAPE[::-1]).astype(np.float32), []
    for i, radius, gain in np.broadcast(np.arange(len(ball)), radii, gains):
        canvas, outline = Canvas(ground), blob(radius, np.zeros(1), stretch=1)
        for label, way in [*((_TWIN, twin) for twin in twins), (_TARGET, ball)]:
            canvas.paint(outline, _sphere(radius), way[i], label=label)
        if hand is not None:
            canvas.paint(blob(52, np.zeros(1), stretch=1) * (1, 1.2), _fingers(), hand[i])
        clean = canvas.expose(rng, 0)
        image = gain * clean.image + NOISE * rng.standard_normal(clean.image.shape, np.float32)
        truth = clean.labels == _TARGET
        shown = truth.sum() / (np.pi * radius**2)
        shots.append(Shot(np.rint(image).clip(0, 255).astype(np.uint8), truth, shown, clean.labels == _TWIN))
    return shots


def _sphere(radius: float) -> Field:
    """Lit from the top left."""
    y, x = np.mgrid[-40:40, -40:40] / radius
    light = 0.82 * np.sqrt(np.clip(1 - x**2 - y**2, 0, 1)) - 0.4 * (x + y)
    return (0.65 + 0.35 * light.clip(0, 1))[..., None].astype(np.float32) * _RED


def _fingers() -> Field:
    return np.tile(0.9 + 0.08 * np.sin(np.arange(140, dtype=np.float32) / 6), (140, 1))[..., None] * _SKIN


TRIALS: dict[Callable[[Image], list[Shot]], tuple[Check, ...]] = {
    twin_takes_its_place: (is_lost_in_time, spares_the_twin),
    tray_of_twins: (spares_the_twin, is_found_in_time),
    hand_beside_twin: (spares_the_twin, is_found_in_time),
    slow_hand: (is_occluded, coasts_in_place),
    returns_far_off: (is_found_in_time,),
    returns_in_shade: (is_found_in_time,),
    small_ball_returns: (is_lost_in_time, is_found_in_time),
    lamp_dims: (is_held,),
    lamp_restarts: (is_lost_in_time, is_found_in_time),
    camera_jerks: (is_held,),
    fast_ball: (has_its_speed,),
}
