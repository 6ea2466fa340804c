"""`contour-tracker simulate`: write a seeded scene with exact truth, as a dataset or a bag."""

import argparse
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.evaluation.feeds import TYPES, WORLD, feeds
from contour_tracker.evaluation.rendering import Rendering
from contour_tracker.evaluation.scenes import SCENES, Scene
from contour_tracker.geometry.box import Box
from contour_tracker.io.bags.requirement import require_rosbags
from contour_tracker.io.files import write_image
from contour_tracker.io.frames import DEFAULT_FRAME_ID, stamp_at
from contour_tracker.io.results import OutputFolder
from contour_tracker.io.stamps import SECOND

IMAGE_TOPIC, TRUTH_TOPIC = "/camera/image_raw", "/truth"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scene", metavar="SCENE", help=f"one of {', '.join(SCENES)}")
    options.add_output(parser)
    parser.add_argument("--bag", action="store_true", help="write an MCAP bag to DIR/bag in place of a dataset")
    parser.add_argument("--seed", type=options.bounded(int, 0, 2**32), default=0, metavar="N")
    parser.add_argument("--frames", type=options.bounded(int, 1, 10**7), default=Scene.frames, metavar="N")
    parser.add_argument("--noise", type=options.bounded(float, 0, 1000), help="standard deviation, in grey levels")
    parser.add_argument("--width", type=options.bounded(int, 32, 8192), default=Scene.shape[1], metavar="PIXELS")
    parser.add_argument("--height", type=options.bounded(int, 32, 8192), default=Scene.shape[0], metavar="PIXELS")


def run(arguments: argparse.Namespace) -> None:
    scene = Scene(
        arguments.scene, arguments.seed, arguments.frames, arguments.noise, (arguments.height, arguments.width)
    )
    if arguments.bag:
        require_rosbags()
    images, masks = f"JPEGImages/{scene.name}", f"Annotations/{scene.name}"
    patterns = () if arguments.bag else (f"{images}/*.png", f"{masks}/*.png")
    folder = OutputFolder(arguments.out, patterns, arguments.overwrite, with_bag=arguments.bag)
    renderings = tqdm(scene, unit="frame", disable=None, leave=False)
    with folder.writing() as path:
        if arguments.bag:
            _write_bag(renderings, path / "bag")
        else:
            _write_dataset(renderings, path / images, path / masks)
    if arguments.bag:
        print(f"Wrote {len(scene)} frames to {folder.path / 'bag'}, on {IMAGE_TOPIC} and {TRUTH_TOPIC}")
    else:
        print(f"Wrote {len(scene)} frames to {folder.path / images}, and their masks to {folder.path / masks}")
    first = next(iter(scene))
    print("To track it:", *(f"--box {Box.bounding(first.labels == n)}" for n in first.outlines))
    if first.space and arguments.bag:
        print(f"It has depth and TF too. For 6-DoF poses, add --set pose_model=rigid --set target_frame={WORLD}")


def _write_dataset(renderings: Iterable[Rendering], images: Path, masks: Path) -> None:
    """The frames are PNG, since JPEG would change the noise."""
    for folder in (images, masks):
        folder.mkdir(parents=True, exist_ok=True)
    for number, rendering in enumerate(renderings):
        write_image(images / f"{number:05d}.png", rendering.image)
        write_image(masks / f"{number:05d}.png", rendering.labels)


def _write_bag(renderings: Iterable[Rendering], folder: Path) -> None:
    from contour_tracker.io.bags.writer import BagWriter

    with closing(BagWriter(folder)) as bag:
        for number, rendering in enumerate(renderings):
            stamp_ns = SECOND + stamp_at(number, None)  # a stamp of zero would read as unset
            for name, fields in feeds(rendering.space, stamp_ns, DEFAULT_FRAME_ID).items() if rendering.space else ():
                bag.write_fields(name if name.startswith("/") else f"/camera/{name}", TYPES[name], stamp_ns, fields)
            bag.write_image(IMAGE_TOPIC, rendering.image, stamp_ns, DEFAULT_FRAME_ID)
            bag.write_image(TRUTH_TOPIC, rendering.labels, stamp_ns, DEFAULT_FRAME_ID)
