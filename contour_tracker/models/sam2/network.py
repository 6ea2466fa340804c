"""Runs SAM 2's parts on square crops. It keeps nothing of any target, and several threads may call at once."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Field, Image, Mask, Points
from contour_tracker.models.layers import Layers, Weights
from contour_tracker.models.runtime import Parts, Session, normalised
from contour_tracker.models.sam2.decoder import decoder, mask_embedder
from contour_tracker.models.sam2.encoder import encoder
from contour_tracker.models.sam2.layout import TRAINED_SIZE, Layout
from contour_tracker.models.sam2.memory import memory_attention, memory_encoder
from contour_tracker.models.sam2.timing import PassTimer

_GRAPHS = encoder, memory_attention, decoder, mask_embedder, memory_encoder
_TABLES = (  # the weights that are used outside the graphs
    "vision_encoder.backbone.pos_embed",
    "shared_image_embedding.",
    "prompt_encoder.point_embed.",
    "prompt_encoder.not_a_point_embed.",
    "prompt_encoder.no_mask_embed.",
    "no_memory_embedding",
    "memory_temporal_positional_encoding",
    "temporal_positional_encoding_projection_layer.",
)
_UNSEEN = -10.0  # the log-odds of a cell that the network was not shown
_POINTERS = 15  # the age by which the network measures those of pointers


class Label(IntEnum):
    """What a point of a prompt means."""

    OFF = 0
    ON = 1
    TOP_LEFT = 2
    BOTTOM_RIGHT = 3


class Slot(IntEnum):
    """What the network is told of a keyframe's place in time."""

    RECENT = 0
    OLD = 5
    PROMPT = 6


class Encoding(NamedTuple):
    """A crop as the encoder sees it."""

    layout: Layout
    tokens: Array
    middle: Array
    fine: Array

    def only(self, tiles: Mask | None) -> "Encoding":
        """What it holds of some tiles. The memory and the decoder then cost time for those alone."""
        if tiles is None:
            return self
        kept = tiles.ravel()[self.layout.tiles]
        rows = (part[kept.repeat(len(part) // len(kept))] for part in (self.tokens, self.middle, self.fine))
        return Encoding(self.layout.only(tiles), *rows)


class Candidates(NamedTuple):
    """Four masks. The first is meant for prompts that leave no doubt, and the others are three readings of any other.

    Attributes:
        log_odds: 4 x N x N, at a quarter of the crop's size.
        overlaps: The overlap with the object that the network predicts for each.
        presence: The log-odds that the object is in the crop at all.
        pointers: Each mask's summary of its object, for the memory.
    """

    log_odds: Array
    overlaps: Array
    presence: float
    pointers: Array


class Keyframe(NamedTuple):
    """A crop and its mask, as the memory attention reads them."""

    values: Array
    keys: list[Array]


class Sam2:
    """Encoding an image is apart from asking for masks, so one encoding can be prompted many times."""

    def __init__(self, parts: Parts, threads: int = 1, canvas: int = TRAINED_SIZE) -> None:
        self._tables, self._canvas = parts.tables, canvas
        self._encoder, self._attention, self._decoder, self._embedder, self._memoriser = (
            Session(parts.graphs[graph.__name__], threads) for graph in _GRAPHS
        )
        self._layouts: dict[int, Layout] = {}
        self.passes = PassTimer()

    @staticmethod
    def build(weights: Weights, exact: bool = False) -> Parts:
        graphs = {graph.__name__: graph(Layers(weights, exact)) for graph in _GRAPHS}
        return Parts(graphs, {name: array.copy() for name, array in weights.items() if name.startswith(_TABLES)})

    def encode(self, bgr: Image, tiles: Mask | None = None) -> Encoding:
        """Takes a square image whose side is a multiple of `TILE`. Only the `tiles` that are set cost any time."""
        size = len(bgr)
        layout = self._layouts.get(size) or self._layouts.setdefault(size, Layout(self._tables, size, self._canvas))
        layout = layout if tiles is None else layout.only(tiles)
        inputs = {"order": layout.cells, "positions": layout.cell_positions, "windows": layout.windows}
        tokens, middle, fine = self._encoder(pixels=normalised(bgr)[None], **inputs)
        return Encoding(layout, tokens[0], middle, fine)

    def prompt(self, image: Encoding, points: Points, labels: Sequence[Label], mask: Field | None = None) -> Candidates:
        """The masks that some points ask for, in the crop's pixels. `mask` is the log-odds of one to refine."""
        embedded = self._embedded(image, points, labels)
        return self._decode(image, image.tokens + self._tables["no_memory_embedding"][0], embedded, mask)

    def recall(
        self,
        image: Encoding,
        keyframes: Sequence[Keyframe],
        pointers: Array,
        ages: Array,
        corners: Points | None = None,
    ) -> Candidates:
        """The masks of the object that some keyframes show. Its N x 256 `pointers` are so many passes old.

        Two `corners` give a box around it as well, in the crop's pixels.
        """
        layout, pointers = image.layout, pointers.reshape(-1, 64)
        keys = {f"keys{i}": np.vstack(parts) for i, parts in enumerate(zip(*(k.keys for k in keyframes), strict=True))}
        (tokens,) = self._attention(
            tokens=image.tokens + layout.positions.query,
            values=np.vstack([*(keyframe.values for keyframe in keyframes), pointers]),
            pointers=pointers + self._dates(ages).repeat(4, axis=0),
            cos=layout.positions.cos,
            sin=layout.positions.sin,
            **keys,
        )
        corners = np.zeros((0, 2)) if corners is None else corners
        box = self._embedded(image, corners, [Label.TOP_LEFT, Label.BOTTOM_RIGHT][: len(corners)])
        return self._decode(image, tokens, box, None)

    def memorise(self, image: Encoding, probability: Field, slot: Slot) -> Keyframe:
        """Makes a keyframe of a crop, and of the probability that each of its pixels is on the object."""
        layout = image.layout
        values, *keys = self._memoriser(
            tokens=image.tokens,
            mask=(20 * probability - 10)[None, ..., None],
            positions=layout.positions.memory + self._tables["memory_temporal_positional_encoding"][slot, 0],
            cos=layout.positions.cos,
            sin=layout.positions.sin,
            order=layout.tokens,
            places=layout.as_image(np.arange(len(layout.tokens), dtype=np.int64), -1)[None],
        )
        return Keyframe(values, keys)

    def _embedded(self, image: Encoding, points: Points, labels: Sequence[Label]) -> Array:
        places = image.layout.of_points(np.reshape(points, (-1, 2)) + 0.5)
        return places + self._tables["prompt_encoder.point_embed.weight"][list(labels)]

    def _decode(self, image: Encoding, tokens: Array, points: Array, mask: Field | None) -> Candidates:
        layout, padding = image.layout, self._tables["prompt_encoder.not_a_point_embed.weight"]
        if mask is None:
            tokens = tokens + self._tables["prompt_encoder.no_mask_embed.weight"]
        else:
            tokens = tokens + self._embedder(log_odds=mask[None, ..., None])[0][layout.tokens]
        points = np.vstack([points if len(points) else padding, padding])
        masks, overlaps, presence, pointers = self._decoder(
            tokens=tokens[None],
            middle=image.middle,
            fine=image.fine,
            points=points[None],
            positions=layout.positions.decoder,
        )
        return Candidates(layout.as_image(masks, _UNSEEN), overlaps[0], presence.item(), pointers)

    def _dates(self, ages: Array) -> Array:
        angles = np.outer(ages / _POINTERS, 10_000 ** -(np.arange(128) // 2 / 64)).astype(np.float32)
        weight, bias = (self._tables[f"temporal_positional_encoding_projection_layer.{n}"] for n in ("weight", "bias"))
        return np.hstack([np.sin(angles), np.cos(angles)]) @ weight.T + bias
