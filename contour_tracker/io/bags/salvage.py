"""Reads what is left of a bag file whose end is missing.

A recorder writes the index last, so a power cut or a broken copy leaves a file that `rosbags` refuses. These readers
need no index: they walk the records from the start, and stop at the first that is cut short.
"""

import bz2
import io
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_DECOMPRESSORS = {b"zstd": zstd.ZstdDecompressor, b"lz4": lz4.frame.LZ4FrameDecompressor, b"bz2": bz2.BZ2Decompressor}
_DAMAGE = (struct.error, sqlite3.Error, zstd.ZstdError, OSError, RuntimeError, KeyError, ValueError, EOFError)
_LARGEST_RECORD = 1 << 31
_BLOCK = 1 << 20


class Record(NamedTuple):
    """One serialised message."""

    topic: str
    message_type: str
    time_ns: int
    data: bytes


def salvage(path: Path) -> Iterator[Record]:
    """The whole messages of an .mcap, .db3 or .bag file, in the order written."""
    with suppress(*_DAMAGE), path.open("rb") as file:
        if path.suffix.lower() == ".db3":
            yield from _sqlite(path)
        elif path.suffix.lower() == ".mcap" and file.read(8) == b"\x89MCAP0\r\n":
            yield from _mcap(file, {}, {})
        elif file.readline(16) == b"#ROSBAG V2.0\n":
            yield from _ros1(file, {})


def unzip(source: Path, destination: Path) -> None:
    """Decompresses as much of a Zstandard file as can be read."""
    with zstd.open(source) as packed, destination.open("wb") as plain, suppress(EOFError, zstd.ZstdError):
        while block := packed.read1(_BLOCK):
            plain.write(block)


def unzip_message(data: bytes) -> bytes:
    """A message's bytes, from a bag that may compress each one. No CDR data starts like Zstandard's."""
    return zstd.decompress(data) if data[:4] == b"\x28\xb5\x2f\xfd" else data


def _mcap(file: BinaryIO, schemas: dict[int, str], channels: dict[int, tuple[str, str]]) -> Iterator[Record]:
    schema, channel, message, chunk = 3, 4, 5, 6
    while head := file.read(9):
        kind, length = struct.unpack("<BQ", head)
        body = io.BytesIO(content := file.read(min(length, _LARGEST_RECORD)))
        if kind == chunk:
            body.seek(28)
            compression, _ = _sized(body), body.read(8)
            yield from _mcap(_inflated(body.read(), compression), schemas, channels)
        elif len(content) < length:
            return
        elif kind == schema:
            (number,) = struct.unpack("<H", body.read(2))
            schemas[number] = _sized(body).decode()
        elif kind == channel:
            number, schema_number = struct.unpack("<HH", body.read(4))
            channels[number] = (_sized(body).decode(), schemas.get(schema_number, ""))
        elif kind == message:
            number, _, time_ns, _ = struct.unpack("<HIQQ", body.read(22))
            yield Record(*channels[number], time_ns, body.read())


def _ros1(file: BinaryIO, connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    message, chunk, connection = b"\x02", b"\x05", b"\x07"
    while header := _fields(_sized(file)):
        (length,) = struct.unpack("<I", file.read(4))
        if header[b"op"] == chunk:  # its length stays zero while it is being written
            yield from _ros1(_inflated(file.read(length or _LARGEST_RECORD), header[b"compression"]), connections)
        elif len(data := file.read(length)) < length:
            return
        elif header[b"op"] == connection:
            message_type = _fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = (header[b"topic"].decode(), message_type)
        elif header[b"op"] == message:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Record(*connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data)


def _sqlite(path: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file shorter than its header says
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        # One row a query: a cursor reads ahead, and would lose the last whole row to the damage after it.
        query, last = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1", -1
        while row := database.execute(query, (last,)).fetchone():
            last, topic, time_ns, data = row
            yield Record(topics[topic][0], topics[topic][1], time_ns, data)


def _sized(file: BinaryIO) -> bytes:
    return file.read(int.from_bytes(file.read(4), "little"))


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    return dict(field.partition(b"=")[::2] for field in iter(lambda: _sized(stream), b""))


def _inflated(data: bytes, compression: bytes) -> BinaryIO:
    return io.BytesIO(data if compression in (b"", b"none") else _DECOMPRESSORS[compression]().decompress(data))
