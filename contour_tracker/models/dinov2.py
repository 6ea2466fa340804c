"""DINOv2-small (Oquab et al. 2023) on ONNX Runtime, with eight bits in its dense layers."""

from collections.abc import Mapping
from functools import lru_cache

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.models.onnx_graph import Graph

PATCH = 14  # pixels along a token's side
LAYERS = 6, 9, 12  # whose outputs make a token: the early ones know the surface, and the late ones the thing

_WIDTH, _HEADS, _GRID = 384, 6, 37
_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32) * 255
_LARGEST_WEIGHT = 63  # with more, AVX2's sums of two products can overflow


class Dinov2:
    """Turns an image into tokens, on the calling thread. Several threads may call at once."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern = False  # it would keep a plan for every size of image
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(_network(weights), options, ["CPUExecutionProvider"])
        positions = weights["embeddings.position_embeddings"][0]
        self._class_token = weights["embeddings.cls_token"][0] + positions[:1]
        self._table = positions[1:].reshape(_GRID, _GRID, -1) + weights["embeddings.patch_embeddings.projection.bias"]
        self._positions = lru_cache(8)(self._interpolate)

    def embed(self, bgr: Image) -> Array:
        """A unit vector for each patch, row by row, of an image whose sides are multiples of `PATCH`."""
        rows, columns = bgr.shape[0] // PATCH, bgr.shape[1] // PATCH
        rgb = ((bgr[..., ::-1] - _MEAN) / _DEVIATION).reshape(rows, PATCH, columns, PATCH, 3)
        patches = np.zeros((1, 1 + rows * columns, 3 * PATCH**2), np.float32)  # the class token has no pixels
        patches[0, 1:] = rgb.transpose(0, 2, 4, 1, 3).reshape(rows * columns, -1)
        layers = self._session.run(None, {"patches": patches, "positions": self._positions(columns, rows)})
        return np.hstack([unit(layer[0, 1:]) for layer in layers]) / np.float32(len(layers) ** 0.5)

    def _interpolate(self, columns: int, rows: int) -> Array:
        parts = np.split(self._table, 3, axis=2)  # OpenCV 5 takes at most 128 channels
        grid = np.dstack([cv2.resize(part, (columns, rows), interpolation=cv2.INTER_CUBIC) for part in parts])
        return np.vstack([self._class_token, grid.reshape(-1, _WIDTH)])


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _network(weights: Mapping[str, Array]) -> bytes:
    graph = Graph()

    def norm(x: str, name: str) -> str:
        return graph.add("LayerNormalization", x, weights[f"{name}.weight"], weights[f"{name}.bias"], epsilon=1e-6)

    def dense(x: str, name: str, gain: Array | float = 1.0) -> str:
        matrix, bias = weights[f"{name}.weight"].T * gain, weights[f"{name}.bias"] * gain
        steps = np.abs(matrix).max(axis=0) / _LARGEST_WEIGHT + np.float32(1e-20)
        levels = np.rint(matrix / steps).astype(np.int8)
        return graph.add("com.microsoft.DynamicQuantizeMatMul", x, levels, steps, "", bias)

    projection = weights["embeddings.patch_embeddings.projection.weight"].reshape(_WIDTH, -1).T
    x, outputs = graph.add("Add", graph.add("MatMul", "patches", projection), "positions"), []
    for layer in range(LAYERS[-1]):
        at = f"encoder.layer.{layer}"
        h = norm(x, f"{at}.norm1")
        q, k, v = (dense(h, f"{at}.attention.attention.{name}") for name in ("query", "key", "value"))
        h = graph.add("com.microsoft.MultiHeadAttention", q, k, v, num_heads=_HEADS)
        x = graph.add("Add", x, dense(h, f"{at}.attention.output.dense", weights[f"{at}.layer_scale1.lambda1"]))
        h = graph.add("com.microsoft.FastGelu", dense(norm(x, f"{at}.norm2"), f"{at}.mlp.fc1"))
        x = graph.add("Add", x, dense(h, f"{at}.mlp.fc2", weights[f"{at}.layer_scale2.lambda1"]))
        if layer + 1 in LAYERS:
            outputs.append(norm(x, "layernorm"))
    return graph.serialised(["patches", "positions"], outputs)
