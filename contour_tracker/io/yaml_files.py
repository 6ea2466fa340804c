"""Reads YAML files as editors save them: in any Unicode encoding, and with errors that name the line."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from contour_tracker.errors import InputError

_MARKS = {  # the longer marks first, since UTF-32's starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, kind: str) -> tuple[str, int | None]:
    """A file's text, and the first line that is not UTF-8, if there is one. `kind` names the file in errors."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {kind} {path}: {error.strerror}; check the path") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding), None
    except UnicodeDecodeError as error:
        return data.decode(encoding, errors="replace"), data.count(b"\n", 0, error.start) + 1


@contextmanager
def parsing(path: Path, example: str) -> Iterator[None]:
    """Turns the parser's errors into ours. `example` says where a good file can be seen."""
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where, problem = f", line {mark.line + 1}" if mark else "", getattr(error, "problem", None) or "a stray byte"
        raise InputError(f"{path}{where} is not valid YAML ({problem}): save it as UTF-8, indented by spaces") from None
    except RecursionError:
        raise InputError(f"{path} refers to itself or is nested too deeply: see {example}") from None
