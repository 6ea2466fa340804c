"""Sub-pixel iso-lines of a field, with holes, and the arithmetic of closed curves."""

from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Points

# The eight neighbours of a pixel, in the order in which OpenCV's border following sweeps them.
_NEIGHBOURS = np.array([(1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1)])
_CODE = np.array([1, 3])  # a step (dx, dy) times this, plus 4, is its code
_DIRECTION = np.array([3, 2, 1, 4, 0, 0, 5, 6, 7])  # for each code, an index of _NEIGHBOURS


def _sweeps() -> tuple[Array, Array]:
    """For the 81 pairs of steps into and out of a border pixel: its four edge neighbours, and which are outside.

    Border following sweeps over outside neighbours from the previous pixel round to the next one, in this order.
    """
    back, ahead = (_DIRECTION.repeat(9)[:, None] + 4) % 8, np.tile(_DIRECTION, 9)[:, None]
    sweep = (ahead - back - 1) % 8 + 1
    sweep[9 * 4 + 4] = 9  # a lone pixel
    turns = 2 - back % 2 + 2 * np.arange(4)
    return _NEIGHBOURS[(back + turns) % 8], turns < sweep


_OUTWARD, _CROSSED = _sweeps()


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
    """The zero crossings between a chain of border pixels and their outside neighbours, in order."""
    ring = np.concatenate([chain[-1:], chain, chain[:1]])
    steps = (ring[1:] - ring[:-1]) @ _CODE + 4
    turns = 9 * steps[:-1] + steps[1:]
    (crossings,) = _CROSSED.take(turns, axis=0).ravel().nonzero()
    inner, step = (
        chain.take(crossings >> 2, axis=0),
        _OUTWARD.take(turns, axis=0).reshape(-1, 2).take(crossings, axis=0),
    )
    strides = np.array([1, field.shape[1]])
    high, low = field.take(inner @ strides), field.take((inner + step) @ strides)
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
