"""Point clouds as binary PLY files, which MeshLab, Open3D and PCL read."""

from pathlib import Path

import numpy as np

from contour_tracker.arrays import Array

_BEGINNING = b"ply\nformat binary_little_endian 1.0\ncomment contour_tracker: metres, in the object's frame\n"
_PROPERTIES = ("float x", "float y", "float z", "uchar red", "uchar green", "uchar blue")
_VERTEX = np.dtype([("xyz", "<f4", 3), ("rgb", "u1", 3)])


def write_ply(path: Path, points: Array, colours: Array) -> None:
    """Takes N x 3 points and their N x 3 BGR colours."""
    vertices = np.empty(len(points), _VERTEX)
    vertices["xyz"], vertices["rgb"] = points, colours[:, ::-1]
    lines = [f"element vertex {len(points)}", *(f"property {name}" for name in _PROPERTIES), "end_header\n"]
    path.write_bytes(_BEGINNING + "\n".join(lines).encode() + vertices.tobytes())


def is_our_ply(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_BEGINNING)) == _BEGINNING
