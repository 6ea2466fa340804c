"""Writes name tags on a picture, where they hide nothing that matters."""

from collections.abc import Sequence

import cv2
import numpy as np

from contour_tracker.arrays import Image, Points, Vector

Colour = tuple[int, int, int]  # BGR

_FONT, _BLACK = cv2.FONT_HERSHEY_SIMPLEX, (0, 0, 0)
_FAR = 2  # heights of a tag: one that is farther than this from its outline is joined to it by a line


class Tags:
    """Keeps a coarse map of what must stay visible, which includes the tags written so far."""

    def __init__(self, canvas: Image, scale: float) -> None:
        self._canvas, self._scale, self._cell = canvas, scale, round(4 * scale)
        self._taken = np.zeros(np.maximum(np.array(canvas.shape[:2]) // self._cell, 1), np.uint8)

    def keep_clear(self, outlines: Sequence[Points]) -> None:
        cells = [np.floor(points.clip(-1e6, 1e6) / self._cell).astype(np.int32) for points in outlines]
        cv2.fillPoly(self._taken, cells, 1)
        cv2.polylines(self._taken, cells, True, 1, 2)

    def write(self, text: str, colour: Colour, corner: Vector, outline: Points | None = None) -> None:
        """Takes the free place whose bottom left is nearest to `corner`. With none free, the tag has no background."""
        text = text.encode("ascii", "replace").decode()  # the font has no other letters
        size, weight, pad = 0.5 * self._scale, max(round(self._scale), 1), self._cell
        (width, height), _ = cv2.getTextSize(text, _FONT, size, weight)
        extent = np.array([width, height]) + 2 * pad + 1
        start, is_free = self._take(extent, corner - np.array([0, extent[1]]))
        end, baseline = start + extent - 1, (int(start[0] + pad), int(start[1] + pad + height))
        if outline is not None:
            gaps = np.linalg.norm(outline.clip(start, end) - outline, axis=1)
            if gaps.min() > _FAR * extent[1]:
                point = outline[gaps.argmin()].clip(-1e6, 1e6).astype(int)
                cv2.line(self._canvas, point.tolist(), point.clip(start, end).tolist(), colour, weight, cv2.LINE_AA)
        if is_free:
            cv2.rectangle(self._canvas, start.tolist(), end.tolist(), colour, cv2.FILLED)
        else:
            cv2.putText(self._canvas, text, baseline, _FONT, size, colour, weight + 2, cv2.LINE_AA)
        cv2.putText(self._canvas, text, baseline, _FONT, size, _BLACK, weight, cv2.LINE_AA)

    def _take(self, extent: Vector, wanted: Vector) -> tuple[Vector, bool]:
        """The top left corner of the least covered place of this size, and whether that is wholly free."""
        width, height = np.minimum(-(-extent // self._cell), self._taken.shape[::-1])
        sums = cv2.integral(self._taken)
        covered = sums[height:, width:] - sums[:-height, width:] - sums[height:, :-width] + sums[:-height, :-width]
        rows, columns = np.nonzero(covered == covered.min())
        nearest = np.argmin((columns - wanted[0] / self._cell) ** 2 + (rows - wanted[1] / self._cell) ** 2)
        x, y = columns[nearest], rows[nearest]
        self._taken[y : y + height, x : x + width] = 1
        return np.array([x, y]) * self._cell, not covered[y, x]
