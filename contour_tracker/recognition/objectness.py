"""Which tokens make up the object in a box or under a click, before anything is known of it."""

import numpy as np

from contour_tracker.arrays import Field, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.dinov2 import Dinov2
from contour_tracker.recognition.tokens import Tokens

_BOX_TOKENS, _FRAME_TOKENS = 400, 900
_NOVEL, _FAMILIAR = 0.8, 0.45  # distances from the nearest tokens outside a box, over what is usual inside it
_BANDWIDTH = 0.06  # the fall in cosine that makes two tokens e times less alike
_LEAK = 0.5  # the share that is lost at the image's border, which is mostly background
_REACHED = 0.25  # of what arrives beside the click


def objectness(network: Dinov2, frame: Frame, box: Box, window: Window) -> Field:
    """About 1 on the object in a box and 0 off it, by regression from the tokens unlike any outside the box."""
    tokens = Tokens.of(network, frame, _BOX_TOKENS, box)
    cover = tokens.cover(Region.from_mask(np.ones((box.height, box.width), bool), Window.of_box(box)))
    inside, outside, cosines = cover > 0.5, cover < 0.1, tokens.vectors @ tokens.vectors.T
    if not (inside.any() and outside.any()):
        return np.full(window.shape, 0.7, np.float32)
    novelty = 1 - np.sort(cosines[:, outside], axis=1)[:, -3:].mean(axis=1)
    usual = np.quantile(novelty[inside], 0.8)
    novel = inside & (novelty > _NOVEL * usual)
    known = novel | outside | (novelty < _FAMILIAR * usual)
    kernel = np.exp(cosines[:, known] - 1)
    fine, field = tokens.spread(kernel @ np.linalg.solve(kernel[known] + np.eye(known.sum()), novel[known]))
    return window.take(field, fine)


def box_of_clicked(network: Dinov2, frame: Frame, point: Vector) -> Box:
    """The box of the tokens that a click spreads to, diffusing from like to like."""
    tokens = Tokens.of(network, frame, _FRAME_TOKENS)
    height, width = tokens.window.shape
    clicked = np.zeros((height, width), bool)
    clicked[tuple(np.rint(tokens.window.from_image(point)).clip(0, (width - 1, height - 1)).astype(int)[::-1])] = True
    border = np.pad(np.zeros((height - 2, width - 2)), 1, constant_values=1).ravel()
    likeness = np.exp((tokens.vectors @ tokens.vectors.T - 1) / _BANDWIDTH, dtype=float) * (1 - np.eye(clicked.size))
    arrived = np.linalg.solve(np.diag(likeness.sum(axis=1) * (1.001 + _LEAK * border)) - likeness, clicked.ravel())
    fine, field = tokens.spread(np.log(arrived.clip(1e-30) / (_REACHED * np.sort(arrived)[-4])).clip(-1, 1))
    near = np.linalg.norm(fine.grid() - fine.from_image(point), axis=2) < 2
    found = Region.from_mask(connected_to((field > 0) | near, near, 1e-9), fine)
    return found.box.clipped(frame.shape)
