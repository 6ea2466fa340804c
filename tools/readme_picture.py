"""Draws the README's picture from the generated RGB-D scene: `python -m tools.readme_picture`."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from contour_tracker import Box
from contour_tracker.arrays import Image
from contour_tracker.evaluation.feeds import WORLD
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.evaluation.tabletop import NAMES
from contour_tracker.io.frames import stamp_at
from contour_tracker.models.model import open_model
from contour_tracker.spatial.body import RgbdFrame
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.localiser import Located
from contour_tracker.spatial.sensors import ImageHeader
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.tracking.track_set import TrackSet

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "tracking.jpg"
SCENE, SHOWN = Scene("tabletop", shape=(480, 640)), (12, 45, 85)
CROP = Box(60, 30, 520, 420)


def overlays() -> Iterator[Image]:
    """Those of the frames that are shown, with each object started from its box."""
    targets = TrackSet(DEFAULT_TRACKER, method_class(DEFAULT_TRACKER).Parameters(), open_model("auto"))
    for number, rendering in enumerate(SCENE):
        if number == 0:
            for label, name in NAMES.items():
                targets.add(Box.bounding(rendering.labels == label), name)
        stamp_ns, space = stamp_at(number, None), rendering.space
        assert space
        snapshot, camera = targets.update(rendering.image, stamp_ns), Camera(space.camera_matrix, np.zeros(0), False)
        frame = RgbdFrame(rendering.image, camera, space.depth, stamp_ns / 1e9, WORLD, space.camera_pose)
        found = {t.id: location for t in snapshot.targets if (location := t.body.locate(t.estimate, frame, True))}
        if number in SHOWN:
            located = Located(ImageHeader("", stamp_ns, stamp_ns), snapshot.targets, frame, found)
            yield snapshot.in_space(located).overlay()[CROP.slices]


if __name__ == "__main__":
    panels = [np.pad(overlay, ((0, 0), (3, 3), (0, 0)), constant_values=255) for overlay in overlays()]
    cv2.imwrite(str(PICTURE), np.hstack(panels), [cv2.IMWRITE_JPEG_QUALITY, 88])
