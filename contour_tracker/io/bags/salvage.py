"""Reads a bag file that `rosbags` refuses: one whose end is missing, or an MCAP file that is not from ROS 2.

A recorder writes the index last, so a power cut or a broken copy leaves a file without one. These readers need no
index: they walk the records from the start, and stop at the first that is cut short.
"""

import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

from contour_tracker.errors import InputError
from contour_tracker.io.content import ZSTD, ZSTD_MAGIC, decompressing

LARGEST_RECORD = 512 << 20  # bytes: the largest image, in four channels of 16 bits

_COMPRESSIONS = {b"zstd": ZSTD, b"lz4": "lz4.frame", b"bz2": "bz2"}
_USUAL_RECORD = 32 << 20
_TOO_LARGE = f"a record is past the limit of {LARGEST_RECORD >> 20} MiB"
_BLOCK = 1 << 20


class Record(NamedTuple):
    """One serialised message. `encoding` is cdr for ROS 2, ros1, or something foreign such as protobuf."""

    topic: str
    message_type: str
    encoding: str
    time_ns: int
    data: bytes


class Damage(Exception):
    """The rest of the file cannot be read. Any text says more than that it is damaged."""


def salvage(path: Path) -> Iterator[Record]:
    """The whole messages of an .mcap, .db3 or .bag file, in the order written. Then `Damage`, if there is any."""
    with path.open("rb") as file:
        try:
            if path.suffix == ".db3":
                yield from _sqlite(path)
            elif path.suffix == ".mcap":
                file.read(8)
                yield from _mcap(file, {}, {}, in_chunk=False)
            elif file.readline(16) == b"#ROSBAG V2.0\n":
                yield from _ros1(file, {}, in_chunk=False)
            else:
                raise Damage
        except Damage:
            raise
        except Exception as error:  # the database and each decompressor have errors of their own
            raise Damage from error


def unzip_message(data: bytes) -> bytes:
    """A message's bytes, from a bag that may compress each one. No CDR data starts like Zstandard's."""
    if data[:4] != ZSTD_MAGIC:
        return data
    with decompressing(io.BytesIO(data), ZSTD) as file:
        if len(usual := _up_to(file, _USUAL_RECORD)) < _USUAL_RECORD:
            return usual
        if file.seek(LARGEST_RECORD + 1) > LARGEST_RECORD:  # which keeps none of it
            raise InputError(f"{_TOO_LARGE}: scale the images down")
        file.seek(0)
        return file.read()


def ros2_name(message_type: str) -> str:
    return message_type.replace("/", "/msg/") if message_type.count("/") == 1 else message_type


def _mcap(
    file: BinaryIO, schemas: dict[int, str], channels: dict[int, tuple[str, str, str]], in_chunk: bool
) -> Iterator[Record]:
    footer, schema, channel, message, chunk = 2, 3, 4, 5, 6
    while (head := file.read(9)) or not in_chunk:
        kind, length = struct.unpack("<BQ", head)
        body = io.BytesIO(content := _up_to(file, length))
        if kind == chunk and not in_chunk:
            body.seek(28)
            compression, size = _sized(body), int.from_bytes(body.read(8), "little")
            yield from _mcap(_inflated(body.read(min(size, len(content))), compression), schemas, channels, True)
        elif len(content) < length or not kind:
            raise Damage
        elif kind == footer:
            return
        elif kind == schema:
            (number,) = struct.unpack("<H", body.read(2))
            schemas[number] = ros2_name(_sized(body).decode())
        elif kind == channel:
            number, schema_number = struct.unpack("<HH", body.read(4))
            topic, encoding = _sized(body).decode(), _sized(body).decode()
            channels[number] = (topic, schemas.get(schema_number, ""), encoding)
        elif kind == message:
            number, _, time_ns, _ = struct.unpack("<HIQQ", body.read(22))
            yield Record(*channels[number], time_ns, body.read())


def _ros1(file: BinaryIO, connections: dict[bytes, tuple[str, str]], in_chunk: bool) -> Iterator[Record]:
    message, chunk, connection = b"\x02", b"\x05", b"\x07"
    while header := _fields(_sized(file)):
        (length,) = struct.unpack("<I", file.read(4))
        if header[b"op"] == chunk and not in_chunk:  # its length stays zero while it is being written
            yield from _ros1(
                _inflated(_up_to(file, length or LARGEST_RECORD), header[b"compression"]), connections, True
            )
        elif len(data := _up_to(file, length)) < length:
            raise Damage
        elif header[b"op"] == connection:
            connections[header[b"conn"]] = (header[b"topic"].decode(), ros2_name(_fields(data)[b"type"].decode()))
        elif header[b"op"] == message:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Record(*connections[header[b"conn"]], "ros1", seconds * 10**9 + nanoseconds, data)
    if not in_chunk:
        raise Damage  # or `rosbags` would have read it


def _sqlite(path: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file shorter than its header says
        rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
        topics = {number: (str(name), str(kind), str(encoding)) for number, name, kind, encoding in rows}
        # One row a query: a cursor reads ahead, and would lose the last whole row to the damage after it.
        query, last = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1", -1
        while row := database.execute(query, (last,)).fetchone():
            if row[0] <= last:
                raise Damage
            last, topic, time_ns, data = row
            yield Record(*topics[topic], int(time_ns), data)


def _up_to(file: BinaryIO, length: int) -> bytes:
    """Reads in blocks, so that a false length costs no memory."""
    if length > LARGEST_RECORD:
        raise Damage(_TOO_LARGE)
    blocks = []
    while length and (block := file.read(min(length, _BLOCK))):
        blocks.append(block)
        length -= len(block)
    return b"".join(blocks)


def _sized(file: BinaryIO) -> bytes:
    return _up_to(file, int.from_bytes(file.read(4), "little"))


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    return dict(field.partition(b"=")[::2] for field in iter(lambda: _sized(stream), b""))


def _inflated(data: bytes, compression: bytes) -> BinaryIO:
    if compression in (b"", b"none"):
        return io.BytesIO(data)
    return decompressing(io.BytesIO(data), _COMPRESSIONS[compression])
