"""Sub-pixel iso-lines of a field, with holes, and the arithmetic of closed curves."""

from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Points

# The eight neighbours of a pixel, in the order in which OpenCV's border following sweeps them.
_NEIGHBOURS = np.array([(1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1)])
_DIRECTION = np.array([[3, 2, 1], [4, 0, 0], [5, 6, 7]])  # [dy + 1, dx + 1] to an index of _NEIGHBOURS


@dataclass(frozen=True, eq=False)
class Contour:
    """One closed curve. Seen on screen, the object is on the left of one who walks along it.

    Attributes:
        points: N x 2, (x, y) in pixels. The last point joins the first.
        hole: Whether the curve bounds a gap in the object.
        sigma: N standard deviations along the normal, in pixels; None where the tracker has none.
    """

    points: Points
    hole: bool = False
    sigma: Array | None = None

    @property
    def normals(self) -> Points:
        """N x 2 unit vectors that point out of the object."""
        return outward_normals(self.points)


def iso_contours(field: Field) -> list[Contour]:
    """The curves on which a field crosses zero, in its own coordinates, the longest first.

    The points are those of marching squares. A curve that meets the field's edge closes half a cell beyond it.
    """
    padded = cv2.copyMakeBorder(field, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    for edge in (padded[0], padded[-1], padded[:, 0], padded[:, -1]):
        edge[:] = -np.abs(edge)
    chains, hierarchy = cv2.findContours((padded > 0).view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    contours = [
        Contour(_crossings(padded, chain[:, 0]) - 1, hole=bool(hierarchy[0, i, 3] >= 0))
        for i, chain in enumerate(chains)
    ]
    return sorted(contours, key=lambda contour: -len(contour.points))


def _crossings(field: Field, chain: Points) -> Points:
    """The zero crossings between a chain of border pixels and their outside neighbours, in order.

    At each pixel, border following sweeps over outside neighbours from the previous pixel round to the next one.
    Each of those that shares an edge with it gives one crossing.
    """
    steps = np.diff(np.concatenate([chain[-1:], chain, chain[:1]]), axis=0)
    directions = _DIRECTION[steps[:, 1] + 1, steps[:, 0] + 1]
    back, ahead = (directions[:-1] + 4) % 8, directions[1:]
    sweep = (ahead - back - 1) % 8 + 1 if len(chain) > 1 else np.array([9])
    turns = (2 - back % 2)[:, None] + 2 * np.arange(4)
    pixel, which = np.nonzero(turns < sweep[:, None])
    inner, step = chain[pixel], _NEIGHBOURS[(back[pixel] + turns[pixel, which]) % 8]
    outer = inner + step
    high, low = field[inner[:, 1], inner[:, 0]], field[outer[:, 1], outer[:, 0]]
    return inner + step * (high / (high - low))[:, None]


def outward_normals(points: Points) -> Points:
    """Unit normals of closed curves (... x N x 2) that run as a `Contour` does."""
    tangent = np.roll(points, -1, axis=-2) - np.roll(points, 1, axis=-2)
    tangent = tangent / np.maximum(np.linalg.norm(tangent, axis=-1, keepdims=True), 1e-12)
    return np.stack([-tangent[..., 1], tangent[..., 0]], axis=-1)


def resample(points: Points, count: int) -> Points:
    """`count` points evenly spaced along a closed curve, starting at its first."""
    closed = np.vstack([points, points[:1]])
    arc = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1))])
    at = np.linspace(0, arc[-1], count, endpoint=False)
    return np.column_stack([np.interp(at, arc, closed[:, 0]), np.interp(at, arc, closed[:, 1])])
