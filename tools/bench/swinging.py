"""A camera that swings and one that comes close, made by panning and zooming a window over DAVIS."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from contour_tracker import Box
from contour_tracker.arrays import Image, Mask
from contour_tracker.evaluation.keeping import against_box, keeping, over_objects
from contour_tracker.io.boxes import AWAY
from contour_tracker.trackers import DEFAULT_TRACKER
from tools.bench.contenders import Entry
from tools.bench.davis import load_sequence
from tools.bench.plan import Plan
from tools.bench.table import print_table

MOVES = "pan", "zoom"

_FRAMES, _STILL = 80, 10  # of a clip, and at its start before the camera moves
_PERIODS = {"pan": 34, "zoom": 70}  # frames for one way out and back
_CLOSEST = 1.5  # times the window: the object's larger extent at the end of a zoom
_SLIVER = 0.3  # a frame that shows less of the object than this, and more than none, is not scored in a pan


def bench_swinging(root: Path, names: Sequence[str], plan: Plan) -> str:
    rows = []
    for move in MOVES:
        total = over_objects(plan.map(partial(_run, root, move), names))
        shares = (f"{total[key]:.3f}" for key in ("overlap", "right", "wrong"))
        found = f"{total['found_again']} of {total['returns']}", f"{total['frames_until_found']:.1f}"
        rows.append([move, *shares, *(found if move == "pan" else ("-", "-"))])
    return print_table(
        ["the camera's move", "overlap", "right", "TRACKING yet wrong", "found again", "after frames"], rows
    )


def filmed(images: Sequence[Image], masks: Sequence[Mask], move: str) -> list[tuple[Image, Mask, float]]:
    """The window's images, each with the object's mask and the share of the object that it shows.

    The sequence is played forwards and then backwards. The window follows the object, and makes its move besides.
    """
    first, numbers = Box.bounding(masks[0]), list(range(min(len(images), _FRAMES // 2 + 5)))
    width = int(np.clip(1.6 * max(first.width, first.height * 4 / 3), 240, 400))
    size, centre = np.array([width, width * 3 // 4]), np.argwhere(masks[0]).mean(axis=0)[::-1]
    sweep = np.sign(images[0].shape[1] / 2 - centre[0]) * ((width + first.width) / 2 + 70)
    frames = []
    for count, number in enumerate((numbers + numbers[-2::-1])[:_FRAMES]):
        if masks[number].any():
            centre += 0.3 * (np.argwhere(masks[number]).mean(axis=0)[::-1] - centre)
        way = (1 - np.cos(2 * np.pi * max(count - _STILL, 0) / _PERIODS[move])) / 2
        scale = 1 + way * (move == "zoom") * (_CLOSEST * max(size / first[2:]) - 1)
        matrix = np.column_stack(
            [scale * np.eye(2), size / 2 - scale * (centre + np.array([way * sweep * (move == "pan"), 0]))]
        )
        image = cv2.warpAffine(images[number], matrix, size.tolist(), borderMode=cv2.BORDER_REPLICATE)
        mask = cv2.warpAffine(masks[number].view(np.uint8), matrix, size.tolist(), flags=cv2.INTER_NEAREST) > 0
        frames.append((image, mask, mask.sum() / max(masks[number].sum() * scale**2, 1)))
    return frames


def _run(root: Path, move: str, name: str) -> dict[str, float]:
    images, masks, shares = zip(*filmed(*load_sequence(root, name), move), strict=True)
    results = Entry(DEFAULT_TRACKER).run(images, masks[0])
    return keeping(
        [
            {"frame": number, "state": result.state} | against_box(result.mask, Box.bounding(mask) if share else AWAY)
            for number, (result, mask, share) in enumerate(zip(results, masks, shares, strict=True))
            if number and not (move == "pan" and 0 < share < _SLIVER)
        ]
    )
