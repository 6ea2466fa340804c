"""The two forms in which COCO stores a mask: run lengths and polygons."""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from contour_tracker.arrays import Mask, Points, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import iso_contours


def run_lengths(patch: Mask, box: Box, shape: Shape) -> dict[str, Any]:
    """A mask that is `patch` inside a box on an image of this shape, as the lengths of its runs down the columns."""
    height, width = shape
    columns = np.pad(patch, ((box.y, height - box.y - box.height), (0, 0)))
    changes = np.flatnonzero(np.diff(columns.ravel(order="F"), prepend=False, append=False)) + box.x * height
    runs: list[int] = np.diff(changes, prepend=0, append=height * width).tolist()
    return {"size": [height, width], "counts": _packed(runs if runs[-1] else runs[:-1])}


def polygons(patch: Mask, box: Box, shape: Shape) -> list[list[float]]:
    """The same mask as x, y, x, y and so on for each of its pieces, the largest first.

    The outlines run between the pixels, whose corners are at whole numbers in COCO.
    """
    pieces, _ = ndimage.label(patch, np.ones((3, 3)))
    found = []
    for number, (rows, columns) in enumerate(ndimage.find_objects(pieces), 1):
        piece, corner = pieces[rows, columns] == number, (box.x + columns.start + 0.5, box.y + rows.start + 0.5)
        curves = sorted(iso_contours(np.where(piece, np.float32(1), np.float32(-1))), key=lambda curve: curve.hole)
        outer, *holes = (_corners(curve.points) for curve in curves)
        found.append((piece.sum(), (_with_holes(outer, holes) + corner).ravel().tolist()))
    return [polygon for _, polygon in sorted(found, reverse=True)]


def _corners(points: Points) -> Points:
    """A closed curve of short steps, without the points at which it runs straight on."""
    directions = np.sign(np.roll(points, -1, axis=0) - points)
    return points[(directions != np.roll(directions, 1, axis=0)).any(axis=1)]


def _with_holes(outer: Points, holes: list[Points]) -> Points:
    """COCO's polygons have no holes, so the outline goes in to each hole, round it, and back along the same line."""
    detours, tree = [], KDTree(outer)
    for hole in holes:
        distances, nearest = tree.query(hole)
        loop, at = np.roll(hole, -distances.argmin(), axis=0), nearest[distances.argmin()]
        detours.append((at, np.vstack([outer[at], loop, loop[0]])))
    for at, detour in sorted(detours, key=lambda pair: -pair[0]):
        outer = np.insert(outer, at, detour, axis=0)
    return outer


def _packed(runs: list[int]) -> str:
    """COCO's compressed form: signed numbers in groups of five bits, lowest first, with a sixth bit if more follow.

    From the fourth run on, the number is the difference from the run before the last.
    """
    characters = []
    for index, run in enumerate(runs):
        rest, more = run - runs[index - 2] if index > 2 else run, True
        while more:
            group, rest = rest & 0x1F, rest >> 5
            more = rest != (-1 if group & 0x10 else 0)
            characters.append(chr(ord("0") + group + 0x20 * more))
    return "".join(characters)
