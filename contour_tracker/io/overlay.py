"""Draws targets on an image, for people."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour

Colour = tuple[int, int, int]  # BGR

# Bright, so that they stand out from a scene and carry black captions.
_PALETTE = [(110, 255, 60), (40, 230, 255), (255, 130, 255), (255, 220, 60), (50, 160, 255), (255, 170, 170)]
_BITS = 4  # of sub-pixel precision
_FILL, _BAND = 0.2, 0.15  # opacities
_BAND_SIGMAS = 2
_FEWEST_POINTS = 50  # of an outline that is thinned out
_STEADYING = np.arange(-3, 4)  # the neighbours over which a normal is averaged


class Drawing(NamedTuple):
    """One target, as much as a picture needs of it."""

    colour: Colour
    caption: str
    contours: Sequence[Contour]

    def scaled(self, scale: Vector) -> "Drawing":
        """For an image resized by these factors along x and y. A smaller one needs fewer points."""
        mean = float(np.sqrt(scale.prod()))
        contours = []
        for contour in self.contours:
            kept = slice(None, None, max(min(int(1 / mean), len(contour.points) // _FEWEST_POINTS), 1))
            sigma = None if contour.sigma is None else mean * contour.sigma[kept]
            contours.append(Contour((contour.points[kept] + 0.5) * scale - 0.5, contour.hole, sigma))
        return self._replace(contours=contours)


def label_colour(label: int) -> Colour:
    return _PALETTE[(label - 1) % len(_PALETTE)]


def draw_overlay(image: Image, drawings: Iterable[Drawing]) -> Image:
    """A BGR copy of the image with each target's tint, outline, two-sigma band and caption."""
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    scale = max(canvas.shape[0] / 480, 0.7)
    unplaced = 0
    for colour, caption, contours in drawings:
        if contours:
            _tint(canvas, [c.points for c in contours], colour, _FILL)
            for contour in contours:
                if contour.sigma is not None:
                    reach = _BAND_SIGMAS * contour.sigma[:, None] * _steady_normals(contour)
                    _tint(canvas, [contour.points + reach, contour.points - reach], colour, _BAND)
            draw_outline(canvas, contours, colour, round(1.4 * scale))
            x, y = np.vstack([c.points for c in contours]).min(axis=0) - (0, 10 * scale)
        else:
            unplaced += 1
            x, y = 6 * scale, 22 * scale * unplaced
        _write(canvas, caption, x, y, colour, scale)
    return canvas


def draw_outline(canvas: Image, contours: Sequence[Contour], colour: Colour, thickness: int = 1) -> None:
    cv2.polylines(canvas, [_fixed_point(c.points) for c in contours], True, colour, thickness, cv2.LINE_AA, _BITS)


def _steady_normals(contour: Contour) -> Points:
    """Normals averaged along the curve, so that a wide band does not fray at every step of the outline."""
    normals = contour.normals.take(np.arange(len(contour.points)) + _STEADYING[:, None], axis=0, mode="wrap").sum(0)
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)


def _fixed_point(points: Points) -> Array:
    return np.round(points.clip(-1e6, 1e6) * 2**_BITS).astype(np.int32)


def _tint(canvas: Image, polygons: Sequence[Points], colour: Colour, opacity: float) -> None:
    bounds = Box(*cv2.boundingRect(np.vstack(polygons).clip(-1e6, 1e6).astype(np.float32)))
    if (box := bounds.grown(1).clipped((canvas.shape[0], canvas.shape[1]))).area:
        painted = canvas[box.slices].copy()
        cv2.fillPoly(painted, [_fixed_point(p - (box.x, box.y)) for p in polygons], colour, cv2.LINE_8, _BITS)
        cv2.addWeighted(painted, opacity, canvas[box.slices], 1 - opacity, 0, dst=canvas[box.slices])


def _write(canvas: Image, text: str, x: float, y: float, colour: Colour, scale: float) -> None:
    font, size, weight = cv2.FONT_HERSHEY_SIMPLEX, 0.5 * scale, max(round(scale), 1)
    text = text.encode("ascii", "replace").decode()  # the font has no other letters
    (width, height), _ = cv2.getTextSize(text, font, size, weight)
    pad = round(4 * scale)
    left, bottom = int(max(min(x, canvas.shape[1] - width - pad), pad)), int(max(y, height + pad))
    cv2.rectangle(canvas, (left - pad, bottom - height - pad), (left + width + pad, bottom + pad), colour, cv2.FILLED)
    cv2.putText(canvas, text, (left, bottom), font, size, (0, 0, 0), weight, cv2.LINE_AA)
