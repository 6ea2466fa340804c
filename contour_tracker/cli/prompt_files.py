"""Reads and writes the file of `track --prompts`: a YAML or JSON list of objects, and of corrections to them."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from contour_tracker.arrays import Mask
from contour_tracker.cli import options
from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.box import Box
from contour_tracker.io.files import write_whole
from contour_tracker.io.masks import Numbering, label_of, read_labels
from contour_tracker.io.yaml_files import read_nodes
from contour_tracker.tracking.prompts import Clicks, Point, Polygon, Prompt, checked, parse_box, parse_point
from contour_tracker.tracking.roster import MAX_ID_LENGTH

HEADING = "# Saved by the window of contour-tracker track. Pass this file to --prompts to repeat the run.\n"

_KEYS = ("frame", "id", "class", "box", "include", "exclude", "polygon", "mask", "absent")
_EXAMPLE = "- {frame: 0, id: mug, box: [120, 80, 64, 96]}"
_NULLS = ("", "~", "null", "Null", "NULL")
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Item:
    """What the user says about one object on one frame.

    Attributes:
        frame: The frame's number in the input.
        id: The object's name. Its first item starts it, and later ones correct it.
        shape: A prompt, or the file of a mask, which is read only when it is needed.
        include: Clicks on the object.
        exclude: Clicks off the object.
        category: The object's class, if this item gives it.
        label: The value that the object should have in the result's masks.
        place: Where the item stands in its file, for messages. It is empty for an item from elsewhere.
        is_absent: Whether it says that the object is not visible, from this frame until its next prompt.
    """

    frame: int
    id: str
    shape: Prompt | Path | None = None
    include: Sequence[Point] = ()
    exclude: Sequence[Point] = ()
    category: str = ""
    label: int | None = None
    place: str = ""
    is_absent: bool = False

    def prompts(self) -> list[Prompt]:
        """The prompts to give in turn. Clicks go together with a box, and they correct a polygon or a mask."""
        shape = _read_mask(self.shape, self.id) if isinstance(self.shape, Path) else self.shape
        shapes: list[Prompt] = [] if shape is None else [shape]
        if not (self.include or self.exclude):
            return shapes
        if isinstance(shape, Box):
            return [Clicks(self.include, self.exclude, shape)]
        return [*shapes, Clicks(self.include, self.exclude)]

    def refusal(self, cause: object) -> InputError:
        return InputError(f"{self.place}: {cause}" if self.place else str(cause))


def read_prompts(path: Path) -> list[Item]:
    """A file's items, in its own order. Anything that is wrong with one of them alone is refused, with its place."""
    root = read_nodes(path, "prompts file")  # nodes keep an id such as 007 or no as text
    if not (isinstance(root, yaml.SequenceNode) and root.value):
        raise InputError(f"{path} is not a list of prompts: write one item for each, such as `{_EXAMPLE}`")
    items = []
    for number, node in enumerate(root.value, 1):
        place = f"{path}, item {number} (line {node.start_mark.line + 1})"
        try:
            items.append(_item(dict(_fields(node)), path.parent, place))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    spellings: dict[str, str] = {}

    def as_first_written(name: str) -> str:
        """An accented letter has two forms in Unicode, which look alike."""
        return spellings.setdefault(unicodedata.normalize("NFC", name), name)

    return [replace(item, id=as_first_written(item.id), category=as_first_written(item.category)) for item in items]


def write_prompts(path: Path, items: Iterable[Item]) -> None:
    """Saves items that consist of a box and clicks."""
    listed = []
    for item in items:
        assert item.shape is None or isinstance(item.shape, Box)
        given = {"box": list(item.shape or ()), "include": _plain(item.include), "exclude": _plain(item.exclude)}
        listed.append({"frame": item.frame, "id": item.id} | {key: value for key, value in given.items() if value})
    write_whole(path, (HEADING + "".join(f"- {_one_line(fields)}" for fields in listed)).encode())


def _one_line(fields: dict[str, Any]) -> str:
    return str(yaml.safe_dump(fields, default_flow_style=True, sort_keys=False, width=math.inf))


def _plain(points: Sequence[Point]) -> list[list[float]]:
    return [[int(value) if value % 1 == 0 else float(value) for value in point] for point in points]


def _fields(node: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    """An item's keys and values, without those that are null or an empty list."""
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"it has no keys: write it like `{_EXAMPLE}`")
    seen = set()
    for key_node, value in node.value:
        if (key := _text(key_node, "a key").lower()) not in _KEYS:
            raise unknown("key", key, _KEYS)
        if key in seen:
            raise InputError(f"it has `{key}` twice: start each item with a dash, and put several clicks in one list")
        seen.add(key)
        if value.value and not (isinstance(value, yaml.ScalarNode) and not value.style and value.value in _NULLS):
            yield key, value


def _item(fields: dict[str, yaml.Node], folder: Path, place: str) -> Item:
    for key in ("frame", "id"):
        if key not in fields:
            raise InputError(f"it has no `{key}`: write it like `{_EXAMPLE}`")
    if not re.fullmatch(r"\d{1,9}(\.0*)?", frame := _text(fields["frame"], "frame"), re.ASCII):
        raise InputError(f"cannot read the frame {frame!r}: give its number, counted from 0")
    shapes = [key for key in ("mask", "polygon", "box") if key in fields]
    shown = [*shapes, *(key for key in ("include", "exclude") if key in fields)]
    is_absent = "absent" in fields and _truth(fields["absent"], "absent")
    if is_absent and shown:
        raise InputError(f"it says that the object is absent, yet has `{shown[0]}`: remove one of the two")
    if not (shown or is_absent):
        raise InputError(
            "it does not show the object: give a box, include, exclude, polygon or mask, or `absent: true`"
        )
    item = Item(
        int(float(frame)),
        _name(fields["id"], "id"),
        _shape(shapes[0], fields[shapes[0]], folder) if shapes else None,
        _points(fields["include"], "include") if "include" in fields else (),
        _points(fields["exclude"], "exclude") if "exclude" in fields else (),
        _name(fields["class"], "class") if "class" in fields else "",
        place=place,
        is_absent=is_absent,
    )
    if item.include or item.exclude:
        checked(Clicks(item.include, item.exclude))
    for unused in shapes[1:]:
        logger.warning("%s: the %s is not used, since the %s says more", place, unused, shapes[0])
    return item


def _shape(key: str, node: yaml.Node, folder: Path) -> Prompt | Path:
    if key == "box":
        return parse_box(_numbers_text(node, key))
    if key == "mask":
        name = _text(node, key)
        as_written, with_slashes = (folder / options.path(text) for text in (name, name.replace("\\", "/")))
        return as_written if as_written.exists() else with_slashes
    if _is_flat(node) and len(node.value) % 2 == 0:  # x, y, x, y and so on, as in COCO
        texts = [f"{x.value},{y.value}" for x, y in zip(node.value[::2], node.value[1::2], strict=True)]
    else:
        texts = _point_texts(node, key)
    if len(texts) < 3:
        raise InputError("a polygon needs at least three points: write [[x, y], [x, y], [x, y]]")
    return checked(Polygon(np.array([parse_point(text) for text in texts])))


def _points(node: yaml.Node, key: str) -> list[Point]:
    return [parse_point(text) for text in _point_texts(node, key)]


def _point_texts(node: yaml.Node, key: str) -> list[str]:
    """Takes one point, or a list of them."""
    is_list = isinstance(node, yaml.SequenceNode) and not _is_flat(node)
    return [_numbers_text(point, key) for point in (node.value if is_list else [node])]


def _is_flat(node: yaml.Node) -> bool:
    """Whether it is a list of single numbers."""
    return isinstance(node, yaml.SequenceNode) and all(
        isinstance(part, yaml.ScalarNode) and not re.search("[,; ]", part.value.strip()) for part in node.value
    )


def _numbers_text(node: yaml.Node, key: str) -> str:
    """A list of numbers as it would be typed on the command line."""
    parts = node.value if isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(part, yaml.ScalarNode) for part in parts):
        form = "[x, y, width, height]" if key == "box" else "[[x, y], [x, y], ...]"
        raise InputError(f"cannot read `{key}`: write {form}, in pixels")
    return ",".join(part.value for part in parts)


def _truth(node: yaml.Node, key: str) -> bool:
    if (text := _text(node, key)).lower() not in _TRUTHS:
        raise InputError(f"cannot read {text!r} for `{key}`: write true or false")
    return _TRUTHS[text.lower()]


def _name(node: yaml.Node, key: str) -> str:
    name = " ".join(_text(node, key).split())  # a pasted name may have non-breaking spaces
    if not 0 < len(name) <= MAX_ID_LENGTH or not (name.isprintable() or key == "class"):
        raise InputError(f"the {key} must be 1 to {MAX_ID_LENGTH} printable characters: choose another")
    return name


def _text(node: yaml.Node, key: str) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{key} must be a single value: remove the brackets, or put it in quotes")
    return str(node.value).strip()


def _read_mask(path: Path, name: str) -> Mask:
    """The object in a mask file. Where the file has several, the id must be the pixel value or the label of one."""
    numbering: Numbering = {}
    labels = read_labels(path, numbering)
    values = [str(value) for value in np.unique(labels) if value]
    if not values:
        raise InputError(f"the mask {path} is empty: make it nonzero on the object")
    if len(values) == 1:
        return labels > 0
    if label := name.isascii() and name.isdigit() and label_of(int(name), numbering):
        return labels == label
    if name not in values:
        raise InputError(f"the mask {path} has the objects {', '.join(values)}: keep one, or use its value as the id")
    return labels == int(name)
