"""Cost against image size: the same footage at 480p, 1080p and 4K."""

from collections.abc import Sequence

import cv2
import numpy as np

from contour_tracker.arrays import Image, Mask
from tools.bench.contenders import Entry
from tools.bench.table import print_table

SIZES = {"480p": (854, 480), "1080p": (1920, 1080), "4K": (3840, 2160)}
FRAMES = 30


def bench_resolution(entries: Sequence[Entry], clips: Sequence[tuple[Sequence[Image], Mask]]) -> str:
    seconds = np.zeros((len(entries), len(SIZES)))
    for images, mask in clips:
        for column, size in enumerate(SIZES.values()):
            scaled = [cv2.resize(image, size) for image in images[:FRAMES]]
            first = cv2.resize(mask.astype(np.float32), size) > 0.5
            for row, entry in enumerate(entries):
                seconds[row, column] += np.mean([result.seconds for result in entry.run(scaled, first)[1:]])
    rows = [
        [entry.title, *(f"{1000 * s / len(clips):.1f}" for s in times), f"{times[-1] / times[0]:.2f}"]
        for entry, times in zip(entries, seconds, strict=True)
    ]
    return print_table(["tracker", *(f"{name}, ms" for name in SIZES), "4K over 480p"], rows)
