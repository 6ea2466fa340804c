"""Draws targets on an image, for people."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.io.tags import Colour, Tags

# Bright, so that they stand out from a scene and carry black captions.
_PALETTE = [(110, 255, 60), (40, 230, 255), (255, 130, 255), (255, 220, 60), (50, 160, 255), (255, 170, 170)]
_WHITE = (255, 255, 255)
_BITS = 4  # of sub-pixel precision
_FILL, _BAND = 0.2, 0.15  # opacities
_BAND_SIGMAS = 2
_FEWEST_POINTS = 50  # of an outline that is thinned out
_STEADYING = np.arange(-3, 4)  # the neighbours over which a normal is averaged


class Lines(NamedTuple):
    """N x 2 x 2 straight lines by their ends. `weight` is their width in a picture 480 pixels high."""

    ends: Array
    colour: Colour
    weight: float


class Drawing(NamedTuple):
    """One target, as much as a picture needs of it."""

    colour: Colour
    caption: str
    contours: Sequence[Contour]
    lines: Sequence[Lines] = ()

    def scaled(self, scale: Vector) -> "Drawing":
        """For an image resized by these factors along x and y. A smaller one needs fewer points."""
        mean = float(np.sqrt(scale.prod()))
        contours = []
        for contour in self.contours:
            kept = slice(None, None, max(min(int(1 / mean), len(contour.points) // _FEWEST_POINTS), 1))
            sigma = None if contour.sigma is None else mean * contour.sigma[kept]
            contours.append(Contour((contour.points[kept] + 0.5) * scale - 0.5, contour.hole, sigma))
        lines = [some._replace(ends=(some.ends + 0.5) * scale - 0.5) for some in self.lines]
        return self._replace(contours=contours, lines=lines)


def label_colour(label: int) -> Colour:
    return _PALETTE[(label - 1) % len(_PALETTE)]


def draw_overlay(image: Image, drawings: Sequence[Drawing], number: int | None = None) -> Image:
    """A BGR copy of the image with each target's tint, outline, two-sigma band, lines and tag, and a frame number."""
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    scale = max(canvas.shape[0] / 480, 0.7)
    tags = Tags(canvas, scale)
    for colour, _, contours, _ in drawings:
        if contours:
            _draw_mask(canvas, contours, colour, scale)
            tags.keep_clear([contour.points for contour in contours])
    for ends, colour, weight in (some for drawing in drawings for some in drawing.lines):
        cv2.polylines(canvas, list(_fixed_point(ends)), False, colour, round(weight * scale), cv2.LINE_AA, _BITS)
        tags.keep_clear(list(ends))
    if number is not None:
        tags.write(f"frame {number}", _WHITE, np.array([0, canvas.shape[0]]))
    for colour, caption, contours, lines in drawings:
        if parts := [contour.points for contour in contours] + [some.ends.reshape(-1, 2) for some in lines]:
            outline = np.vstack(parts)
            tags.write(caption, colour, outline.min(axis=0) - 4 * scale, outline)
        else:
            tags.write(caption, colour, np.zeros(2))
    return canvas


def draw_outline(canvas: Image, contours: Sequence[Contour], colour: Colour, thickness: int = 1) -> None:
    cv2.polylines(canvas, [_fixed_point(c.points) for c in contours], True, colour, thickness, cv2.LINE_AA, _BITS)


def _draw_mask(canvas: Image, contours: Sequence[Contour], colour: Colour, scale: float) -> None:
    _tint(canvas, [contour.points for contour in contours], colour, _FILL)
    for contour in contours:
        if contour.sigma is not None:
            reach = _BAND_SIGMAS * contour.sigma[:, None] * _steady_normals(contour)
            _tint(canvas, [contour.points + reach, contour.points - reach], colour, _BAND)
    draw_outline(canvas, contours, colour, round(1.4 * scale))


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
