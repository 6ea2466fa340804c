"""`contour-tracker simulate`: write a seeded scene with exact truth, as a dataset or a bag."""

import argparse
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.evaluation.clips import Sample, SceneClip
from contour_tracker.evaluation.scenes import SCENES, Scene
from contour_tracker.geometry.box import Box
from contour_tracker.io.bags.requirement import require_rosbags
from contour_tracker.io.files import write_image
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
    samples = tqdm(SceneClip(scene), total=len(scene), unit="frame", disable=None, leave=False)
    with folder.writing() as path:
        if arguments.bag:
            _write_bag(samples, path / "bag")
        else:
            _write_dataset(samples, path / images, path / masks)
    if arguments.bag:
        print(f"Wrote {len(scene)} frames to {folder.path / 'bag'}, on {IMAGE_TOPIC} and {TRUTH_TOPIC}")
    else:
        print(f"Wrote {len(scene)} frames to {folder.path / images}, and their masks to {folder.path / masks}")
    first = next(iter(scene))
    print("To track it:", *(f"--box {Box.bounding(first.labels == n)}" for n in first.outlines))


def _write_dataset(samples: Iterable[Sample], images: Path, masks: Path) -> None:
    """The frames are PNG, since JPEG would change the noise."""
    for folder in (images, masks):
        folder.mkdir(parents=True, exist_ok=True)
    for shot, truth in samples:
        assert truth is not None
        write_image(images / f"{shot.number:05d}.png", shot.image)
        write_image(masks / f"{shot.number:05d}.png", truth)


def _write_bag(samples: Iterable[Sample], folder: Path) -> None:
    from contour_tracker.io.bags.writer import BagWriter

    with closing(BagWriter(folder)) as bag:
        for shot, truth in samples:
            assert truth is not None
            stamp_ns = SECOND + shot.stamp_ns  # a stamp of zero would read as unset
            bag.write_image(IMAGE_TOPIC, shot.image, stamp_ns, shot.frame_id)
            bag.write_image(TRUTH_TOPIC, truth, stamp_ns, shot.frame_id)
