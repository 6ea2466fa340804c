"""Keeps built networks on disk, so that a second start neither checks the weights nor quantises them again.

A file is a NumPy archive, followed by a checksum of all of it. The archive's own checksums leave its structure out.
"""

import hashlib
import os
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from contour_tracker.models.runtime import Parts
from contour_tracker.models.weights import cache_folder, lacks_home

_CHECKSUM_BYTES = 4
_CHUNK = 1 << 20
_ABANDONED = 3600  # seconds, after which an unfinished file is one that a killed process has left


def cached(name: str, source: object, build: Callable[[], Parts]) -> Parts:
    """The parts that this code built from this `source` before, or else new ones. A faulty cache only costs time."""
    path, key = cache_folder() / "graphs" / f"{name}.npz", _key(source)
    if lacks_home(path):
        return build()
    with suppress(OSError, LookupError):
        return _read(path, key)
    parts = build()
    with suppress(OSError):
        _write(path, key, parts)
    return parts


def _key(source: object) -> str:
    code = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join([repr(source).encode(), *code])).hexdigest()


def _checksum(file: BinaryIO, length: int, key: str) -> bytes:
    """Of the key and of a file's first bytes. It leaves the file's position after those."""
    file.seek(0)
    checksum = zlib.crc32(key.encode())
    for start in range(0, length, _CHUNK):
        checksum = zlib.crc32(file.read(min(_CHUNK, length - start)), checksum)
    return checksum.to_bytes(_CHECKSUM_BYTES, "little")


def _read(path: Path, key: str) -> Parts:
    groups: dict[str, dict] = {"graphs": {}, "tables": {}}
    with path.open("rb") as file:
        if _checksum(file, file.seek(0, os.SEEK_END) - _CHECKSUM_BYTES, key) != file.read():
            raise LookupError("the cache is stale or damaged")
        file.seek(0)
        with np.load(file) as archive:
            for group, _, name in (entry.partition("/") for entry in archive):
                array = archive[f"{group}/{name}"]
                groups[group][name] = array.tobytes() if group == "graphs" else array
    return Parts(**groups)


def _write(path: Path, key: str, parts: Parts) -> None:
    arrays = {f"graphs/{name}": np.frombuffer(graph, np.uint8) for name, graph in parts.graphs.items()}
    arrays |= {f"tables/{name}": table for name, table in parts.tables.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    for other in path.parent.glob(f"{path.name}.*.part"):
        with suppress(OSError):
            if time.time() - other.stat().st_mtime > _ABANDONED:
                other.unlink()
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("w+b") as file:
            np.savez(file, **arrays)
            file.write(_checksum(file, file.seek(0, os.SEEK_END), key))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
