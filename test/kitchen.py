"""Real RGB-D frames with the camera's poses, and four still objects whose boxes and places are model-labelled."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from contour_tracker.tracking.prompts import whole_box

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "rgbd" / "kitchen"
RATE = 15


class Kitchen:
    def __init__(self):
        if not FOLDER.is_dir():
            pytest.skip("needs the outside data in ../shared/data/rgbd")
        self.matrix = np.loadtxt(FOLDER / "camera.txt")
        self.into_world = np.loadtxt(FOLDER / "poses.txt").reshape(-1, 4, 4)
        rows = [line.split() for line in (FOLDER / "objects.txt").read_text().splitlines()]
        self.objects = {r[0]: (int(r[1]), whole_box(*map(float, r[2:6])), np.array(r[6:], float)) for r in rows}

    def frame(self, number):
        """The image, the depth in millimetres, and the transform from the camera's frame into the world."""
        depth = cv2.imread(str(FOLDER / "depth" / f"{number:05}.png"), cv2.IMREAD_UNCHANGED)
        return cv2.imread(str(FOLDER / "color" / f"{number:05}.jpg")), depth, self.into_world[number]
