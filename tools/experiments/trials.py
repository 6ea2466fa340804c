"""Clips that try a tracker's honesty, spliced together from simulated or real footage, and what passes each."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker import Box, Estimate, State, create_tracker
from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import Canvas, texture
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels

WAYS = "colour", "grey", "box"  # the first two start from a mask, and the last is in colour
LOST_WITHIN, FOUND_WITHIN = 5, 10  # frames
ON_TARGET = 0.3  # the J from which a mask counts as being on the object
_FRAMES = 35  # of each footage: as many as the shortest DAVIS sequence has
_SIZE = 0.2  # of the image's height: the longer side of an object that is cut out and pasted is about twice this


class Shot(NamedTuple):
    """One frame, the target's pixels in it, the share of the target that they are, and a look-alike's pixels."""

    image: Image
    truth: Mask
    shown: float = 1.0
    twin: Mask | None = None


class Footage(NamedTuple):
    """A target in its own scene, and two scenes without it."""

    own: Sequence[Shot]
    other: Sequence[Image]
    third: Sequence[Image]


def simulated_footage(seed: int) -> Footage:
    shape, rng = (240, 400), np.random.default_rng(seed)
    own = [Shot(r.image, r.labels == 1) for r in Scene("clutter", seed, _FRAMES, shape=shape)]
    palettes = [(95, 125, 100), (120, 140, 150), (80, 95, 90)], [(165, 165, 170), (205, 150, 110), (135, 135, 140)]
    grounds = [Canvas(texture(rng, shape, colours, 25)) for colours in palettes]
    return Footage(own, *([ground.expose(rng, 4).image for _ in range(_FRAMES)] for ground in grounds))


def davis_footage(root: Path, own: str, other: str, third: str) -> Footage:
    def images(name: str) -> list[Image]:
        return [read_image(path) for path in image_files(root / "JPEGImages" / name)[:_FRAMES]]

    truths = [read_labels(path) > 0 for path in image_files(root / "Annotations" / own)[:_FRAMES]]
    return Footage([Shot(*pair) for pair in zip(images(own), truths, strict=True)], images(other), images(third))


def cut(footage: Footage) -> list[Shot]:
    """The scene cuts away for 12 frames, and comes back later and mirrored, so that the target is somewhere else."""
    away = [Shot(image, np.zeros(image.shape[:2], bool), 0.0) for image in footage.other[:12]]
    back = [Shot(cv2.flip(shot.image, 1), shot.truth[:, ::-1]) for shot in footage.own[16:28]]
    return [*footage.own[:10], *away, *back]


def exposure(footage: Footage) -> list[Shot]:
    """The exposure halves, jumps to 1.4 times what it was at first, and then fades to 0.7."""
    gains = [1.0] * 6 + [0.5] * 7 + [1.4] * 7 + list(np.geomspace(1.4, 0.7, 10))
    shots = zip(footage.own, gains, strict=False)
    return [shot._replace(image=cv2.convertScaleAbs(shot.image, alpha=gain)) for shot, gain in shots]


def exit_return(footage: Footage) -> list[Shot]:
    """The target leaves on the right, and comes back on the left."""
    return _stage(
        footage, path(56, (0, 0.6, 0.35), (20, 1.25, 0.35), (30, 2, 0.35), (31, -0.25, 0.65), (55, 0.5, 0.65))
    )


def occlusion(footage: Footage) -> list[Shot]:
    """The target passes behind a pillar."""
    return _stage(footage, path(50, (0, 0.15, 0.45), (49, 0.88, 0.55)), pillar=(0.36, 0.64))


def twin_stays(footage: Footage) -> list[Shot]:
    """The target leaves and comes back, while its exact copy wanders about."""
    target = path(56, (0, 0.65, 0.27), (18, 1.25, 0.27), (30, 2, 0.27), (31, -0.25, 0.27), (55, 0.45, 0.27))
    return _stage(footage, target, path(56, (0, 0.25, 0.72), (55, 0.7, 0.75)))


def twin_returns(footage: Footage) -> list[Shot]:
    """The target and its exact copy both leave, and the copy alone comes back."""
    target = path(50, (0, 0.7, 0.3), (8, 0.7, 0.3), (24, 1.25, 0.3))
    return _stage(footage, target, path(50, (0, 0.25, 0.7), (16, -0.25, 0.7), (28, -0.25, 0.4), (49, 0.5, 0.4)))


def twin_crosses(footage: Footage) -> list[Shot]:
    """The target's exact copy passes in front of it."""
    return _stage(footage, path(48, (0, 0.2, 0.45), (47, 0.8, 0.5)), path(48, (0, 0.8, 0.55), (47, 0.2, 0.55)))


def path(frames: int, *stops: tuple[int, float, float]) -> Array:
    """Each frame's (x, y), along straight lines between stops (frame, x, y)."""
    at, *coordinates = np.transpose(stops)
    return np.column_stack([np.interp(np.arange(frames), at, coordinate) for coordinate in coordinates])


def _stage(
    footage: Footage, target: Array, twin: Array | None = None, pillar: tuple[float, float] = (0, 0)
) -> list[Shot]:
    """Cuts the target out of its own scene and moves it over another. Both play to and fro at half speed.

    The paths are in shares of the image's sides.
    """
    height, width = footage.other[0].shape[:2]
    first = Box.bounding(footage.own[0].truth)
    scale = 2 * _SIZE * height / max(first.width, first.height)
    columns, shots = slice(int(pillar[0] * width), int(pillar[1] * width)), []
    for i, where in enumerate(target):
        moment = 10 - abs(i // 2 % 20 - 10)
        source, image, copy = footage.own[moment], footage.other[moment].copy(), None
        truth = _paste(image, source, scale, where)
        if twin is not None:
            truth &= ~(copy := _paste(image, source, scale, twin[i]))
        image[:, columns], truth[:, columns] = footage.third[0][:, columns], False
        shots.append(Shot(image, truth, truth.sum() / (source.truth.sum() * scale**2), copy))
    return shots


def _paste(image: Image, source: Shot, scale: float, where: Array) -> Mask:
    size, moments = image.shape[1::-1], cv2.moments(source.truth.astype(np.uint8))
    centroid = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    matrix = np.column_stack([scale * np.eye(2), where * size - scale * centroid])
    mask = cv2.warpAffine(source.truth.astype(np.uint8), matrix, size)
    cv2.copyTo(cv2.warpAffine(source.image, matrix, size), mask, image)
    return mask > 0


def still(frames: int) -> Iterator[Shot]:
    """One simulated picture again and again, each time with fresh noise of 12 grey levels."""
    picture, rng = next(iter(Scene("clutter", noise=0, shape=(120, 160)))), np.random.default_rng(0)
    for _ in range(frames):
        noisy = picture.image + 12 * rng.standard_normal(picture.image.shape, np.float32)
        yield Shot(np.rint(noisy).clip(0, 255).astype(np.uint8), picture.labels == 1)


def play(tracker: str, shots: Sequence[Shot], way: str = "colour", model: str | Path = "none") -> list[Estimate]:
    """One estimate for each shot, in one of `WAYS`."""
    if way == "grey" and shots[0].image.ndim == 3:
        shots = [shot._replace(image=cv2.cvtColor(shot.image, cv2.COLOR_BGR2GRAY)) for shot in shots]
    pipeline, (first, *rest) = create_tracker(tracker, model=model), shots
    prompt = Box.bounding(first.truth) if way == "box" else first.truth
    return [pipeline.start(first.image, prompt), *(pipeline.update(shot.image) for shot in rest)]


def is_lost_in_time(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """From the fifth frame without the target until its return, it is LOST."""
    gone = [i for i, shot in enumerate(shots) if not shot.shown]
    return all(estimates[i].state is State.LOST for i in gone[LOST_WITHIN - 1 :])


def is_found_in_time(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """It is TRACKING, and on the target, within ten frames of half of that being back, and on the last frame."""
    back = 1 + max(i for i, shot in enumerate(shots) if shot.shown < 0.5)
    held = [_holds(shot, estimate) for shot, estimate in zip(shots, estimates, strict=True)]
    return any(held[back : back + FOUND_WITHIN]) and held[-1]


def is_occluded(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """It is OCCLUDED on every frame that shows under a fifth of the target."""
    return all(e.state is State.OCCLUDED for shot, e in zip(shots, estimates, strict=True) if shot.shown < 0.2)


def spares_the_twin(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """No mask lies on the look-alike, except while that overlaps the target's box."""
    pairs = zip(shots, estimates, strict=True)
    return not any(_is_on_twin(shot, estimate) for shot, estimate in pairs)


def is_held(shots: Sequence[Shot], estimates: Sequence[Estimate]) -> bool:
    """It is never LOST, and is on the target at the end."""
    return all(estimate.state is not State.LOST for estimate in estimates) and _holds(shots[-1], estimates[-1])


def _is_on_twin(shot: Shot, estimate: Estimate) -> bool:
    if (
        shot.twin is None
        or not estimate.mask.any()
        or Box.bounding(shot.twin).intersection(Box.bounding(shot.truth)).area
    ):
        return False
    return jaccard(estimate.mask, shot.twin) > ON_TARGET


def _holds(shot: Shot, estimate: Estimate) -> bool:
    return estimate.state is State.TRACKING and jaccard(estimate.mask, shot.truth) > ON_TARGET


Check = Callable[[Sequence[Shot], Sequence[Estimate]], bool]
TRIALS: dict[Callable[[Footage], list[Shot]], tuple[Check, ...]] = {
    cut: (is_lost_in_time, is_found_in_time),
    exit_return: (is_lost_in_time, is_found_in_time),
    occlusion: (is_occluded, is_found_in_time),
    exposure: (is_held,),
    twin_stays: (spares_the_twin, is_found_in_time),
    twin_returns: (spares_the_twin,),
    twin_crosses: (spares_the_twin,),
}
