"""Draws a labelled grid on an image, from which a person can read pixel coordinates."""

import itertools

import cv2
import numpy as np

from contour_tracker.arrays import Image

_MOST_LINES = 20  # along the longer side
_OPACITY = 0.5
_FONT, _INK = cv2.FONT_HERSHEY_SIMPLEX, (80, 255, 255)


def with_grid(image: Image) -> tuple[Image, int]:
    """A BGR copy of the same size, and the pixels between its lines. Each line has its number at both ends."""
    picture = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    height, width = picture.shape[:2]
    size, weight = max(max(height, width) / 2400, 0.35), max(round(max(height, width) / 1600), 1)
    (label_width, label_height), _ = cv2.getTextSize(str(max(height, width)), _FONT, size, weight)
    round_numbers = (digit * 10**power for power in itertools.count(1) for digit in (1, 2, 5))
    step = next(n for n in round_numbers if n >= max(max(height, width) / _MOST_LINES, 1.5 * label_width))

    on_line = (np.arange(height) % step < weight)[:, None] | (np.arange(width) % step < weight)
    under = picture[on_line]
    contrast = np.where(under.mean(axis=1, keepdims=True) < 128, 255, 0)
    picture[on_line] = (1 - _OPACITY) * under + _OPACITY * contrast

    def write(number: int, x: float, y: float) -> None:
        """Centres the number on a point, as far as it then stays on the picture."""
        (length, _), _ = cv2.getTextSize(str(number), _FONT, size, weight)
        left = int(np.clip(x - length / 2, 1, width - length - 1))
        bottom = int(np.clip(y + label_height / 2, label_height + 1, height - 3))
        cv2.rectangle(picture, (left - 1, bottom - label_height - 1), (left + length, bottom + 2), (0, 0, 0), -1)
        cv2.putText(picture, str(number), (left, bottom), _FONT, size, _INK, weight, cv2.LINE_AA)

    for x, y in itertools.product(range(step, width - label_width, step), (0, height)):
        write(x, x, y)
    for x, y in itertools.product((0, width), range(step, height - label_height, step)):
        write(y, x, y)
    return picture, step
