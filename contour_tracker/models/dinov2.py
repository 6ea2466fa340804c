"""DINOv2-small (Oquab et al. 2023), which describes each patch of an image by a vector."""

from functools import lru_cache, partial

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.models.layers import Layers, Weights
from contour_tracker.models.runtime import Parts, Session, normalised

PATCH = 14  # pixels along a token's side
LAYERS = 6, 9, 12  # whose outputs make a token: the early ones know the surface, and the late ones the thing

_WIDTH, _HEADS, _GRID = 384, 6, 37


class Dinov2:
    """Turns an image into tokens, on the calling thread. Several threads may call at once."""

    def __init__(self, parts: Parts, threads: int = 1) -> None:
        self._session = Session(parts.graphs["encoder"], threads)
        self._positions = lru_cache(8)(partial(_positions, parts.tables["positions"]))

    @staticmethod
    def build(weights: Weights) -> Parts:
        positions = weights["embeddings.position_embeddings"][0].copy()
        positions[:1] += weights["embeddings.cls_token"][0]
        positions[1:] += weights["embeddings.patch_embeddings.projection.bias"]
        return Parts({"encoder": _encoder(Layers(weights))}, {"positions": positions})

    def embed(self, bgr: Image) -> Array:
        """A unit vector for each patch, row by row, of an image whose sides are multiples of `PATCH`."""
        rows, columns = bgr.shape[0] // PATCH, bgr.shape[1] // PATCH
        rgb = normalised(bgr).reshape(rows, PATCH, columns, PATCH, 3)
        patches = np.zeros((1, 1 + rows * columns, 3 * PATCH**2), np.float32)  # the class token has no pixels
        patches[0, 1:] = rgb.transpose(0, 2, 4, 1, 3).reshape(rows * columns, -1)
        layers = self._session(patches=patches, positions=self._positions(columns, rows))
        return np.hstack([unit(layer[0, 1:]) for layer in layers]) / np.float32(len(layers) ** 0.5)


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _positions(table: Array, columns: int, rows: int) -> Array:
    parts = np.split(table[1:].reshape(_GRID, _GRID, -1), 3, axis=2)  # OpenCV 5 takes at most 128 channels
    grid = np.dstack([cv2.resize(part, (columns, rows), interpolation=cv2.INTER_CUBIC) for part in parts])
    return np.vstack([table[:1], grid.reshape(-1, _WIDTH)])


def _encoder(net: Layers) -> bytes:
    projection = net.linear("embeddings.patch_embeddings.projection").matrix
    x, outputs = net.sum(net.add("MatMul", net.input("patches"), projection), net.input("positions")), []
    for layer in range(LAYERS[-1]):
        at = f"encoder.layer.{layer}"
        gains = [net.weights[f"{at}.layer_scale{i}.lambda1"] for i in (1, 2)]
        normal, parts = net.norm_for_dense(x, f"{at}.norm1"), ("query", "key", "value")
        q, k, v = (net.reshape(net.dense(normal, f"{at}.attention.attention.{n}"), 1, -1, _WIDTH) for n in parts)
        h = net.attention(q, k, v, _HEADS)
        x = net.sum(x, net.dense(h, net.linear(f"{at}.attention.output.dense").scaled(gains[0])))
        h = net.gelu(net.dense(net.norm_for_dense(x, f"{at}.norm2"), f"{at}.mlp.fc1"))
        x = net.sum(x, net.dense(h, net.linear(f"{at}.mlp.fc2").scaled(gains[1])))
        if layer + 1 in LAYERS:
            outputs.append(net.norm(x, "layernorm"))
    return net.serialised(*outputs)
