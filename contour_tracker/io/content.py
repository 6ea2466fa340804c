"""Tells what a file is by its first bytes, whatever it is called."""

import importlib
import sys
from pathlib import Path
from typing import BinaryIO, NamedTuple

_HEAD = 4096
_BAG_SUFFIXES = {b"\x89MCAP0\r\n": ".mcap", b"#ROSBAG V2.0\n": ".bag", b"SQLite format 3\0": ".db3"}
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_COMPRESSIONS = {  # the modules whose `open` reads them
    ZSTD_MAGIC: ZSTD,
    b"\x04\x22\x4d\x18": "lz4.frame",
    b"\x1f\x8b": "gzip",
    b"BZh": "bz2",
    b"\xfd7zXZ": "lzma",
}


class Content(NamedTuple):
    """A file's first bytes, from under its compression if it has one that can be read."""

    head: bytes
    compression: str

    @property
    def bag_suffix(self) -> str:
        """What such a bag is usually called; empty if it is none."""
        return next((suffix for magic, suffix in _BAG_SUFFIXES.items() if self.head.startswith(magic)), "")

    @property
    def objection(self) -> str:
        """For the things that are often given in place of a recording: what it is, and what to do."""
        if self.head.startswith(b"PK\3\4") or self.head[257:262] == b"ustar":
            return "it is an archive: unpack it first"
        if self.head.startswith(b"version https://git-lfs"):
            return "it is only a Git LFS pointer: run `git lfs pull`"
        if self.head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
            return "it is a web page: download the file again"
        if self.head.startswith((b"#ROSRECORD V1", b"#ROSLOG V1", b"#ROSBAG V1")):
            return "it is a ROS bag of format 1: convert it with `rosbag fix`"
        if self.bag_suffix == ".bag" and b"encryptor=" in self.head:
            return "it is encrypted: run `rosbag decrypt`"
        return ""


def sniff(path: Path) -> Content:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if compression := next((name for magic, name in _COMPRESSIONS.items() if head.startswith(magic)), ""):
        try:
            with decompressing(path, compression) as file:
                head = file.read(_HEAD)
        except Exception:  # the module may be missing, and each has errors of its own
            pass
    return Content(head, compression)


def decompressing(source: Path | BinaryIO, compression: str) -> BinaryIO:
    return importlib.import_module(compression).open(source, "rb")


def unreadable_video(path: Path) -> str:
    """The message for a file that does not open as a video."""
    content = sniff(path)
    if content.objection:
        cause = content.objection
    elif content.compression:
        cause = "it is compressed as a whole: unpack it first"
    elif not content.head:
        cause = "it is empty: copy or record it again"
    elif content.head[4:8] == b"ftyp":
        cause = "its index is missing or damaged, as when a recording or a copy is cut short: copy it again"
    else:
        cause = "it is damaged, or another kind of file: give a video, a bag or a folder of images"
    return f"cannot read {path} as a video: {cause}"
