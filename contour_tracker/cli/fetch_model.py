"""`contour-tracker fetch-model`: download the pretrained recogniser's weights (88 MB), and check them."""

import argparse

from contour_tracker.cli import options
from contour_tracker.recognition.weights import default_folder, fetch_weights


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "a folder to name in the parameter `model`; default: where model=auto looks"
    parser.add_argument("--to", type=options.path, metavar="DIR", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.to or default_folder()
    print(f"{'Fetched the model to' if fetch_weights(folder) else 'The model is already in'} {folder}")
    if arguments.to:
        print(f"To use it, set model to {folder.resolve()}")
