"""Pairs the points of two curves along the characteristics of Laplace's equation (Ndiour's 2010 slides).

In the gap between the curves, u is harmonic, 0 on the first and 1 on the second. The characteristics follow its
gradient, so they never cross. None is traced: a length L along them solves grad u . grad L = |grad u|, and a value q
that they carry solves grad u . grad q = 0. Both are solved on the grid, which is blind to the curves' topology.
"""

import math

import cv2
import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import SuperLU, splu

from contour_tracker.arrays import Array, Field, Mask
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import signed_distance

_SHORTEST_ARM = 1e-3  # cells; a curve through a cell's very centre would make its equation singular
_MOST_GAP_CELLS = 5000  # `laplace_distances` solves a larger gap on a coarser grid, which bounds its time


class Correspondence:
    """The transverse coordinates between two curves, each given as a signed distance field that is positive inside.

    The gap is where the two disagree. A piece of it that touches only one curve, such as a new hole or a vanished
    island, is paired with its own deepest point. Beyond the gap the characteristics are the curves' normals.

    Attributes:
        first, second: Each cell's signed distance from that curve, along the characteristic through the cell.
        paired: The cells of the gap whose characteristics join the two curves.
    """

    def __init__(self, first: Field, second: Field) -> None:
        self.first, self.second = first.copy(), second.copy()
        self._gap = (first > 0) != (second > 0)
        self.paired = self._gap.copy()
        self._transports: list[_Transport] = []
        if self._gap.any():
            stencil = _Stencil(first, second, self._gap)
            self.paired[self._gap] = paired = self._collapse_lone_pieces(stencil)
            slopes, order = stencil.harmonic_slopes()
            slopes *= paired
            self._transports = [_Transport(stencil, slopes, order), _Transport(stencil, -slopes, order[::-1])]
            for distance, transport in zip((self.first, self.second), self._transports, strict=True):
                straight = distance[self._gap]
                distance[self._gap] = np.where(straight > 0, 1, -1) * transport.lengths(np.abs(straight))

    @property
    def offset(self) -> Field:
        """The length of the characteristic through each cell: positive where the second curve is the outer one."""
        return self.second - self.first

    def from_first(self, values: Field) -> Field:
        """A copy of a field (H x W x ...) whose values beside the first curve are carried across the gap."""
        return self._carry(values, 0)

    def from_second(self, values: Field) -> Field:
        """The same from the second curve."""
        return self._carry(values, 1)

    def _carry(self, values: Field, curve: int) -> Field:
        carried = values.copy()
        if self._transports:
            carried[self._gap] = self._transports[curve].carry(values[self._gap])
        return carried

    def _collapse_lone_pieces(self, gap: "_Stencil") -> Array:
        """Sets the coordinates in the pieces that touch one curve only. Returns which of the gap's cells touch both."""
        piece = gap.pieces()
        touches = [np.bincount(piece, arms.any(axis=0)) > 0 for arms in (gap.on_first, gap.on_second)]
        for present, absent, lone in (
            (self.first, self.second, (touches[0] & ~touches[1])[piece]),
            (self.second, self.first, (touches[1] & ~touches[0])[piece]),
        ):
            distance, depth = present.flat[gap.cells[lone]], np.zeros(len(touches[0]))
            np.maximum.at(depth, piece[lone], np.abs(distance))
            absent.flat[gap.cells[lone]] = distance - np.sign(distance) * (depth[piece[lone]] + _SHORTEST_ARM)
        return (touches[0] & touches[1])[piece]


class _Stencil:
    """The four arms of each of N cells of the gap, as 4 x N arrays. An arm ends at a neighbour, or short at a curve."""

    def __init__(self, first: Field, second: Field, gap: Mask) -> None:
        self._gap, self._inside_first = gap, first > 0
        self.cells = np.flatnonzero(gap)
        height, width = gap.shape
        row, column = np.divmod(self.cells, width)
        # At the grid's edge an arm returns to its own cell, so nothing flows through the edge.
        room = np.array([column < width - 1, column > 0, row < height - 1, row > 0])
        ends = self.cells + room * np.array([[1], [-1], [width], [-width]])
        to_first, to_second = (_crossing(field.take(self.cells), field.take(ends)) for field in (first, second))
        self.on_second = to_second < to_first
        self.on_first = np.isfinite(to_first) & ~self.on_second
        self.inner = ~(self.on_first | self.on_second) & (ends != self.cells)
        self.length = np.minimum(to_first, to_second).clip(_SHORTEST_ARM, 1)
        index = np.zeros(gap.size, np.int32)
        index[self.cells] = np.arange(len(self.cells))
        self.neighbour = index.take(ends)  # meaningful on inner arms only

    def pieces(self) -> Array:
        """N labels of the gap's connected pieces. What lies inside only the first curve is apart from the rest."""
        count, inner = cv2.connectedComponents((self._gap & self._inside_first).view(np.uint8), connectivity=4)
        _, outer = cv2.connectedComponents((self._gap & ~self._inside_first).view(np.uint8), connectivity=4)
        return np.where(self._inside_first.take(self.cells), inner.take(self.cells), count + outer.take(self.cells))

    def harmonic_slopes(self) -> tuple[Array, Array]:
        """Solves Laplace's equation. Returns how steeply u falls along each arm, and the cells in order of rising u.

        Deep in a narrow inlet, u is within rounding of 0 or 1. Solving for v = 1 - u too keeps its slope at both ends.
        """
        conductance = (self.inner | self.on_first | self.on_second) / self.length
        sources = np.column_stack([(conductance * arms).sum(axis=0) for arms in (self.on_second, self.on_first)])
        solver = _factorise(conductance.sum(axis=0), conductance * self.inner, self.neighbour, "MMD_AT_PLUS_A")
        u, v = np.maximum(solver.solve(sources, "T"), np.finfo(float).tiny).T
        u_end = np.where(self.on_second, 1, np.where(self.on_first, 0, u[self.neighbour]))
        v_end = np.where(self.on_first, 1, np.where(self.on_second, 0, v[self.neighbour]))
        return (u * v_end - v * u_end) / self.length, np.argsort(np.log(u) - np.log(v))


class _Transport:
    """Upwind differences along the characteristics, away from one curve. In the flow's order they are triangular."""

    def __init__(self, stencil: _Stencil, slopes: Array, order: Array) -> None:
        self._order, self._rank = order, np.empty(len(order), np.int32)
        self._rank[order] = np.arange(len(order))
        neighbours = self._rank.take(stencil.neighbour)
        upstream = ~stencil.inner | (neighbours < self._rank)
        inflow = np.maximum(slopes, 0) * upstream
        steepest = inflow.max(axis=0)
        self._stagnant = steepest == 0  # such a cell keeps its own value
        inflow /= steepest + self._stagnant
        weights = inflow / stencil.length
        total = weights.sum(axis=0) + self._stagnant
        self._step = np.linalg.norm(inflow, axis=0) / total
        shares = weights * stencil.inner / total
        self._own_share = 1 - shares.sum(axis=0)
        self._solver = _factorise(np.ones(len(order)), shares.take(order, 1), neighbours.take(order, 1), "NATURAL")

    def lengths(self, straight: Array) -> Array:
        """Each cell's distance from the curve along its characteristic, given the straight distance."""
        return self._solve(np.where(self._stagnant, straight, self._step))

    def carry(self, values: Array) -> Array:
        columns = values.reshape(len(values), -1)
        return self._solve(columns * self._own_share[:, None]).reshape(values.shape)

    def _solve(self, sources: Array) -> Array:
        return self._solver.solve(sources.take(self._order, axis=0), "T").take(self._rank, axis=0)


def _crossing(start: Array, end: Array) -> Array:
    """The share of the way from one value to another at which the sign changes; infinite if it does not."""
    return np.divide(start, start - end, out=np.full(end.shape, np.inf), where=(start > 0) != (end > 0))


def _factorise(diagonal: Array, weights: Array, neighbours: Array, ordering: str) -> SuperLU:
    """The transpose of the system whose row i is diagonal[i] x[i] - sum over k of weights[k, i] x[neighbours[k, i]].

    SuperLU reads a matrix column by column, so the transpose needs no conversion.
    """
    count = len(diagonal)
    entries, places = np.vstack([diagonal, -weights]), np.vstack([np.arange(count, dtype=np.int32), neighbours])
    starts = np.arange(0, entries.size + 1, len(entries), dtype=np.int32)
    matrix = csc_matrix((entries.ravel("F"), places.ravel("F"), starts), shape=(count, count))
    matrix.eliminate_zeros()
    return splu(matrix, permc_spec=ordering, diag_pivot_thresh=0, relax=1, panel_size=1)


def laplace_distances(first: Mask, second: Mask) -> Array:
    """The length in cells of the characteristic from each point of the first mask's boundary to the second's.

    The masks have one shape, and neither is empty. A point is the middle of a cell's side that the boundary runs along,
    and the order of the points means nothing. From a piece or a hole that no characteristic joins to the second
    boundary, the length is that of the straight line to it.
    """
    part = Box.bounding(first | second).slices
    first, second = np.pad(first[part], 1), np.pad(second[part], 1)
    gap, distances = first != second, (signed_distance(first), signed_distance(second))
    lengths = _gap_lengths(*distances, math.sqrt(np.count_nonzero(gap) / _MOST_GAP_CELLS))
    found = []
    for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        side = first[near] != first[far]
        straight = np.abs(distances[1][near][side] + distances[1][far][side]) / 2
        curved = np.maximum(*(lengths[cell][side] * gap[cell][side] for cell in (near, far)))
        found.append(np.where(second[near][side] != second[far][side], 0, np.maximum(curved, straight)))
    return np.concatenate(found)


def _gap_lengths(first: Field, second: Field, coarsening: float) -> Field:
    """The length of the characteristic through each paired cell, solved on cells this many times as wide if wider."""
    if coarsening <= 1:
        pairs = Correspondence(first, second)
        return np.abs(pairs.offset) * pairs.paired
    scale = 1 / min(coarsening, *first.shape)
    coarse = [scale * cv2.resize(field, None, fx=scale, fy=scale) for field in (first, second)]
    lengths = _gap_lengths(coarse[0], coarse[1], 1) / scale
    lengths = np.where(lengths > 0, lengths, cv2.dilate(lengths, None))  # a fine cell of the gap may lie just beyond
    return cv2.resize(lengths, first.shape[::-1], interpolation=cv2.INTER_NEAREST)
