"""Small frames of coloured discs on a mottled ground."""

import cv2
import numpy as np

from contour_tracker import Box

RED, GREEN, BLUE, RADIUS = (40, 60, 220), (50, 220, 60), (230, 90, 40), 14
_GROUND = cv2.resize(np.random.default_rng(0).integers(90, 140, (15, 30, 3), np.uint8), (240, 120))


def discs(*things):
    """Each thing is (colour, x, y)."""
    image = _GROUND.copy()
    for colour, x, y in things:
        cv2.circle(image, (x, y), RADIUS, colour, -1)
    return image


def box_at(x, y):
    return Box(x - RADIUS, y - RADIUS, 2 * RADIUS + 1, 2 * RADIUS + 1)
