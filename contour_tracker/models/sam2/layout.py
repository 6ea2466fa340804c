"""The order of a crop's tokens, and the encodings of their positions."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Points
from contour_tracker.models.layers import Weights

UNIT = 32  # pixels along the side of the coarsest token
TRAINED_SIZE = 1024
_WINDOW = 7  # units along the side of a large attention window


class Layout:
    """A square crop whose side is a multiple of `UNIT`.

    Positions are encoded as if the crop were the middle of an image of side `canvas`. The network then sees things at
    the scale that it knows. Stretching the encodings over the crop instead costs 0.04 of J.

    Attributes:
        windows: How many large attention windows there are. A crop that they do not tile is one.
        cells, tokens: For the 4-pixel cells and the 16-pixel tokens, their indices by rows, in the network's order.
            That goes window by window, unit by unit, and within a unit quarter by quarter.
        cell_rows, token_rows: The reverse: the network's indices, laid out as an image.
    """

    def __init__(self, weights: Weights, size: int, canvas: int = TRAINED_SIZE) -> None:
        self.size, self._canvas, self._weights = size, canvas, weights
        across = size // UNIT // _WINDOW if size % (UNIT * _WINDOW) == 0 else 1
        self.windows = np.array([across**2], np.int64)
        self.cells, self.tokens = _order(size // 4, across, 3), _order(size // 16, across, 1)
        self.cell_rows, self.token_rows = (
            order.argsort().reshape(size // step, -1) for order, step in ((self.cells, 4), (self.tokens, 16))
        )
        y, x = np.divmod(np.arange(len(self.tokens)), size // 16)

        self.encoder_positions = self._encoder_table().reshape(len(self.cells), -1)[self.cells]
        self.decoder_positions = self.of_points(16 * np.column_stack([x, y])[self.tokens] + 8)
        self.query_positions = 0.1 * self._sines(x, y, 256)[self.tokens]
        self.memory_positions = self._sines(x, y, 64)
        rates = 10_000 ** (-np.arange(64) / 64)
        angles = np.hstack([np.outer(x, rates), np.outer(y, rates)]).astype(np.float32)
        self.key_turns = {"cos": np.tile(np.cos(angles), 2), "sin": np.hstack([-np.sin(angles), np.sin(angles)])}
        self.query_turns = {name: table[self.tokens] for name, table in self.key_turns.items()}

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
        planes = [cv2.resize(plane, (self._canvas // 4,) * 2, interpolation=cv2.INTER_CUBIC) for plane in table]
        tiles = np.tile(tile, (self.size // UNIT,) * 2)
        return (np.array([plane[middle, middle] for plane in planes]) + tiles).transpose(1, 2, 0)

    def _sines(self, x: Array, y: Array, channels: int) -> Array:
        places = (16 * (np.column_stack([y, x]) + 1) + (self._canvas - self.size) / 2) / self._canvas
        angles = 2 * np.pi * places[..., None] / 10_000 ** (np.arange(channels // 4) * 4 / channels)
        return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(x), -1).astype(np.float32)


def _order(side: int, windows: int, halvings: int) -> Array:
    """The indices of a square grid, sorted by window, then by unit, and then by each halving of the unit."""
    parts = (windows, side // windows >> halvings, *[2] * halvings)
    axes = np.arange(2 * len(parts)).reshape(2, -1).T.ravel()
    return np.arange(side**2, dtype=np.int64).reshape(*parts, *parts).transpose(axes).ravel()
