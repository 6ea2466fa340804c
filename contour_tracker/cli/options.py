"""Options that several commands share."""

import argparse
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from contour_tracker.errors import InputError, unknown
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.targets.settings import Settings
from contour_tracker.trackers import method_class
from contour_tracker.trackers.registry import is_own_model

_SHARED = ("model", "model_budget", "threads")  # the node's parameters that --set takes too

logger = logging.getLogger(__name__)


def path(text: str) -> Path:
    return Path(text).expanduser()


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
        help="`model`, or a tracker's parameter; wins over --params",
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
    specs = {name: method_class(name).Parameters.specs() for name in trackers or [settings.node.tracker]}
    for setting in arguments.set:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"cannot read --set {setting!r}: write KEY=VALUE, such as window_cells=10000")
        names = [f"{tracker}.{key}" for tracker in specs if key in specs[tracker]]
        if "." in key or (key in _SHARED and not any(is_own_model(tracker, text) for tracker in specs)):
            names = [key]
        if not names:
            raise unknown("parameter", key, dict.fromkeys(name for own in (*specs.values(), _SHARED) for name in own))
        settings = settings.with_values(dict.fromkeys(names, text), as_text=True)
        if (owner := key.partition(".")[0]) != key and owner not in specs:
            logger.warning("--set %s has no effect without --tracker %s", key, owner)
    return settings, list(specs)
