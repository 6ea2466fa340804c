"""The order of a crop's tokens, and the encodings of their positions."""

import copy
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Mask, Points
from contour_tracker.models.layers import Weights

TILE = 32  # pixels along the side of the coarsest token, and of the first two stages' attention windows
TRAINED_SIZE = 1024
_WINDOW = 7  # tiles along the side of a large attention window


class Positions(NamedTuple):
    """For the decoder, for the memory's queries and keyframes, and for the rotary encoding."""

    decoder: Array
    query: Array
    memory: Array
    cos: Array
    sin: Array


class Layout:
    """The tiles of a square crop that the network is shown: at first all, and fewer after `only`.

    Positions are encoded as if the crop were the middle of an image of side `canvas`. The network then sees things at
    the scale that it knows. Stretching the encodings over the crop instead costs 0.04 of J.

    Attributes:
        windows: How many large attention windows there are. A crop that they do not fill evenly is one.
        tiles, tokens, cells: For the tiles, their 16-pixel tokens and their 4-pixel cells, the indices by rows, in the
            network's order. That goes window by window, tile by tile, and within a tile quarter by quarter.
        cell_positions: The encoder's encodings of all the crop's cells, by rows.
        positions: The other encodings, each with a row for each of `tokens`.
    """

    def __init__(self, weights: Weights, size: int, canvas: int = TRAINED_SIZE) -> None:
        self.size, self._canvas, self._weights = size, canvas, weights
        across = size // TILE // _WINDOW if size % (TILE * _WINDOW) == 0 else 1
        self.windows = np.array([across**2], np.int64)
        self.tiles, self.tokens, self.cells = (_order(size // TILE << n, across, n) for n in (0, 1, 3))
        self.cell_positions = self._encoder_table().reshape(len(self.cells), -1)

        y, x = np.divmod(self.tokens, size // 16)
        rates, middle = 10_000 ** (-np.arange(64) / 64), size // 32  # crops of two sizes agree in their middles
        angles = np.hstack([np.outer(x - middle, rates), np.outer(y - middle, rates)]).astype(np.float32)
        self.positions = Positions(
            decoder=self.of_points(16 * np.column_stack([x, y]) + 8),
            query=0.1 * self._sines(x, y, 256),
            memory=self._sines(x, y, 64),
            cos=np.tile(np.cos(angles), 2),
            sin=np.hstack([-np.sin(angles), np.sin(angles)]),
        )

    def only(self, shown: Mask) -> "Layout":
        """The layout of those tiles that are set in a square with an element for each. They are one large window."""
        layout, kept = copy.copy(self), shown.ravel()[self.tiles]
        layout.windows, layout.tiles = np.ones(1, np.int64), self.tiles[kept]
        layout.tokens, layout.cells = self.tokens[kept.repeat(4)], self.cells[kept.repeat(64)]
        layout.positions = Positions(*(table[kept.repeat(4)] for table in self.positions))
        return layout

    def as_image(self, values: Array, elsewhere: float) -> Array:
        """Lays out values whose last axis goes over the `tokens`, or over the `cells`, as squares."""
        order, step = (self.tokens, 16) if values.shape[-1] == len(self.tokens) else (self.cells, 4)
        image = np.full((*values.shape[:-1], (self.size // step) ** 2), elsewhere, values.dtype)
        image[..., order] = values
        return image.reshape(*values.shape[:-1], self.size // step, -1)

    def of_points(self, points: Points) -> Array:
        """The decoder's encodings of points, in pixels from the crop's top-left corner."""
        places = (np.asarray(points) - self.size / 2) / (self._canvas / 2)
        angles = 2 * np.pi * places @ self._weights["shared_image_embedding.positional_embedding"]
        return np.hstack([np.sin(angles), np.cos(angles)]).astype(np.float32)

    def _encoder_table(self) -> Array:
        table, tile = (
            self._weights[f"vision_encoder.backbone.{name}"][0] for name in ("pos_embed", "pos_embed_window")
        )
        middle = slice((self._canvas - self.size) // 8, (self._canvas + self.size) // 8)
        # Resizing is linear, so one matrix does it for the rows and the columns of every plane.
        side = table.shape[-1]
        resizing = cv2.resize(np.eye(side, dtype=np.float32), (side, self._canvas // 4), interpolation=cv2.INTER_CUBIC)
        planes = resizing[middle] @ table @ resizing[middle].T
        return (planes + np.tile(tile, (self.size // TILE,) * 2)).transpose(1, 2, 0)

    def _sines(self, x: Array, y: Array, channels: int) -> Array:
        places = (16 * (np.column_stack([y, x]) + 1) + (self._canvas - self.size) / 2) / self._canvas
        angles = 2 * np.pi * places[..., None] / 10_000 ** (np.arange(channels // 4) * 4 / channels)
        return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(x), -1).astype(np.float32)


def _order(side: int, windows: int, halvings: int) -> Array:
    """The indices of a square grid, sorted by window, then by tile, and then by each halving of the tile."""
    parts = (windows, side // windows >> halvings, *[2] * halvings)
    axes = np.arange(2 * len(parts)).reshape(2, -1).T.ravel()
    return np.arange(side**2, dtype=np.int64).reshape(*parts, *parts).transpose(axes).ravel()
