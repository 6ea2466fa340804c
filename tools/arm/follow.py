"""What runs on both processors: `python -m tools.arm.follow FRAMES MODELS RESULTS`."""

import platform
import sys
from typing import Any

import numpy as np

from contour_tracker import Point, PoseTracker, create_tracker
from contour_tracker.threads import use_one_thread


def follow(frames: Any, models: str) -> dict[str, Any]:
    """Starts from a click, which leaves the mask to SAM 2. The rigid pose gets true masks, so it is judged alone."""
    tracker, poser = create_tracker(model=models), PoseTracker(frames["camera_matrix"])
    first, *later = images = frames["images"]
    estimates = [tracker.start(first, Point(*frames["click"]))]
    estimates += [tracker.update(image, float(dt)) for image, dt in zip(later, frames["dts"], strict=True)]
    poses = [poser.update(*sight) for sight in zip(images, frames["depths"], frames["rigid_masks"], strict=False)]
    return {
        "machine": platform.machine(),
        "models": [tracker.segmenter, tracker.recogniser],
        "states": [estimate.state.name for estimate in estimates],
        "confidences": [estimate.confidence for estimate in estimates],
        "masks": [estimate.mask for estimate in estimates],
        "poses": [pose.matrix if pose else np.full((4, 4), np.nan) for pose in poses],
    }


if __name__ == "__main__":
    use_one_thread()
    np.savez(sys.argv[3], **follow(np.load(sys.argv[1]), sys.argv[2]))
