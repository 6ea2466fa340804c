"""`contour-tracker fetch-model`: download the weights of DINOv2 (88 MB) and SAM 2 (156 MB), and check them."""

import argparse
import logging

from contour_tracker.cli import options
from contour_tracker.errors import InputError
from contour_tracker.models.fetching import fetch_weights
from contour_tracker.models.hub import OfflineError
from contour_tracker.models.weights import DINOV2, SAM2, Checkpoint, default_folder

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "a folder to name in the parameter `model`; by default, the one that model=auto uses"
    parser.add_argument("--to", type=options.path, metavar="DIR", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.to or default_folder()
    failures: dict[Checkpoint, InputError] = {}
    for checkpoint in (DINOV2, SAM2):
        try:
            is_new = fetch_weights(folder, checkpoint)
        except InputError as error:
            failures[checkpoint] = error
        else:
            print(f"Fetched {checkpoint.name} to" if is_new else f"{checkpoint.name} is already in", folder, flush=True)
    if list(failures) == [SAM2] and isinstance(failures[SAM2], OfflineError):
        # An offline robot may run this command at every start, on a folder that has only DINOv2.
        logger.warning("%s is still missing: %s", SAM2.name, failures[SAM2])
    elif failures:
        names = " and ".join(checkpoint.name for checkpoint in failures)
        raise InputError(f"could not get {names}: {next(iter(failures.values()))}")
    if arguments.to:
        print(f"To use this folder, set model to {folder.resolve()}")
