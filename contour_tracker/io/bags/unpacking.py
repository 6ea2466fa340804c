"""Gives `rosbags` a bag's file as it needs it. Nothing is ever written to the user's file, or beside it."""

import shutil
import sqlite3
import tempfile
import weakref
from contextlib import closing, suppress
from pathlib import Path

from contour_tracker.io.content import decompressing, sniff

_BLOCK = 1 << 20
_SQLITE_LOGS = ("-wal", "-journal")


class Unpacked:
    """`path` has the file's messages: not compressed as a whole, with SQLite's log merged, and under a plain name.

    Where that takes a link or a copy, it lies in the temporary folder for as long as this object lives.
    """

    def __init__(self, file: Path) -> None:
        content, file = sniff(file), file.resolve()
        logs = [log for log in _SQLITE_LOGS if (path := Path(f"{file}{log}")).is_file() and path.stat().st_size]
        is_plain_name = str(file).isprintable() and not set(str(file)) & set("#?%")  # SQLite reads it as a URI
        self.path = file
        if file.suffix == content.bag_suffix and is_plain_name and not (content.compression or logs):
            return
        folder = tempfile.mkdtemp(prefix="contour_tracker_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = Path(folder, "part" + content.bag_suffix)
        if content.compression:
            _decompress(file, content.compression, self.path)
        elif logs:
            for suffix in ("", *logs):
                shutil.copyfile(f"{file}{suffix}", f"{self.path}{suffix}")
            with suppress(sqlite3.Error), closing(sqlite3.connect(self.path)) as database:
                database.execute("PRAGMA journal_mode = DELETE")  # which merges the log
        else:
            self.path.symlink_to(file)


def _decompress(source: Path, compression: str, destination: Path) -> None:
    """As much as can be read."""
    with decompressing(source, compression) as packed, destination.open("wb") as plain:
        while True:
            try:
                block = packed.read1(_BLOCK)  # type: ignore[attr-defined]
            except Exception:  # each module has errors of its own
                return
            if not plain.write(block):
                return
