"""Reads the text files in which tracking benchmarks keep their true boxes."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from contour_tracker.errors import InputError


class Bounds(NamedTuple):
    """An upright rectangle to a fraction of a pixel. The image's top-left corner is at 0, 0."""

    x: float
    y: float
    width: float
    height: float


AWAY = Bounds(0, 0, 0, 0)  # the object is not in view

_LARGEST = 1e9  # pixels: no coordinate or run of a real image comes near
_ABSENCE_FILES = ("full_occlusion.txt", "out_of_view.txt", "absence.label")  # LaSOT's two, and GOT-10k's
_PREAMBLE = re.compile(r"#|sep=|(x|left)\W+(y|top)\W+(w|width)\W+(h|height)\W*$", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Dialect:
    origin: int  # the number of the first row and column
    nan: Bounds | None  # what a line of NaN stands for


_OURS, _VOT, _OTB = _Dialect(0, None), _Dialect(0, AWAY), _Dialect(1, AWAY)


def read_boxes(path: Path) -> list[Bounds | None]:
    """The true box on each frame: `AWAY` where the object is out of view, and None where nobody has said.

    A line is x,y,w,h, or the corners of a polygon, or one of VOT's masks; of the last two, the bounds are taken.
    The file's name and its neighbours tell whose conventions it follows.
    """
    dialect, boxes, lines = _dialect(path), [], _lines(path)
    if blank := [number for number, line in lines.items() if not _words(line)]:
        logger.warning("line %d of %s is blank, and counts as a frame with no label", blank[0], path)
    mark = "," if _has_decimal_commas(path, list(lines.values())) else "."
    for number, line in lines.items():
        try:
            boxes.append(_parse(line.replace(mark, "."), dialect))
        except ValueError:
            forms = "give x,y,w,h, or the corners of a polygon"
            raise InputError(f"cannot read line {number} of {path}, {line[:40]!r}, as a box: {forms}") from None
    for file in _absence_files(path):
        flags = _words(_text(file))
        if set(flags) - {"0", "1"}:
            raise InputError(f"cannot read {file}: it must hold only a 0 or a 1 for each frame")
        if len(flags) != len(boxes):
            raise InputError(f"{file} has {len(flags)} flags for {len(boxes)} boxes: give one for each line of {path}")
        boxes = [AWAY if flag == "1" else box for box, flag in zip(boxes, flags, strict=True)]
    return boxes


def _dialect(path: Path) -> _Dialect:
    if not path.name.startswith("groundtruth"):
        return _OURS
    is_like_otb = path.name.startswith("groundtruth_rect") or path.with_name("img").is_dir() or _absence_files(path)
    return _OTB if is_like_otb else _VOT


def _absence_files(path: Path) -> list[Path]:
    return [file for name in _ABSENCE_FILES if (file := path.with_name(name)).is_file()]


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except UnicodeError:
        raise InputError(f"{path} is not text: give a file with a line x,y,w,h for each frame") from None


def _lines(path: Path) -> dict[int, str]:
    """The frames' lines by number, without what a spreadsheet puts around them."""
    text = _text(path).replace('"', "").replace("\r\r\n", "\n")  # the latter is from Python's csv on Windows
    lines = [line.strip() for line in text.splitlines()]
    while lines and not _words(lines[-1]):
        lines.pop()
    first = next((index for index, line in enumerate(lines) if not _PREAMBLE.match(line)), len(lines))
    return dict(enumerate(lines[first:], first + 1))


def _has_decimal_commas(path: Path, lines: list[str]) -> bool:
    """As in 1,5;2;30;40. Where every cell has a comma, the cells may as well be a polygon's corners."""
    rows = [re.findall(r"[^\s;]+", line) for line in lines]
    commas = [bool(_DECIMAL_COMMA.fullmatch(cell)) for row in rows if len(row) >= 4 for cell in row]
    if commas and all(commas):
        raise InputError(f"the commas in {path} may mark decimals or part x from y: write it like 1.5,2,30,40")
    return any(commas)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def _parse(line: str, dialect: _Dialect) -> Bounds | None:
    if line.startswith("m"):
        return _mask_bounds([int(word) for word in _words(line[1:])])
    if re.search(r"\d\s*([,;])\s*\1[\s,;]*[^\s,;]", line):  # an empty cell would move the later ones
        raise ValueError
    numbers = [float(word) for word in _words(line)]
    if numbers in ([], [0], [1]):  # VOT writes 0 for unknown and 1 for invisible
        return AWAY if numbers == [1] else None
    if any(map(math.isnan, numbers)):
        return dialect.nan
    if len(numbers) < 4 or len(numbers) % 2 or max(map(abs, numbers)) > _LARGEST:
        raise ValueError
    if len(numbers) > 4:
        xs, ys = numbers[::2], numbers[1::2]
        numbers = [min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)]
    x, y, width, height = numbers
    return Bounds(x - dialect.origin, y - dialect.origin, width, height) if width > 0 and height > 0 else AWAY


def _mask_bounds(numbers: list[int]) -> Bounds:
    """VOT's mask: x,y,w,h of a patch, then the lengths of its runs of background and of object, row after row."""
    x, y, width, height, *runs = numbers
    if min(width, height, *runs, 0) < 0 or sum(runs) > width * height or max(map(abs, numbers)) > _LARGEST:
        raise ValueError
    lengths = np.array(runs, np.int64)
    ends, lengths = lengths.cumsum()[1::2], lengths[1::2]
    if not lengths.any():
        return AWAY
    (top, left), (bottom, right) = (np.divmod(at[lengths > 0], width) for at in (ends - lengths, ends - 1))
    first, last = (0, width - 1) if (top != bottom).any() else (int(left.min()), int(right.max()))
    return Bounds(x + first, y + int(top[0]), last - first + 1, int(bottom[-1] - top[0]) + 1)
