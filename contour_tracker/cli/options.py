"""Options that several commands share."""

import argparse
import logging
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from contour_tracker.errors import InputError, unknown
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.trackers import method_class
from contour_tracker.trackers.registry import is_own_model
from contour_tracker.tracking.settings import NodeParameters, Settings

SOURCE = "a ROS 1 or ROS 2 bag, a video, a folder of images or a scene"
_SHARED = ("model", "model_budget", "threads")  # the node's parameters that every command can use

logger = logging.getLogger(__name__)


def path(text: str) -> Path:
    try:
        return Path(text).expanduser()
    except RuntimeError:  # it starts with a tilde, but names no user
        return Path(text)


def bounded(kind: type, low: float, high: float) -> Callable[[str], Any]:
    """An option's type: a number between limits."""

    def convert(text: str) -> Any:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number from {low} to {high}")

    return convert


frame_number = bounded(int, 0, 10**9)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=path, required=True, metavar="DIR", help="the folder to write to")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in that folder")


def add_parameters(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--params", type=path, metavar="YAML", help="the node's parameter file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a parameter of the tracker or the node, such as model=none; wins over --params",
    )


def read_settings(arguments: argparse.Namespace, trackers: Sequence[str]) -> tuple[Settings, list[str]]:
    """The settings from --params and --set, and the trackers to run: those given, or else the file's."""
    settings = Settings()
    if arguments.params:
        values = read_parameter_file(arguments.params)
        try:
            settings = settings.with_values(values, as_text=True)
        except InputError as error:
            raise InputError(f"{arguments.params}: {error}") from None
    chosen = list(dict.fromkeys(trackers or [settings.node.tracker]))
    texts: dict[str, str] = {}
    for setting in arguments.set:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"cannot read --set {setting!r}: write KEY=VALUE, such as window_cells=10000")
        names = _full_names(key, text, chosen)
        settings = settings.with_values(dict.fromkeys(names, text), as_text=True)
        if (owner := key.partition(".")[0]) != key and owner not in chosen:
            logger.warning("--set %s has no effect without --tracker %s", key, owner)
        if all(texts.get(name, text) != text for name in names):
            logger.warning("--set %s is given twice, and only the last value, %s, counts", key, text)
        texts |= dict.fromkeys(names, text)
    return settings, chosen


def warn_of_unused(settings: Settings, where: str, usable: Collection[str] = ()) -> None:
    """Names the node's parameters that differ from their defaults, yet that a command cannot use.

    Args:
        settings: The command's settings.
        where: Ends the sentence "... has no effect".
        usable: The parameters that it uses, besides those that every command does.
    """
    given, defaults = settings.node, NodeParameters()
    changed = [name for name in NodeParameters.specs() if getattr(given, name) != getattr(defaults, name)]
    if unused := [name for name in changed if name not in ("tracker", *_SHARED, *usable)]:
        logger.warning("%s %s no effect %s", ", ".join(unused), "has" if len(unused) == 1 else "have", where)


def _full_names(key: str, text: str, trackers: Sequence[str]) -> list[str]:
    """The parameters that `--set key=text` means: the node's own, or that of each tracker which has one so named."""
    if key == "tracker":
        raise InputError(f"--set cannot choose the tracker: pass --tracker {text}")
    specs = {tracker: method_class(tracker).Parameters.specs() for tracker in trackers}
    if "." in key or (key in _SHARED and not any(is_own_model(tracker, text) for tracker in trackers)):
        return [key]
    if names := [f"{tracker}.{key}" for tracker in trackers if key in specs[tracker]]:
        return names
    if key in NodeParameters.specs():
        return [key]
    raise unknown("parameter", key, dict.fromkeys(name for own in (*specs.values(), _SHARED) for name in own))
