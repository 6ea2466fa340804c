"""Finds, reads and writes image files, as people save them."""

import re
from decimal import Decimal
from pathlib import Path

import cv2

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.compressed import decode_file_bytes

IMAGE_SUFFIXES = {".bmp", ".jp2", ".jpe", ".jpeg", ".jpg", ".pbm", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name.casefold()))], name


def image_files(folder: Path) -> list[Path]:
    """A folder's images in natural order, without hidden and stray files."""
    paths = (p for p in folder.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES and not p.name.startswith("."))
    files = [p for p in paths if p.is_file()]
    if all(re.fullmatch(r"\d+\.\d+", p.stem) for p in files):  # stamps, in which 7.15 comes before 7.2
        return sorted(files, key=lambda p: Decimal(p.stem))
    return sorted(files, key=lambda p: natural_key(p.stem))


def naming_examples(files: list[Path]) -> list[Path]:
    """The first file of each kind of name, where names of one kind differ only in their numbers."""
    firsts: dict[str, Path] = {}
    for file in files:
        firsts.setdefault(re.sub(r"\d+", "0", file.name.casefold()), file)
    return list(firsts.values())


def bag_files(path: Path) -> list[Path]:
    """The storage files of the bag at a path, in order; none if it is no bag."""
    paths = [p for p in path.iterdir() if not p.name.startswith(".")] if path.is_dir() else [path]
    files = [
        p for p in paths if re.search(r"\.(bag(\.active)?|(mcap|db3)(\.zstd)?)$", p.name, re.IGNORECASE) and p.is_file()
    ]
    originals = [p for p in files if p.suffix != ".zstd" or p.with_suffix("") not in files]  # playing leaves a copy
    return sorted(originals, key=lambda p: natural_key(p.name))


def read_image(path: Path) -> Array:
    """Grey or BGR at the file's own depth, turned as its EXIF data says."""
    try:
        return decode_file_bytes(path.read_bytes(), upright=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_image(path: Path, image: Array) -> None:
    """Writes a file whole or not at all, so that an interrupted run leaves no broken one."""
    partial = path.with_name(f".{path.name}.part")
    partial.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())
    partial.replace(path)
