"""The layers of a transformer, written into a graph from a checkpoint's weights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.models.onnx_graph import Attribute, Graph, Value, integers

Weights = Mapping[str, Array]

_LARGEST_LEVEL = 127
_FEWEST_QUANTISED = 96 * 96  # weights: a smaller layer is as quick in floats


class Linear(NamedTuple):
    """x @ matrix + bias."""

    matrix: Array
    bias: Array

    def then(self, other: "Linear") -> "Linear":
        """The one layer that does the work of two."""
        return Linear(_product(self.matrix, other.matrix), _product(self.bias, other.matrix) + other.bias)

    def scaled(self, gain: Array | float) -> "Linear":
        return Linear(self.matrix * gain, self.bias * gain)


class Normalised(NamedTuple):
    """Rows of mean 0 and variance 1, and the gain and bias that the dense layers which read them have yet to apply."""

    rows: str
    gain: Array
    bias: Array


def _product(a: Array, b: Array) -> Array:
    """Summed in 64 bits. In 32, the order of the sums would show, and that varies with the CPU and the threads."""
    return (a.astype(np.float64) @ b).astype(np.float32)


def quantised(matrix: Array) -> tuple[Array, Array]:
    """A matrix with an even number of rows as signed bytes, and the step between the levels of each column.

    AVX2 adds the products of each pair of rows in 16 bits, which could overflow. So a pair's sum must fit a byte too.
    """
    largest = np.abs(np.vstack([matrix, matrix[::2] + matrix[1::2]])).max(axis=0)
    steps = largest / _LARGEST_LEVEL + np.float32(1e-20)
    return np.rint(matrix / steps).astype(np.int8), steps


class Layers(Graph):
    """A graph that knows its weights by name. Channels are on the last axis, and dense layers have eight bits.

    With `exact`, they keep their floats instead, for comparing with the published network.
    """

    def __init__(self, weights: Weights, exact: bool = False) -> None:
        super().__init__()
        self.weights, self._exact = weights, exact
        self._quantised: dict[str, list[str]] = {}

    def linear(self, name: str) -> Linear:
        """The weights of a dense layer, or of a 1 x 1 convolution."""
        weight = self.weights[f"{name}.weight"]
        return Linear(weight.reshape(len(weight), -1).T, self.weights[f"{name}.bias"])

    def dense(self, x: str | Normalised, layer: str | Linear) -> str:
        matrix, bias = self.linear(layer) if isinstance(layer, str) else layer
        if isinstance(x, Normalised):
            matrix, bias, x = x.gain[:, None] * matrix, _product(x.bias, matrix) + bias, x.rows
        if self._exact or matrix.size < _FEWEST_QUANTISED:
            return self.sum(self.add("MatMul", x, matrix), bias)
        if x not in self._quantised:  # layers that read the same value share its bytes
            self._quantised[x] = self.add_several(3, "DynamicQuantizeLinear", x)
        x, step, zero = self._quantised[x]
        levels, steps = quantised(matrix)
        return self.add("com.microsoft.MatMulIntegerToFloat", x, levels, step, steps, zero, "", bias)

    def convolution(self, x: str, name: str, stride: int = 1, padding: int = 0, **options: Attribute) -> str:
        """Of a 1 x H x W x C image."""
        x, kernel = self.add("Transpose", x, perm=[0, 3, 1, 2]), self.weights[f"{name}.weight"]
        x = self.add(
            "Conv", x, kernel, self.weights[f"{name}.bias"], strides=[stride] * 2, pads=[padding] * 4, **options
        )
        return self.add("Transpose", x, perm=[0, 2, 3, 1])

    def norm(self, x: str, name: str, epsilon: float = 1e-6) -> str:
        gain, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        return self.add("LayerNormalization", x, gain, bias, epsilon=epsilon)

    def norm_for_dense(self, x: str, name: str, epsilon: float = 1e-6) -> Normalised:
        """As `norm`, in less than half the time: the runtime vectorises this operator, and not that one."""
        gain, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        one, zero = np.ones(1, np.float32), np.zeros(1, np.float32)
        x = self.add("InstanceNormalization", self.reshape(x, -1, 1, len(gain)), one, zero, epsilon=epsilon)
        return Normalised(self.reshape(x, -1, len(gain)), gain, bias)

    def attention(self, q: str, k: str, v: str, heads: int) -> str:
        """Of batches x tokens x channels."""
        return self.add("com.microsoft.MultiHeadAttention", q, k, v, num_heads=heads)

    def gelu(self, x: str) -> str:
        """Its approximation by tanh takes half the time, and errs far less than eight bits do."""
        return self.add("com.microsoft.Gelu" if self._exact else "com.microsoft.FastGelu", x)

    def relu(self, x: str) -> str:
        return self.add("Relu", x)

    def sum(self, a: Value, b: Value) -> str:
        return self.add("Add", a, b)

    def reshape(self, x: str, *shape: int) -> str:
        return self.add("Reshape", x, integers(*shape))
