"""`contour-tracker demo`: track an object in a generated scene, from a box, and score the result."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from tqdm import tqdm

from contour_tracker.cli import options
from contour_tracker.cli.track_output import OVERLAY, TrackOutput, track_folder
from contour_tracker.evaluation.clips import SceneClip
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.box import Box
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.tracking.track_set import TrackSet

SCENE = Scene("clutter")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tracker", default=DEFAULT_TRACKER, metavar="NAME")
    parser.add_argument("--out", type=options.path, metavar="DIR", help="default: a new temporary folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in that folder")


def run(arguments: argparse.Namespace) -> None:
    targets = TrackSet(arguments.tracker, method_class(arguments.tracker).Parameters())
    path = arguments.out or Path(tempfile.mkdtemp(prefix="contour_tracker_demo_"))
    overlaps = []
    with track_folder(path, arguments.overwrite).writing() as folder, TrackOutput(folder, with_bag=False) as output:
        for shot, truth in tqdm(SceneClip(SCENE), total=len(SCENE), unit="frame", disable=None, leave=False):
            if shot.number == 0:
                targets.add(Box.bounding(truth))
            snapshot = targets.update(shot.image, shot.stamp_ns)
            output.write(shot, snapshot)
            overlaps.append(jaccard(snapshot.labels() > 0, truth > 0))
    print(f"{arguments.tracker} followed the object through {len(overlaps)} frames.")
    print(f"Score against the truth: J {np.mean(overlaps[1:]):.3f} (intersection over union; 1 is perfect)")
    print(f"Overlay video: {path / OVERLAY}")
