"""`contour-tracker frame`: save one frame of a recording, with a grid to read coordinates from."""

import argparse
import logging
from contextlib import closing

import cv2

from contour_tracker.cli import options
from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source
from contour_tracker.io.files import check_writable, write_image
from contour_tracker.io.grid import with_grid
from contour_tracker.io.recordings import ImageFiles

_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp")

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="SOURCE", help=options.SOURCE)
    parser.add_argument("number", type=options.frame_number, metavar="N", help="the frame, from 0, as `track` counts")
    parser.add_argument("--out", type=options.path, required=True, metavar="PNG", help="the picture to write")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument("--no-grid", action="store_true", help="write the frame as it is")
    parser.add_argument("--topic", help="the image topic, where a bag has several")


def run(arguments: argparse.Namespace) -> None:
    out, number, source = arguments.out, arguments.number, options.path(arguments.input)
    if out.suffix.lower() not in _SUFFIXES or out.is_dir():
        raise InputError(f"cannot save a picture as {out}: give --out the name of a file, such as frame.png")
    recording = open_source(arguments.input, arguments.topic)
    is_among_frames = isinstance(recording, ImageFiles) and source.resolve() in (out.resolve(), out.parent.resolve())
    if out.exists() and is_among_frames:
        raise InputError(f"{out} is part of the input: choose another --out")
    if out.exists() and not arguments.overwrite:
        raise InputError(f"{out} already exists: choose another --out, or pass --overwrite")
    check_writable(out.parent)
    with closing(recording.shots(number, number)) as shots:
        image = next(shots).image
    picture, step = (image, 0) if arguments.no_grid else with_grid(image)
    out.parent.mkdir(parents=True, exist_ok=True)
    try:
        write_image(out, picture)
    except cv2.error:
        raise InputError(f"cannot save the frame as {out.suffix}: end the name in .png") from None
    if is_among_frames:
        logger.warning("%s would now count as a frame of %s: move it out before you track", out, source)
    grid = f", with a line every {step} pixels" if step else ""
    print(f"Wrote frame {number} to {out}. It is {image.shape[1]} x {image.shape[0]}{grid}.")
