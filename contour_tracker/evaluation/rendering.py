"""The parts that simulated scenes are made of: textures, outlines, and a canvas that keeps the truth."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from contour_tracker.arrays import Array, Field, Image, Labels, Points, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import coverage

OUTLINE_POINTS = 160

_DEPTH_NOISE = 0.002  # of the depth


class Space(NamedTuple):
    """What an RGB-D scene adds to a frame. The transforms are 4 x 4, and lead into the world.

    Attributes:
        depth: In metres, aligned with the image.
        camera_matrix: 3 x 3.
        camera_pose: From the optical frame.
        poses: From each target's own frame, by label.
    """

    depth: Array
    camera_matrix: Array
    camera_pose: Array
    poses: dict[int, Array]


@dataclass(frozen=True, eq=False)
class Rendering:
    """One frame of a scene, with its truth.

    Attributes:
        image: What the camera sees.
        labels: Each pixel's target, where one covers more than half of it and is not hidden.
        outlines: Each target's whole boundary by label, hidden parts included.
        space: For an RGB-D scene, the depth and the poses.
    """

    image: Image
    labels: Labels
    outlines: dict[int, Points]
    space: Space | None = None


def smooth_noise(rng: np.random.Generator, shape: Shape, grain: float) -> Field:
    """A random field of zero mean and unit variance, with features about `grain` pixels wide."""
    coarse = rng.standard_normal((int(shape[0] / grain) + 3, int(shape[1] / grain) + 3)).astype(np.float32)
    field = cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)
    return (field - field.mean()) / field.std()


def texture(rng: np.random.Generator, shape: Shape, colours: ArrayLike, grain: float) -> Field:
    """H x W x 3: shaded patches of the given BGR colours."""
    palette = np.array(colours, np.float32)
    patches = np.argmax([smooth_noise(rng, shape, grain) for _ in palette], axis=0)
    shading = 1 + 0.06 * smooth_noise(rng, shape, 2 * grain) + 0.04 * smooth_noise(rng, shape, grain / 5)
    return cv2.GaussianBlur(palette[patches] * shading[..., None], (0, 0), 0.8)


def blob(radius: float, harmonics: Array, stretch: float = 1.3) -> Points:
    """An outline about the origin: an ellipse, dented by complex amplitudes of the second and higher harmonics."""
    angle = -np.linspace(0, 2 * np.pi, OUTLINE_POINTS, endpoint=False)  # the direction in which a Contour runs
    reach = radius * (1 + (np.exp(1j * np.outer(angle, 2 + np.arange(len(harmonics)))) @ harmonics).real)
    return np.column_stack([stretch * reach * np.cos(angle), reach * np.sin(angle) / stretch**0.5])


def random_harmonics(rng: np.random.Generator, strength: float = 0.08) -> Array:
    return strength * np.array([0.5, 1.2, 0.8, 0.6]) * np.exp(2j * np.pi * rng.random(4))


class Canvas:
    """Paints objects back to front over a background, and keeps which target each pixel shows."""

    def __init__(
        self,
        background: Field,
        labels: Labels | None = None,
        outlines: dict[int, Points] | None = None,
        space: Space | None = None,
    ) -> None:
        """The other arguments describe what the background shows already."""
        self._pixels, self._outlines, self._space = background.copy(), outlines or {}, space
        self._labels = np.zeros(background.shape[:2], np.uint8) if labels is None else labels

    def paint(self, outline: Points, skin: Field, centre: ArrayLike, angle: float = 0.0, label: int = 0) -> None:
        """Paints an object, turned and then moved. Its outline is about the origin, and its skin is centred there.

        Label 0 is for what is no target, and may hide one.
        """
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        placed = outline @ rotation.T + np.asarray(centre)
        if label:
            self._outlines[label] = placed
        box = Box(*cv2.boundingRect(placed.astype(np.float32))).grown(2).clipped(self._labels.shape)
        if not box.area:
            return
        corner, middle = np.array([box.x, box.y]), np.array(skin.shape[1::-1]) / 2
        matrix = np.column_stack([rotation, np.asarray(centre) - corner - rotation @ middle])
        colours = cv2.warpAffine(skin, matrix, (box.width, box.height), borderMode=cv2.BORDER_REFLECT)
        share = coverage([placed - corner], (box.height, box.width))
        patch = self._pixels[box.slices]
        patch += (colours - patch) * (share if patch.ndim == 2 else share[..., None])
        self._labels[box.slices][share > 0.5] = label

    def expose(self, rng: np.random.Generator, noise: float) -> Rendering:
        """Adds white Gaussian noise of this standard deviation, and rounds to 8 bits. Depth gets its own noise."""
        noisy = self._pixels + np.float32(noise) * rng.standard_normal(self._pixels.shape, np.float32)
        if space := self._space:
            errors = _DEPTH_NOISE * rng.standard_normal(space.depth.shape, np.float32)
            space = space._replace(depth=space.depth * (1 + errors))
        return Rendering(np.rint(noisy).clip(0, 255).astype(np.uint8), self._labels, self._outlines, space)
