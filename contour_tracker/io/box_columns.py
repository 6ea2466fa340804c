"""Works out what the columns of a file of boxes mean: from its header, or else from the numbers in them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Rows = Sequence[Sequence[float]]

_WORDS = {  # a column's name, with "box" or "bb" and all punctuation taken out
    "x": ("x", "left", "x1", "xmin", "minx", "xtl", "tlx"),
    "y": ("y", "top", "y1", "ymin", "miny", "ytl", "tly"),
    "right": ("right", "x2", "xmax", "maxx", "xbr", "brx"),
    "bottom": ("bottom", "y2", "ymax", "maxy", "ybr", "bry"),
    "centre_x": ("cx", "xc", "centerx", "centrex", "xcenter", "xcentre"),
    "centre_y": ("cy", "yc", "centery", "centrey", "ycenter", "ycentre"),
    "width": ("w", "width"),
    "height": ("h", "height"),
    "frame": ("frame", "frameid", "frameno", "framenumber", "frameindex", "frameidx"),
    "id": ("id", "track", "trackid", "objectid", "objid", "targetid"),
    "x3": ("x3",),
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words}
_FORMS = {  # corners come first, since a table that has them may give the image's width and height too
    "corners": ("x", "y", "right", "bottom"),
    "size": ("x", "y", "width", "height"),
    "centre": ("centre_x", "centre_y", "width", "height"),
}


class Columns(NamedTuple):
    """Where a line has each thing, counting from 0.

    Attributes:
        box: The box's four numbers. None means the whole line, which may then be a polygon or a mask too.
        form: Whether they are a corner and the `size`, two `corners`, or the `centre` and the size.
        frame: The frame's number. Without it, each line is the next frame.
        id: The object's name, in a file that has several.
        is_mot: Whether the file follows MOTChallenge, which counts frames and pixels from 1.
    """

    box: tuple[int, ...] | None = None
    form: str = "size"
    frame: int | None = None
    id: int | None = None
    is_mot: bool = False


def named_columns(header: Sequence[str]) -> Columns | None:
    """The columns that a header names, or None if it names no box."""
    places: dict[str, int] = {}
    names = [re.sub(r"[(\[].*|[\W_]", "", name.casefold()) for name in header]
    for place, name in sorted(enumerate(names), key=lambda item: "box" in item[1]):  # box_x wins over x
        places[_MEANINGS.get(re.sub("^(b?box|bb)", "", name), "")] = place
    if "x3" in places:
        return Columns() if places.get("x") == 0 else None
    for form, parts in _FORMS.items():
        if all(part in places for part in parts):
            box = tuple(places[part] for part in parts)
            return Columns(box, form, places.get("frame"), places.get("id"), "bbleft" in names)
    return None


def guessed_columns(rows: Rows) -> Columns | None:
    """The columns of a table that starts with frame numbers, as MOTChallenge's does. None for boxes and polygons."""
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 5:
        return None
    table = np.array(rows)
    if not _are_whole(frames := table[:, 0]) or frames.min() < 0:
        return None
    steps = np.diff(np.unique(frames))
    may_start_late = table.shape[1] not in (5, 8)  # there, a first column that counts up may well be a box's x
    is_counting = bool(steps.size and np.median(steps) == 1 and (frames.min() <= 1 or may_start_late))
    if table.shape[1] == 5:
        return Columns((1, 2, 3, 4), frame=0) if is_counting and steps.size + 1 == len(rows) else None
    if not _are_whole(ids := table[:, 1]):
        return None
    # A polygon's first corner may also be whole numbers, but it hardly keeps to one row and visits each place once.
    keeps_ids = 2 * len(set(ids)) <= len(rows) == len(np.unique(table[:, :2], axis=0))
    has_flag = table.shape[1] > 6 and (np.abs(table[:, 6]) <= 1).all() and frames.max() > 1
    return Columns((2, 3, 4, 5), frame=0, id=1, is_mot=True) if has_flag or (is_counting and keeps_ids) else None


def look_like_corners(boxes: Rows, shape: tuple[int, ...] | None = None) -> bool:
    """Whether boxes that were read as x,y,w,h are much likelier to be x1,y1,x2,y2.

    They are if the supposed size moves with the position, or if only as corners do they fit an image of this shape.
    """
    first, second = np.hsplit(np.array(boxes, float), 2)
    if not (second > first).all():
        return False
    if (
        shape
        and (second <= np.add(shape[1::-1], 1)).all()
        and (first + second / 1.1 > shape[1::-1]).any(1).mean() > 0.5
    ):
        return True
    return (
        len(boxes) > 2 and np.ptp(first, axis=0).max() > 4 and 2 * (second - first).std(0).sum() < second.std(0).sum()
    )


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values == np.rint(values)).all())
