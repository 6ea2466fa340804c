"""Draws the README's picture: `python -m tools.readme_picture`."""

from pathlib import Path

import cv2
import numpy as np

from contour_tracker import Box
from contour_tracker.evaluation.clips import SceneClip
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.tracking.track_set import TrackSet

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "tracking.jpg"
MOMENTS = {"infrared": 60, "clutter": 40, "crossing": 56}


def overlay_at(scene: str, number: int) -> np.ndarray:
    targets = TrackSet(DEFAULT_TRACKER, method_class(DEFAULT_TRACKER).Parameters())
    for shot, truth in SceneClip(Scene(scene)):
        if shot.number == 0 and truth is not None:
            targets.substitute([], [(Box.bounding(truth == label), int(label)) for label in np.unique(truth)[1:]])
        snapshot = targets.update(shot.image, shot.stamp_ns)
        if shot.number == number:
            break
    return snapshot.overlay()[50:310, 70:410]


if __name__ == "__main__":
    panels = [np.pad(overlay_at(*moment), ((0, 0), (3, 3), (0, 0)), constant_values=255) for moment in MOMENTS.items()]
    cv2.imwrite(str(PICTURE), np.hstack(panels), [cv2.IMWRITE_JPEG_QUALITY, 90])
