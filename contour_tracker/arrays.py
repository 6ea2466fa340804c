"""Names for the kinds of array that the package passes around. They document; NumPy's types cannot check shapes."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Image = Array  # H x W grey or H x W x 3 BGR, uint8
Mask = Array  # H x W, bool
Labels = Array  # H x W, uint8: 0 is the background and each target has a value
Field = Array  # H x W or H x W x C, float32
Points = Array  # N x 2, (x, y)
Vector = Array  # 2, (x, y)
Shape = tuple[int, ...]  # height, width
