"""`contour-tracker fetch-model`: download the pretrained recogniser's weights (88 MB), and check them."""

import argparse

from contour_tracker.cli import options
from contour_tracker.models.fetching import fetch_weights
from contour_tracker.models.weights import DINOV2, SAM2, default_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "a folder to name in the parameter `model`; default: where model=auto looks"
    parser.add_argument("--to", type=options.path, metavar="DIR", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.to or default_folder()
    fetched = [fetch_weights(folder, checkpoint) for checkpoint in (DINOV2, SAM2)]
    print(f"{'Fetched the model to' if any(fetched) else 'The model is already in'} {folder}")
    if arguments.to:
        print(f"To use it, set model to {folder.resolve()}")
