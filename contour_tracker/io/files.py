"""Finds, reads and writes image files, as people save them, and finds the files of bags."""

import re
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import cv2

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.io.compressed import decode_file_bytes
from contour_tracker.io.content import sniff
from contour_tracker.io.label_png import encode_labels
from contour_tracker.io.ordering import frame_order, name_pattern, natural_key
from contour_tracker.io.yaml_files import read_data

TIFF_SUFFIXES = {".tif", ".tiff"}
IMAGE_SUFFIXES = {
    ".bmp",
    ".jfif",
    ".jp2",
    ".jpe",
    ".jpeg",
    ".jpg",
    ".pbm",
    ".pgm",
    ".png",
    ".ppm",
    ".webp",
    *TIFF_SUFFIXES,
}

_BAG_NAME = re.compile(r"\.(bag(\.active)?|(mcap|db3)(\.zstd)?)$", re.IGNORECASE)
# What `rosbag reindex`, compressing, converting and backing up do to a name.
_COPY_MARKS = re.compile(r"(\.(bag|mcap|db3|active|orig|bak|old|zstd?|lz4|gz|bz2|xz)|~)+$", re.IGNORECASE)


def image_files(folder: Path) -> list[Path]:
    """A folder's images in the order of their numbers or times, without hidden and stray files."""
    files = [path for path in _visible(folder) if path.suffix.lower() in IMAGE_SUFFIXES and path.is_file()]
    return [files[index] for index in frame_order([file.stem for file in files])]


def naming_examples(files: list[Path]) -> list[Path]:
    """The first file of each kind of name, where names of one kind differ only in their numbers or times."""
    firsts: dict[str, Path] = {}
    for file in files:
        firsts.setdefault(name_pattern(file.stem) + file.suffix.casefold(), file)
    return list(firsts.values())


def bag_files(path: Path) -> list[Path]:
    """The storage files of the bag at a path, in order and without their copies; none if it is no bag."""
    if not path.is_dir():
        return [path] if path.is_file() and (_BAG_NAME.search(path.name) or sniff(path).bag_suffix) else []
    parts: dict[str, Path] = {}
    for file in sorted(filter(_is_part, _visible(path)), key=_preference):
        parts.setdefault(_COPY_MARKS.sub("", file.name), file)
    return [parts[name] for name in sorted(parts, key=natural_key)]


def missing_parts(folder: Path) -> list[str]:
    """The storage files that a bag's metadata.yaml lists, but that the folder does not hold in any form."""
    try:
        about = read_data(folder / "metadata.yaml", "bag's description")["rosbag2_bagfile_information"]
        paths = [*(about.get("relative_file_paths") or ()), *(file["path"] for file in about.get("files") or ())]
        listed = {_COPY_MARKS.sub("", name): name for path in paths if (name := PureWindowsPath(path).name)}
    except (InputError, LookupError, TypeError, AttributeError):
        return []  # the parts can be read without this file
    present = {_COPY_MARKS.sub("", file.name) for file in bag_files(folder)}
    if present and present.isdisjoint(listed) and len(present) >= len(listed):
        return []  # they have all been renamed
    return [name for stem, name in listed.items() if stem not in present]


def read_image(path: Path) -> Array:
    """Grey or BGR at the file's own depth, turned as its EXIF data says."""
    try:
        return decode_file_bytes(path.read_bytes(), upright=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_image(path: Path, image: Array) -> None:
    write_whole(path, cv2.imencode(path.suffix, image)[1].tobytes())


def write_labels(path: Path, labels: Labels) -> None:
    write_whole(path, encode_labels(labels))


def write_whole(path: Path, data: bytes) -> None:
    """Writes a file whole or not at all, so that an interrupted run leaves no broken one."""
    partial = path.with_name(f".{path.name}.part")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def check_writable(folder: Path) -> None:
    """Refuses a folder in which no file could be made. It need not exist yet, and is not created."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        remedy = "check the path, its permissions and the free space"
        raise InputError(f"cannot write to {folder} ({error.strerror}): {remedy}") from None


def swap_in(source: Path, folder: Path, old: Iterable[Path]) -> None:
    """Moves the files under `source` to the same places under `folder`, and removes the rest of the `old` files.

    It only renames, so it needs no free space. Once begun, it is finished even after Ctrl-C.
    """
    moves = {file: folder / file.relative_to(source) for file in source.rglob("*") if file.is_file()}
    stale = set(old) - set(moves.values())

    def swap() -> None:
        for file, destination in moves.items():
            if file.exists():
                destination.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(file, destination)
        for file in stale:
            file.unlink(missing_ok=True)
        for emptied in {file.parent for file in stale} - {folder}:
            with suppress(OSError):
                emptied.rmdir()
        shutil.rmtree(source, ignore_errors=True)

    try:
        swap()
    except KeyboardInterrupt:
        swap()
        raise


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _is_part(path: Path) -> bool:
    if path.suffix.lower() in IMAGE_SUFFIXES or not path.is_file():
        return False
    if _BAG_NAME.search(path.name):
        return True
    try:
        content = sniff(path)
    except OSError:
        return False
    return bool(content.bag_suffix) and (content.bag_suffix != ".db3" or b"serialization_format" in content.head)


def _preference(file: Path) -> tuple[bool, bool, int]:
    """Of a bag and its copies, the one to read comes first."""
    return not file.stat().st_size, ".orig" in file.suffixes, len(file.suffixes)
