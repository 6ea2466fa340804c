"""Result folders and CSV files."""

import csv
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from contour_tracker.errors import InputError
from contour_tracker.io.files import check_writable, swap_in

UNFINISHED = "unfinished_result"  # the subfolder in which a result is written while an earlier one still stands
_BAG_FILES = ("bag.mcap", "metadata.yaml")


class OutputFolder:
    """A folder in which a command writes some files, and touches nothing else."""

    def __init__(
        self,
        path: Path,
        patterns: Sequence[str],
        overwrite: bool,
        *,
        with_bag: bool = False,
        marker: str = "",
        inputs: Iterable[Path] = (),
    ) -> None:
        """Refuses a folder that cannot take the result, and changes nothing. `writing` does the work.

        Args:
            path: The folder.
            patterns: Globs for the files that the command writes.
            overwrite: Whether an earlier result may go.
            with_bag: Whether the command also writes the folder `bag`.
            marker: A file that every result has. Without it, files that match are somebody else's, and never go.
            inputs: What the command reads, which must not go either.
        """
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file: give --out a folder")
        self.path, self._bag = path, path / "bag" if with_bag else None
        self._earlier = sorted(file for pattern in patterns for file in path.glob(pattern))
        foreign = [] if (path / marker).exists() else self._earlier
        if self._bag and self._bag.exists():
            in_bag = sorted(self._bag.iterdir())
            foreign = foreign or [f for f in in_bag if f.name not in _BAG_FILES or not (path / marker).exists()]
            self._earlier += in_bag
        if foreign:
            raise InputError(f"{foreign[0]} is in the way, and is not from an earlier run: choose another --out")
        if self._earlier and not overwrite:
            raise InputError(f"{path} already holds a result: choose another --out, or pass --overwrite")
        doomed = {file.resolve() for file in self._earlier}
        doomed |= {file.parent for file in doomed} - {path.resolve()}
        for source in inputs:
            if source.resolve() in doomed or source.resolve().is_relative_to(path.resolve() / UNFINISHED):
                raise InputError(f"the input {source} is part of the result in {path}: choose another --out")
        for folder in {path, *(file.parent for file in self._earlier)}:
            check_writable(folder)

    @property
    def holds_result(self) -> bool:
        """Whether there is an earlier result, which the new one is to replace."""
        return bool(self._earlier)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Gives the folder to write the result in. An earlier result is replaced only if the block ends normally.

        Until then the new one is written to the subfolder `UNFINISHED`. Ctrl-C leaves it there, and an error, such as a
        full disk, removes it. Where there is no earlier result, the files are written in their final places.
        """
        self.path.mkdir(parents=True, exist_ok=True)
        if not self._earlier:
            if self._bag and self._bag.exists():
                self._bag.rmdir()  # it is empty, and the bag's writer must make its own
            yield self.path
            return
        beside = self.path / UNFINISHED
        shutil.rmtree(beside, ignore_errors=True)
        beside.mkdir()
        try:
            yield beside
        except Exception:
            shutil.rmtree(beside, ignore_errors=True)
            raise
        swap_in(beside, self.path, self._earlier)


class CsvWriter:
    """Rows reach the disk as they are written."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self._file = path.open("w", buffering=1, newline="", encoding="utf-8", errors="replace")
        self._writer = csv.writer(self._file)
        self._writer.writerow(header)

    def write(self, row: Sequence[object]) -> None:
        self._writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row)

    def close(self) -> None:
        self._file.close()


def as_text(name: str) -> str:
    """A name from the user's data, marked so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")) else name
