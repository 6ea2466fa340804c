"""Reads the text files in which tracking benchmarks keep their true boxes."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from contour_tracker.errors import InputError
from contour_tracker.io.box_columns import Columns, guessed_columns, look_like_corners
from contour_tracker.io.box_lines import Line, read_table, read_text, words


class Bounds(NamedTuple):
    """An upright rectangle to a fraction of a pixel. The image's top-left corner is at 0, 0."""

    x: float
    y: float
    width: float
    height: float


Track = list[Bounds | None]  # one object on each frame: `AWAY` where it is out of view, and None where nobody has said

AWAY = Bounds(0, 0, 0, 0)  # the object is not in view

_FAULTY = Bounds(0, 0, -1, -1)  # the line has numbers, but they are neither a box nor a sign for absence
_LARGEST = 1e9  # pixels: no coordinate or run of a real image comes near
_LAST_FRAME = 1_000_000
_ABSENCE_FILES = ("full_occlusion.txt", "out_of_view.txt", "absence.label")  # LaSOT's two, and GOT-10k's

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Dialect:
    origin: int  # the number of the first row and column
    nan: Bounds | None  # what a line of NaN stands for


_OURS, _VOT, _OTB = _Dialect(0, None), _Dialect(0, AWAY), _Dialect(1, AWAY)


def read_tracks(path: Path, shape: tuple[int, ...] | None = None) -> dict[str, Track]:
    """Each object's true boxes by its id, which is empty in a file without ids.

    A line is x,y,w,h, or the corners of a polygon, or one of VOT's masks; of the last two, the bounds are taken.
    A file may also be MOTChallenge's table, or have a header that names its columns. Its name and its neighbours tell
    whose conventions it follows. The images' `shape` helps to notice corners that are given in place of sizes.
    """
    named, lines = read_table(path)
    columns = named or guessed_columns(_numbers(lines)) or Columns()
    dialect = _OTB if columns.is_mot else _dialect(path)
    boxes = _with_absences(path, [_box(path, line, columns, dialect) for line in lines])
    if faulty := [line for line, box in zip(lines, boxes, strict=True) if box == _FAULTY]:
        text = "line %d of %s, %r, is no valid box: it counts as a frame with no label (%d in all)"
        logger.warning(text, faulty[0].number, path, faulty[0].text[:40], len(faulty))
        boxes = [None if box == _FAULTY else box for box in boxes]
    if columns.frame is not None:
        tracks = _by_id_and_frame(path, lines, boxes, columns)
    elif columns.id is not None and len({line.cell(columns.id) for line in lines if line.cells}) > 1:
        raise InputError(f"{path} has several ids but no frame numbers: add a column named frame")
    else:
        tracks = {"": boxes}
        if blank := [line.number for line in lines if not line.cells]:
            logger.warning("line %d of %s is blank, and counts as a frame with no label", blank[0], path)
    has_known_form = named or columns.is_mot or any(len(line.cells) > 5 for line in lines)
    _check_meaning(path, boxes, dialect.origin, shape, may_be_corners=not has_known_form)
    return tracks


def in_view(track: Track) -> list[Bounds]:
    return [box for box in track if box and box != AWAY]


def _dialect(path: Path) -> _Dialect:
    if not path.name.startswith("groundtruth"):
        return _OURS
    is_like_otb = path.name.startswith("groundtruth_rect") or path.with_name("img").is_dir() or _absence_files(path)
    return _OTB if is_like_otb else _VOT


def _absence_files(path: Path) -> list[Path]:
    return [file for name in _ABSENCE_FILES if (file := path.with_name(name)).is_file()]


def _with_absences(path: Path, boxes: Track) -> Track:
    """Where files of flags say when the object is away, an empty box on any other frame is a fault."""
    files = _absence_files(path)
    if files:
        boxes = [_FAULTY if box == AWAY else box for box in boxes]
    for file in files:
        flags = words(read_text(file))
        if set(flags) - {"0", "1"}:
            raise InputError(f"cannot read {file}: it must hold only a 0 or a 1 for each frame")
        if len(flags) != len(boxes):
            raise InputError(f"{file} has {len(flags)} flags for {len(boxes)} boxes: give one for each line of {path}")
        boxes = [AWAY if flag == "1" else box for box, flag in zip(boxes, flags, strict=True)]
    return boxes


def _check_meaning(path: Path, boxes: Track, origin: int, shape: tuple[int, ...] | None, may_be_corners: bool) -> None:
    """Refuses numbers that parse as x,y,w,h in pixels, and yet must mean something else."""
    if not (written := np.array(in_view(boxes)).reshape(-1, 4) + np.array([origin, origin, 0, 0])).size:
        return
    if written.max() < 2 and (written % 1).any():
        raise InputError(f"the boxes in {path} are fractions of the image's size: give them in pixels, as x,y,w,h")
    if may_be_corners and look_like_corners(written.tolist(), shape):
        remedy = "add a first line that names the columns, either x1,y1,x2,y2 or x,y,w,h"
        raise InputError(f"the boxes in {path} seem to be two corners, and not a corner and a size: {remedy}")


def _by_id_and_frame(path: Path, lines: list[Line], boxes: Track, columns: Columns) -> dict[str, Track]:
    found: dict[str, dict[int, Bounds | None]] = {}
    for line, box in zip(lines, boxes, strict=True):
        if not line.cells:
            continue
        frame, name = (re.sub(r"\.0*$", "", line.cell(column)) for column in (columns.frame, columns.id))
        if not re.fullmatch("[0-9]{1,9}", frame) or int(frame) > _LAST_FRAME:
            raise InputError(f"line {line.number} of {path} has no frame number: give a whole number from 0 or from 1")
        if int(frame) in found.setdefault(name, {}):
            form = "MOTChallenge's columns frame,id,x,y,w,h" if columns.is_mot else "a column named id"
            raise InputError(
                f"line {line.number} of {path} is a second box for one frame: give each object an id, in {form}"
            )
        found[name][int(frame)] = box
    frames = {frame for own in found.values() for frame in own}
    first = int(0 not in frames and (1 in frames or columns.is_mot))
    if frames and min(frames) > 1 and not columns.is_mot:
        logger.warning("%s starts at frame %d, and its frames are taken to count from 0", path, min(frames))
    # An object is away on a frame that lists only others. MOTChallenge labels every frame, also with no line at all.
    is_complete = columns.is_mot and any(frame + 1 in frames for frame in frames)
    numbers = range(first, max(frames, default=-1) + 1)
    return {
        name: [own.get(frame, AWAY if is_complete or frame in frames else None) for frame in numbers]
        for name, own in found.items()
    }


def _numbers(lines: list[Line]) -> list[list[float]]:
    """The lines that are not blank, or none if any holds more than numbers."""
    try:
        return [[float(cell) for cell in line.cells] for line in lines if line.cells]
    except ValueError:
        return []


def _box(path: Path, line: Line, columns: Columns, dialect: _Dialect) -> Bounds | None:
    try:
        if not line.cells:
            return None
        if columns.box is None:
            return _whole_line(line.cells, dialect)
        if columns.is_mot and float(line.cell(6) or 1) == 0:  # the benchmark does not score this box
            return None
        if columns.is_mot and len(line.cells) == 9 and float(line.cells[8]) == 0:  # none of the object is visible
            return AWAY
        return _bounds([float(line.cell(column) or "nan") for column in columns.box], columns.form, dialect)
    except ValueError:
        forms = "give x,y,w,h in pixels or the corners of a polygon, or name the columns in a first line"
        raise InputError(f"cannot read line {line.number} of {path}, {line.text[:40]!r}, as a box: {forms}") from None


def _whole_line(cells: list[str], dialect: _Dialect) -> Bounds | None:
    if cells[0].startswith("m"):
        return _mask_bounds([int(cell) for cell in (cells[0][1:], *cells[1:])])
    numbers = [float(cell) for cell in cells]
    if numbers in ([0], [1]):  # VOT writes 0 for unknown and 1 for invisible
        return AWAY if numbers == [1] else None
    if all(map(math.isnan, numbers)):
        return dialect.nan
    if len(numbers) < 4 or len(numbers) % 2:
        raise ValueError
    if len(numbers) == 4:
        return _bounds(numbers, "size", dialect)
    corners = np.reshape(numbers, (-1, 2))
    return _bounds([*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()], "corners", dialect)


def _bounds(numbers: list[float], form: str, dialect: _Dialect) -> Bounds | None:
    if any(abs(number) > _LARGEST for number in numbers):
        raise ValueError
    if any(map(math.isnan, numbers)):
        return dialect.nan if all(map(math.isnan, numbers)) else _FAULTY
    x, y, width, height = numbers
    if form == "corners":
        width, height = width - x, height - y
    elif form == "centre":
        x, y = x - width / 2, y - height / 2
    if width > 0 and height > 0:
        return Bounds(x - dialect.origin, y - dialect.origin, width, height)
    return AWAY if (width, height) in ((0, 0), (-1, -1)) else _FAULTY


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
