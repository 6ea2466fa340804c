"""Writes the few parts of an ONNX file that our networks need, which spares users the `onnx` package.

The numbers are the fields of onnx.proto, in protobuf's wire format.
"""

import struct
from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Array

Value = str | Array  # a value is known by its name, and an array is a constant
Attribute = float | Sequence[int]

_IR_VERSION, _OPSETS = 8, {"": 17, "com.microsoft": 1}
_ELEMENT_TYPES = {"float32": 1, "int8": 3, "int64": 7}
_FLOAT_ATTRIBUTE, _INT_ATTRIBUTE, _INTS_ATTRIBUTE = 1, 2, 7


class Graph:
    """A network under construction. Its outputs are float32."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def input(self, name: str, element_type: str = "float32") -> str:
        """Declares an input of any shape."""
        self._parts.append(_field(11, _typed(name, element_type)))
        return name

    def add(self, operator: str, *inputs: Value, **attributes: Attribute) -> str:
        """Applies an operator, such as `Add` or `com.microsoft.Gelu`, and names its result."""
        return self.add_several(1, operator, *inputs, **attributes)[0]

    def add_several(self, count: int, operator: str, *inputs: Value, **attributes: Attribute) -> list[str]:
        """Applies an operator that has several results."""
        domain, _, kind = operator.rpartition(".")
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        results = [f"value_{len(self._parts)}_{i}" for i in range(count)]
        fields = [*(_field(1, name) for name in names), *(_field(2, name) for name in results), _field(4, kind)]
        fields += [_field(5, _attribute(*item)) for item in attributes.items()]
        self._parts.append(_field(1, b"".join([*fields, _field(7, domain)])))
        return results

    def serialised(self, *outputs: str) -> bytes:
        ends = [_field(12, _typed(name, "float32")) for name in outputs]
        opsets = [_field(8, _field(1, domain) + _field(2, version)) for domain, version in _OPSETS.items()]
        graph = b"".join([*self._parts, _field(2, "graph"), *ends])
        return b"".join([_field(1, _IR_VERSION), _field(7, graph), *opsets])

    def _constant(self, array: Array) -> str:
        fields = [*(_field(1, side) for side in array.shape), _field(2, _ELEMENT_TYPES[array.dtype.name])]
        fields += [_field(8, name := f"value_{len(self._parts)}"), _field(9, array.tobytes())]
        self._parts.append(_field(5, b"".join(fields)))
        return name


def integers(*values: int) -> Array:
    """A constant for a shape, some axes or some indices."""
    return np.array(values, np.int64)


def _typed(name: str, element_type: str) -> bytes:
    return _field(1, name) + _field(2, _field(1, _field(1, _ELEMENT_TYPES[element_type])))


def _attribute(name: str, value: Attribute) -> bytes:
    if isinstance(value, int):
        return _field(1, name) + _field(3, value) + _field(20, _INT_ATTRIBUTE)
    if isinstance(value, float):
        return _field(1, name) + _field(2, value) + _field(20, _FLOAT_ATTRIBUTE)
    return _field(1, name) + b"".join(_field(8, item) for item in value) + _field(20, _INTS_ATTRIBUTE)


def _field(number: int, value: float | str | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value % 2**64)
    if isinstance(value, float):
        return _varint(number << 3 | 5) + struct.pack("<f", value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
