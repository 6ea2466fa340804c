"""Reads the node's YAML parameter file with no ROS."""

import codecs
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from contour_tracker.errors import InputError

_NODE_NAME = "contour_tracker"
_SECTION = "ros__parameters"
_MARKS = {  # the longer marks first, since UTF-32's starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

logger = logging.getLogger(__name__)


def read_parameter_file(path: Path) -> dict[str, Any]:
    """Our node's parameters by dotted name. Values stay text, or lists of text: their declarations give the types.

    Sections for all nodes (`/**`) and ours, in any namespace, apply in the file's order, as in rclpy. A file with just
    one node's section is taken to be ours under another name.
    """
    try:
        document = yaml.load(_read_text(path), _TextLoader)
        sections = list(_sections(document, ""))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where, problem = f", line {mark.line + 1}" if mark else "", getattr(error, "problem", None) or "a stray byte"
        raise InputError(f"{path}{where} is not valid YAML ({problem}): save it as UTF-8, indented by spaces") from None
    except RecursionError:
        raise InputError(f"{path} refers to itself or is nested too deeply: see config/tracker.yaml") from None
    ours = {name for name, _ in sections if name.endswith(f"/{_NODE_NAME}")}
    if len(ours) > 1:
        raise InputError(f"{path} has sections for {', '.join(sorted(ours))}: keep one of them")
    chosen = [values for name, values in sections if name in ours or name.endswith("*") or len(sections) == 1]
    if not chosen:
        raise InputError(f"{path} has no parameters for {_NODE_NAME}: put them under `/**:` and then `{_SECTION}:`")
    parameters = {name: value for values in chosen for name, value in values.items()}
    for name, value in parameters.items():
        if value is None:
            raise InputError(f"{path}: {name} has no value, which ROS refuses: give it one, or remove the line")
        if isinstance(value, list) and len({"." in str(item) for item in value}) > 1:
            logger.warning("%s: ROS will refuse %s: write all of its numbers with a decimal point, or none", path, name)
    return parameters


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text, but tells a blank from empty quotes."""

    def construct_scalar(self, node: Any) -> Any:
        return node.value if node.value or node.style else None


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the parameter file {path}: {error.strerror}; check the path") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        logger.warning("%s, line %d is not UTF-8, so ROS will refuse the file: save it as UTF-8", path, line)
        return data.decode(encoding, errors="replace")  # in a legacy code page, only comments and paths are not ASCII


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == _SECTION:
            yield name, dict(_flattened(branch, "")) if isinstance(branch, dict) else {}
        else:
            yield from _sections(branch, f"{name}/{str(key).strip('/')}")


def _flattened(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
