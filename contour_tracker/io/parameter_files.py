"""Reads the node's YAML parameter file with no ROS."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from contour_tracker.errors import InputError
from contour_tracker.io.yaml_files import read_data

_NODE_NAME = "contour_tracker"
_SECTION = "ros__parameters"
_LONGEST_NAME = 500  # characters; every name under a key repeats that key

logger = logging.getLogger(__name__)


def read_parameter_file(path: Path) -> dict[str, Any]:
    """Our node's parameters by dotted name. Values stay text, or lists of text: their declarations give the types.

    Sections for all nodes (`/**`) and ours, in any namespace, apply in the file's order, as in rclpy. A file with just
    one node's section is taken to be ours under another name.
    """

    def warn(line: int) -> None:  # in a legacy code page, only comments and paths are not ASCII
        logger.warning("%s, line %d is not UTF-8, so ROS will refuse the file: save it as UTF-8", path, line)

    tree = read_data(path, "parameter file", warn)
    try:
        sections = list(_sections(tree, ""))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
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


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == _SECTION:
            yield name, dict(_flattened(branch, "")) if isinstance(branch, dict) else {}
        else:
            yield from _sections(branch, _checked(f"{name}/{str(key).strip('/')}"))


def _flattened(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flattened(value, _checked(f"{prefix}{key}."))
        else:
            yield f"{prefix}{key}", value


def _checked(name: str) -> str:
    if len(name) > _LONGEST_NAME:
        raise InputError(f"the name {name[:40]!r}... is longer than {_LONGEST_NAME} characters: shorten it")
    return name
