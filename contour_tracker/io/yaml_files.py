"""Reads YAML and JSON files as editors save them, within limits, and with errors that name the line."""

import codecs
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from contour_tracker.errors import InputError

# An alias counts as all that it stands for, so these also bound the work of whoever walks the result.
MOST_BYTES, MOST_VALUES, MOST_LEVELS = 16 << 20, 1_000_000, 32

# PyYAML's own parser forgives more typing slips than libyaml, such as `box:[1, 2]`, but is ten times slower.
_TYPED_CHARACTERS = 1 << 16
_LIBYAML = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MARKS = {  # the longer marks first, since UTF-32's starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# JSON writes a character beyond 16 bits as two escapes, which YAML does not join. An escaped backslash is passed over.
_SURROGATE_PAIR = re.compile(r"\\\\|(\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2})")
_NO_CHARACTER = re.compile("[\0\ud800-\udfff]")
_ESCAPE_REMEDY = "put text with backslashes in single quotes"


def read_data(path: Path, kind: str, on_bad_text: Callable[[int], None] | None = None) -> Any:
    """A YAML or JSON file as dictionaries, lists and text. Numbers stay text, and a blank value is None.

    Args:
        path: The file.
        kind: Names it in errors, such as "parameter file".
        on_bad_text: Is told of the first line that is not UTF-8. Without it, such a line is an error.

    Raises:
        InputError: If anything is wrong with the file, or if it is beyond a limit.
    """
    root = read_nodes(path, kind, on_bad_text)
    with _parsing(path):
        return root and _TextConstructor().construct_document(root)


def read_nodes(path: Path, kind: str, on_bad_text: Callable[[int], None] | None = None) -> yaml.Node | None:
    """As `read_data`, but gives the parser's nodes, which know their lines. An empty file gives None."""
    text = _read_text(path, kind, on_bad_text)
    if text.lstrip().startswith(("[", "{")):
        text = text.replace("\t", " ")  # JSON may be indented by tabs, which YAML forbids
    text = _SURROGATE_PAIR.sub(_joined_pair, text)
    loader: Any = yaml.BaseLoader if len(text) <= _TYPED_CHARACTERS else _LIBYAML
    with _parsing(path):
        _check(yaml.parse(text, loader), path, kind)
        return yaml.compose(text, loader)


class _TextConstructor(yaml.constructor.BaseConstructor):
    """Leaves every value as text, but tells a blank from empty quotes."""

    def construct_scalar(self, node: Any) -> Any:
        return node.value if node.value or node.style else None


def _read_text(path: Path, kind: str, on_bad_text: Callable[[int], None] | None) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the {kind} {path}: {error.strerror}; check the path") from None
    if len(data) > MOST_BYTES:
        raise _beyond(f"{MOST_BYTES >> 20} MiB", path, kind)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if not on_bad_text:
        raise InputError(f"{path}, line {line} is not UTF-8: save the file as UTF-8")
    on_bad_text(line)
    return data.decode(encoding, errors="replace")


def _joined_pair(match: re.Match[str]) -> str:
    if not match[1]:
        return match[0]
    character = json.loads(f'"{match[1]}"')
    return f"\\U{ord(character):08x}"


def _check(events: Iterable[Any], path: Path, kind: str) -> None:
    """Counts the values as they are parsed, so that a file is refused before any of it is built."""
    values = characters = 0
    opened: list[list[Any]] = [[None, 0, 0, 0]]  # of each open collection: its anchor, the counts before it, its depth
    anchored: dict[str | None, tuple[int, int, int]] = {}  # by anchor: its values, characters and depth
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, values, characters, 0])
            values, depth = values + 1, 0
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, characters_before, depth = opened.pop()
            anchored[anchor] = values - values_before, characters - characters_before, (depth := depth + 1)
        elif isinstance(event, yaml.ScalarEvent):
            if event.style == '"' and _NO_CHARACTER.search(event.value):
                raise InputError(f"{_line(path, event.start_mark)} has an escape for no character: {_ESCAPE_REMEDY}")
            values, characters, depth = values + 1, characters + len(event.value), 0
            anchored[event.anchor] = 1, len(event.value), 0
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchored:
                cause = f"has the alias *{event.anchor}, for which no whole value comes before it"
                raise InputError(f"{_line(path, event.start_mark)} {cause}: write the value out, or put it in quotes")
            more_values, more_characters, depth = anchored[event.anchor]
            values, characters = values + more_values, characters + more_characters
        else:
            continue
        if depth > opened[-1][3]:
            opened[-1][3] = depth
        if len(opened) - 1 + depth > MOST_LEVELS:
            raise _beyond(f"{MOST_LEVELS} levels of nesting", path, kind)
        if values > MOST_VALUES:
            raise _beyond(f"{MOST_VALUES:,} values", path, kind)
        if characters > MOST_BYTES:
            raise _beyond(f"{MOST_BYTES >> 20} MiB once its aliases are written out", path, kind)


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    """Turns the parser's errors into ours."""
    try:
        yield
    except InputError:
        raise
    except yaml.YAMLError as error:
        problem = getattr(error, "problem", None) or "a stray byte"
        remedy = _ESCAPE_REMEDY if re.search("escape|hex", problem) else "save it as UTF-8, indented by spaces"
        where = _line(path, getattr(error, "problem_mark", None))
        raise InputError(f"{where} is not valid YAML ({problem}): {remedy}") from None
    except (ValueError, OverflowError):  # PyYAML passes the number of an escape to `chr` unchecked
        raise InputError(f"{path} has an escape for no character: {_ESCAPE_REMEDY}") from None


def _line(path: Path, mark: Any) -> str:
    return f"{path}, line {mark.line + 1}" if mark else str(path)


def _beyond(limit: str, path: Path, kind: str) -> InputError:
    return InputError(f"{path} has more than {limit}, which is the limit for a {kind}: check that it is the right file")
