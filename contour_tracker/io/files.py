"""Finds, reads and writes image files, as people save them, and finds the files of bags."""

import re
from pathlib import Path

import cv2

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.io.compressed import decode_file_bytes
from contour_tracker.io.content import sniff
from contour_tracker.io.label_png import encode_labels
from contour_tracker.io.ordering import frame_order, name_pattern, natural_key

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


def read_image(path: Path) -> Array:
    """Grey or BGR at the file's own depth, turned as its EXIF data says."""
    try:
        return decode_file_bytes(path.read_bytes(), upright=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_image(path: Path, image: Array) -> None:
    _write_whole(path, cv2.imencode(path.suffix, image)[1].tobytes())


def write_labels(path: Path, labels: Labels) -> None:
    _write_whole(path, encode_labels(labels))


def _write_whole(path: Path, data: bytes) -> None:
    """Writes a file whole or not at all, so that an interrupted run leaves no broken one."""
    partial = path.with_name(f".{path.name}.part")
    partial.write_bytes(data)
    partial.replace(path)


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
