"""The RGB-D scene: a gripper lifts a carton and turns it, beside a can and a block, while the camera goes round."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Field, Shape
from contour_tracker.evaluation.rendering import Canvas, smooth_noise
from contour_tracker.evaluation.solids import Prop, Solid, looking_at, photograph
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera

NAMES = {1: "carton", 2: "can", 3: "block"}  # by label

_CARTON = Solid.standing("cuboid", (0.06, 0.11, 0.15), 25, at=(-0.02, 0))
_CAN = Solid.standing("cylinder", (0.066, 0.066, 0.11), at=(0.03, -0.18))
_BLOCK = Solid.standing("cuboid", (0.07, 0.07, 0.07), -30, at=(0.05, 0.17))
_GRIPPER = [  # each part's kind, size and centre, in the carton's frame
    ("cuboid", (0.01, 0.022, 0.075), (0.035, 0, 0.08)),
    ("cuboid", (0.01, 0.022, 0.075), (-0.035, 0, 0.08)),
    ("cuboid", (0.1, 0.04, 0.03), (0, 0, 0.13)),
    ("cylinder", (0.045, 0.045, 0.2), (0, 0, 0.245)),
]
_FOCAL = 1.2  # of the image's longer side
_FACE = 128  # pixels along each side of a face's picture
_PAPER = (235, 240, 245)


def tabletop(rng: np.random.Generator, shape: Shape) -> Callable[[float], Canvas]:
    """Gives the picture for each share of the scene that has passed."""
    focal = _FOCAL * max(shape)
    matrix = np.array([[focal, 0, (shape[1] - 1) / 2], [0, focal, (shape[0] - 1) / 2], [0, 0, 1]])
    camera, table, steel = Camera(matrix, np.zeros(0), False), _wood(rng), np.full((2, 12, 3), 85, np.float32)
    carton = _printed(rng, (70, 125, 25), ("TEA", "20", "BAGS", "50g", "", "TEA"))
    still = [
        Prop(_CAN, _printed(rng, (35, 60, 205), ("SO", "UP", "SO", "UP", "", "")), 2),
        Prop(_BLOCK, _printed(rng, (165, 65, 85), "ABCDEF"), 3),
    ]

    def paint(t: float) -> Canvas:
        eased = (1 - np.cos(np.pi * t)) / 2
        turn = Rotation.from_euler("zx", [150 * eased, -25 * eased**2], degrees=True).as_matrix()
        lift = np.array([0, 0, 0.05 * np.sin(np.pi / 2 * min(2 * t, 1))])
        held = _CARTON._replace(centre=_CARTON.centre + lift, rotation=turn @ _CARTON.rotation)
        parts = [
            Solid(kind, np.array(size), moved(np.array(at), held.matrix), held.rotation) for kind, size, at in _GRIPPER
        ]
        props = [Prop(held, carton, 1), *still, *(Prop(part, steel) for part in parts)]
        return photograph(props, table, camera, shape, looking_at(np.array([0, 0, 0.085]), 15 - 30 * eased, 36, 0.75))

    return paint


def _wood(rng: np.random.Generator) -> Field:
    grain = cv2.resize(smooth_noise(rng, (64, 1024), 5), (1024, 1024), interpolation=cv2.INTER_CUBIC).T
    shade = 1 + 0.04 * grain + 0.02 * smooth_noise(rng, (1024, 1024), 4)
    return np.ascontiguousarray(shade[..., None] * np.array([150, 180, 205]), np.float32)


def _printed(rng: np.random.Generator, colour: tuple[int, int, int], words: Sequence[str]) -> Field:
    """A skin with a word and some dots on each face."""
    faces = []
    for word in words:
        face = np.full((_FACE, _FACE, 3), colour, np.uint8)
        for x, y, radius in rng.integers((12, 12, 3), (_FACE - 12, _FACE - 12, 9), (14, 3)).tolist():
            tint = np.add(colour, rng.uniform(0.2, 0.6) * np.subtract(_PAPER, colour))
            cv2.circle(face, (x, y), radius, tint.tolist(), cv2.FILLED, cv2.LINE_AA)
        size = min(4.5 / max(len(word), 1), 2.8)
        (width, height), _ = cv2.getTextSize(word, cv2.FONT_HERSHEY_DUPLEX, size, 1)
        corner = ((_FACE - width) // 2, (_FACE + height) // 2 + 8)
        cv2.putText(face, word, corner, cv2.FONT_HERSHEY_DUPLEX, size, _PAPER, round(2.5 * size), cv2.LINE_AA)
        faces.append(face)
    return cv2.GaussianBlur(np.hstack(faces).astype(np.float32), (0, 0), 0.8)
