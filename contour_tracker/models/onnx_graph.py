"""Writes the few parts of an ONNX file that one network needs, which spares users the `onnx` package.

The numbers are the fields of onnx.proto, in protobuf's wire format.
"""

import struct
from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Array

_IR_VERSION, _OPSETS = 8, {"": 17, "com.microsoft": 1}
_ELEMENT_TYPES = {"float32": 1, "int8": 3}
_FLOAT_ATTRIBUTE, _INT_ATTRIBUTE = 1, 2


class Graph:
    """A network of float32 inputs and outputs. A value is known by its name, and an array is a constant."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def add(self, operator: str, *inputs: str | Array, **attributes: float) -> str:
        """Applies an operator, such as `Add` or `com.microsoft.Gelu`, and names its result."""
        domain, _, kind = operator.rpartition(".")
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        fields = [*(_field(1, name) for name in names), _field(2, result := self._new_name()), _field(4, kind)]
        fields += [_field(5, _attribute(*item)) for item in attributes.items()]
        self._parts.append(_field(1, b"".join([*fields, _field(7, domain)])))
        return result

    def serialised(self, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
        floats = _field(2, _field(1, _field(1, _ELEMENT_TYPES["float32"])))
        ends = [_field(n, _field(1, name) + floats) for n, names in ((11, inputs), (12, outputs)) for name in names]
        opsets = [_field(8, _field(1, domain) + _field(2, version)) for domain, version in _OPSETS.items()]
        graph = b"".join([*self._parts, _field(2, "graph"), *ends])
        return b"".join([_field(1, _IR_VERSION), _field(7, graph), *opsets])

    def _constant(self, array: Array) -> str:
        fields = [*(_field(1, side) for side in array.shape), _field(2, _ELEMENT_TYPES[array.dtype.name])]
        fields += [_field(8, name := self._new_name()), _field(9, np.ascontiguousarray(array).tobytes())]
        self._parts.append(_field(5, b"".join(fields)))
        return name

    def _new_name(self) -> str:
        return f"value_{len(self._parts)}"


def _attribute(name: str, value: float) -> bytes:
    if isinstance(value, int):
        return _field(1, name) + _field(3, value) + _field(20, _INT_ATTRIBUTE)
    return _field(1, name) + _field(2, value) + _field(20, _FLOAT_ATTRIBUTE)


def _field(number: int, value: float | str | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    if isinstance(value, float):
        return _varint(number << 3 | 5) + struct.pack("<f", value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
