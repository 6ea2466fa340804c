"""Keeps built networks on disk, so that a second start neither checks the weights nor quantises them again."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from contour_tracker.models.runtime import Parts
from contour_tracker.models.weights import cache_folder


def cached(name: str, source: object, build: Callable[[], Parts]) -> Parts:
    """The parts that this code built from this `source` before, or else new ones. A faulty cache only costs time."""
    path, key = cache_folder() / "graphs" / f"{name}.npz", _key(source)
    with suppress(Exception):  # a damaged archive can raise nearly anything, and its checksums see to it that it does
        return _read(path, key)
    parts = build()
    with suppress(OSError):
        _write(path, key, parts)
    return parts


def _key(source: object) -> str:
    code = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join([repr(source).encode(), *code])).hexdigest()


def _read(path: Path, key: str) -> Parts:
    with path.open("rb") as file, np.load(file) as archive:
        if archive["key"] != key:
            raise LookupError("the cache is stale")
        groups: dict[str, dict] = {"graphs": {}, "tables": {}}
        for group, _, name in (entry.partition("/") for entry in archive if entry != "key"):
            array = archive[f"{group}/{name}"]
            groups[group][name] = array.tobytes() if group == "graphs" else array
    return Parts(**groups)


def _write(path: Path, key: str, parts: Parts) -> None:
    arrays = {f"graphs/{name}": np.frombuffer(graph, np.uint8) for name, graph in parts.graphs.items()}
    arrays |= {f"tables/{name}": table for name, table in parts.tables.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as file:
            np.savez(file, key=key, **arrays)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
