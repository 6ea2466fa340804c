"""The figures of the 3D box: how steady it is on real RGB-D frames, and how true on simulated solids."""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker import Box, create_tracker
from contour_tracker.arrays import Array, Image
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.body import Body, RgbdFrame
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.tracking.prompts import whole_box
from tools.bench.table import print_table
from tools.experiments.solids import Solid, boxes_of, errors, looking_at, placed, render

KITCHEN = Path(__file__).resolve().parents[3] / "shared" / "data" / "rgbd" / "kitchen"
SOLIDS = {
    "carton": Solid.standing("cuboid", (0.16, 0.1, 0.06)),
    "cube": Solid.standing("cuboid", (0.08, 0.08, 0.08)),
    "book": Solid.standing("cuboid", (0.22, 0.15, 0.02)),
    "can": Solid.standing("cylinder", (0.07, 0.07, 0.12)),
    "ball": Solid.standing("ball", (0.1, 0.1, 0.1)),
}
PATHS = {  # the camera's azimuths and elevation, in degrees
    "one view from 35 degrees up": ([0], 35),
    "one view from above": ([0], 90),
    "one view from the side": ([0], 5),
    "a quarter circle": (range(0, 91, 6), 35),
}

_RATE, _FLIP = 15, 20  # frames a second, and degrees
_TILE = 240  # pixels


class Result(NamedTuple):
    """One frame of one object. The pose and the box are in the world. `is_whole` is false where depth ends."""

    pose: SpatialPose
    box: Box3d
    is_whole: bool
    picture: Image


def follow(folder: Path, first: int, prompt: Box, model: str) -> Iterator[Result]:
    camera = Camera(np.loadtxt(folder / "camera.txt"), np.zeros(0), False)
    tracker, body = create_tracker(model=model), Body()
    for number, transform in list(enumerate(np.loadtxt(folder / "poses.txt").reshape(-1, 4, 4)))[first:]:
        image = np.asarray(cv2.imread(str(folder / "color" / f"{number:05}.jpg")))
        depth = cv2.imread(str(folder / "depth" / f"{number:05}.png"), cv2.IMREAD_UNCHANGED)
        estimate = tracker.update(image, 1 / _RATE) if number > first else tracker.start(image, prompt)
        placement = placed(body, estimate, RgbdFrame(image, camera, depth, number / _RATE, "world", transform))
        if placement and (box := placement.box):
            is_whole = estimate.mask.sum() == estimate.mask[Box.bounding(np.asarray(depth) > 0).slices].sum()
            yield Result(placement.pose, box, is_whole, drawn(image, box, camera, transform))


def drawn(image: Image, box: Box3d, camera: Camera, transform: Array) -> Image:
    """A crop with the box's edges, in red, green and blue along x, y and z."""
    image, signs = image.copy(), np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
    corners = camera.pixels(moved(box.centre + signs * box.size @ box.rotation.T, np.linalg.inv(transform)))
    for first, second in itertools.combinations(range(8), 2):
        if (differs := signs[first] != signs[second]).sum() == 1:
            ends = np.rint(corners[[first, second]]).astype(int).tolist()
            cv2.line(image, ends[0], ends[1], (255 * differs[::-1]).tolist(), 1, cv2.LINE_AA)
    side = int(1.4 * np.ptp(corners, axis=0).max()) + 1
    return cv2.resize(cv2.getRectSubPix(image, (side, side), corners.mean(axis=0).tolist()), (_TILE, _TILE))


def flips(rotations: Sequence[Array]) -> str:
    turns = Rotation.from_matrix(np.array(rotations))
    return f"{np.mean(np.degrees((turns[1:] * turns[:-1].inv()).magnitude()) > _FLIP):.1%}"


def kitchen(folder: Path, model: str, picture: Path | None) -> None:
    rows, strips = [], []
    for name, first, *values in map(str.split, (folder / "objects.txt").read_text().splitlines()):
        results = list(follow(folder, int(first), whole_box(*map(float, values[:4])), model))
        centres = np.array([result.box.centre for result in results])
        strays = 100 * np.linalg.norm(centres - np.median(centres, axis=0), axis=1)
        size = 100 * np.median([result.box.size for result in results], axis=0)
        rows.append(
            [
                name,
                str(len(results)),
                flips([result.box.rotation for result in results]),
                flips([result.pose.rotation for result in results]),
                f"{np.median(strays):.1f}",
                f"{strays[[result.is_whole for result in results]].max():.1f}",
                f"{strays.max():.1f}",
                " x ".join(f"{side:.1f}" for side in size),
            ]
        )
        strips.append(np.hstack([results[i].picture for i in np.linspace(0, len(results) - 1, 8).astype(int)]))
    turns = [f"{what} turns over {_FLIP} degrees" for what in ("box", "pose")]
    strays_header = ["centre strays, median (cm)", "most, in full view (cm)", "most (cm)"]
    print_table(["object", "frames", *turns, *strays_header, "size (cm)"], rows)
    if picture:
        cv2.imwrite(str(picture), np.vstack(strips))


def solids() -> None:
    """Each cell has the last box's errors: of its centre and its worst side in cm, and of its worst axis in degrees."""
    rows = []
    for name, solid in SOLIDS.items():
        rows.append([f"{name}, {' x '.join(f'{100 * side:.0f}' for side in solid.size)} cm"])
        for azimuths, elevation in PATHS.values():
            *_, box = boxes_of([render(solid, looking_at(solid.centre, a, elevation), seed=a) for a in azimuths])
            centre, size, angle = errors(box, solid)
            rows[-1].append(f"{100 * centre:.1f}, {100 * size:.1f}, {angle:.0f}")
    print_table(["errors of centre (cm), size (cm), axes (degrees)", *PATHS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kitchen", type=Path, default=KITCHEN, help="the folder of the RGB-D frames")
    parser.add_argument("--model", default="auto", help="auto, none or a folder")
    parser.add_argument("--picture", type=Path, help="draw the kitchen's boxes into this image file")
    arguments = parser.parse_args()
    solids()
    kitchen(arguments.kitchen, arguments.model, arguments.picture)


if __name__ == "__main__":
    main()
