"""Writes tracks in the formats that other tools read: COCO's JSON and MOTChallenge's table."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Labels, Mask
from contour_tracker.geometry.box import Box

COCO_MARK = '{"generator": "contour-tracker",'  # how the file begins
_NO_CLASS = "object"


class Instance(NamedTuple):
    """An object on one frame. Its mask is where the frame's labels equal `label`, and `box` is the tightest one."""

    id: str
    label: int
    category: str
    box: Box
    confidence: float


class CocoWriter:
    """Annotations go to the disk as they come, and `close` completes the file with the images and the classes."""

    def __init__(self, path: Path, categories: Iterable[str], info: dict[str, str]) -> None:
        """`categories` has the class of every object, and `info` is read when the file is closed."""
        names = dict.fromkeys(name or _NO_CLASS for name in categories)
        self._categories = {name: number for number, name in enumerate(names, 1)}
        self._images: list[dict[str, Any]] = []
        self._tracks: dict[int, dict[str, Any]] = {}
        self._info, self._count = info, 0
        self._file = path.open("w", encoding="ascii")
        self._file.write(f'{COCO_MARK}\n"annotations": [')

    def write(self, frame: int, file_name: str, labels: Labels, instances: Sequence[Instance]) -> None:
        height, width = labels.shape
        image_id = frame + 1  # some readers take an id of 0 for none
        self._images.append(
            {"id": image_id, "file_name": file_name, "width": width, "height": height, "frame_id": frame, "video_id": 1}
        )
        for name, label, category, box, confidence in instances:
            category_id = self._categories[category or _NO_CLASS]
            self._tracks[label] = {"id": label, "name": name, "category_id": category_id, "video_id": 1}
            runs = _run_lengths(labels[:, box.x : box.x + box.width] == label, box.x, width)
            self._count += 1
            annotation = {
                "id": self._count,
                "image_id": image_id,
                "category_id": category_id,
                "track_id": label,
                "bbox": list(box),
                "area": sum(runs[1::2]),
                "iscrowd": 0,
                "score": round(confidence, 4),
                "segmentation": {"size": [height, width], "counts": _packed(runs)},
            }
            self._file.write(("\n" if self._count == 1 else ",\n") + json.dumps(annotation))

    def close(self) -> None:
        rest = {
            "info": self._info,
            "licenses": [],
            "images": self._images,
            "categories": [{"id": number, "name": name} for name, number in self._categories.items()],
            "tracks": list(self._tracks.values()),
            "videos": [{"id": 1}],
        }
        with self._file:
            self._file.write("]" + "".join(f',\n"{key}": {json.dumps(value)}' for key, value in rest.items()) + "}\n")


class MotWriter:
    """MOTChallenge counts frames and pixels from 1, and its last three columns are unused in 2D."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", buffering=1, encoding="ascii")

    def write(self, frame: int, instances: Sequence[Instance]) -> None:
        for _, label, _, (x, y, width, height), confidence in instances:
            self._file.write(f"{frame + 1},{label},{x + 1},{y + 1},{width},{height},{confidence:.4f},-1,-1,-1\n")

    def close(self) -> None:
        self._file.close()


def _run_lengths(columns: Mask, first_column: int, width: int) -> list[int]:
    """The lengths of a mask's runs down its columns, starting with the background. Other columns are all background."""
    height = len(columns)
    changes = np.flatnonzero(np.diff(columns.ravel(order="F"), prepend=False, append=False)) + first_column * height
    runs: list[int] = np.diff(changes, prepend=0, append=height * width).tolist()
    return runs if runs[-1] else runs[:-1]


def _packed(runs: list[int]) -> str:
    """COCO's compressed form: signed numbers in groups of five bits, lowest first, with a sixth bit if more follow.

    From the fourth run on, the number is the difference from the run before the last.
    """
    characters = []
    for index, run in enumerate(runs):
        rest, more = run - runs[index - 2] if index > 2 else run, True
        while more:
            group, rest = rest & 0x1F, rest >> 5
            more = rest != (-1 if group & 0x10 else 0)
            characters.append(chr(ord("0") + group + 0x20 * more))
    return "".join(characters)
