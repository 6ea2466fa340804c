"""Writes tracks in the formats that other tools read: COCO's JSON and MOTChallenge's table."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from contour_tracker.arrays import Labels, Mask, Shape
from contour_tracker.geometry.box import Box
from contour_tracker.io.coco_masks import run_lengths
from contour_tracker.io.files import write_whole

# How the files begin.
COCO_MARK = '{"generator": "contour-tracker",'
SEQUENCE_MARK = "; Written by contour-tracker, with gt/gt.txt.\n"

SEQUENCE_INFO = "seqinfo.ini"
_NO_CLASS = "object"


class Instance(NamedTuple):
    """An object on one frame. Its mask is where the frame's labels equal `label`, and `box` is the tightest one."""

    id: str
    label: int
    category: str
    box: Box
    confidence: float


class LabelledFrame(NamedTuple):
    """A frame with the objects that have a mask on it. An export says that it shows no others."""

    number: int
    file_name: str
    labels: Labels
    instances: Sequence[Instance]


class CocoWriter:
    """Annotations and images go to the disk as they come, and `close` joins them and adds the classes."""

    def __init__(
        self,
        path: Path,
        categories: Iterable[str],
        info: dict[str, str],
        encode: Callable[[Mask, Box, Shape], object] = run_lengths,
    ) -> None:
        """`categories` sets the order of the classes, and `info` is read when the file is closed."""
        names = dict.fromkeys(name or _NO_CLASS for name in categories)
        self._categories = {name: number for number, name in enumerate(names, 1)}
        self._tracks: dict[int, dict[str, Any]] = {}
        self._info, self._encode, self._count, self._separator = info, encode, 0, ""
        self._images = tempfile.TemporaryFile("w+", encoding="ascii", dir=path.parent)  # noqa: SIM115
        self._file = path.open("w", buffering=1, encoding="ascii")
        self._file.write(f'{COCO_MARK}\n"annotations": [')

    def write(self, frame: LabelledFrame) -> None:
        height, width = frame.labels.shape
        image_id = frame.number + 1  # some readers take an id of 0 for none
        image = {"id": image_id, "file_name": frame.file_name, "width": width, "height": height}
        self._images.write(self._separator + json.dumps(image | {"frame_id": frame.number, "video_id": 1}))
        self._separator = ", "
        for name, label, category, box, confidence in frame.instances:
            category_id = self._categories.setdefault(category or _NO_CLASS, len(self._categories) + 1)
            self._tracks[label] = {"id": label, "name": name, "category_id": category_id, "video_id": 1}
            patch = frame.labels[box.slices] == label
            self._count += 1
            annotation = {
                "id": self._count,
                "image_id": image_id,
                "category_id": category_id,
                "track_id": label,
                "bbox": list(box),
                "area": int(patch.sum()),
                "iscrowd": 0,
                "score": round(confidence, 4),
                "segmentation": self._encode(patch, box, (height, width)),
            }
            self._file.write(("\n" if self._count == 1 else ",\n") + json.dumps(annotation))

    def close(self) -> None:
        rest = {
            "info": self._info,
            "licenses": [],
            "categories": [{"id": number, "name": name} for name, number in self._categories.items()],
            "tracks": list(self._tracks.values()),
            "videos": [{"id": 1}],
        }
        with self._file, self._images:
            self._file.write('],\n"images": [')
            self._images.seek(0)
            shutil.copyfileobj(self._images, self._file)
            self._file.write("]" + "".join(f',\n"{key}": {json.dumps(value)}' for key, value in rest.items()) + "}\n")


class MotWriter:
    """A tracker's results. MOTChallenge counts frames and pixels from 1, and the last three columns are for 3D."""

    _ending = "{confidence:.4f},-1,-1,-1"

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", buffering=1, encoding="ascii")

    def write(self, frame: LabelledFrame) -> None:
        for _, label, _, (x, y, width, height), confidence in frame.instances:
            ending = self._ending.format(confidence=confidence)
            self._file.write(f"{frame.number + 1},{label},{x + 1},{y + 1},{width},{height},{ending}\n")

    def close(self) -> None:
        self._file.close()


class MotTruthWriter(MotWriter):
    """Ground truth, as `gt/gt.txt`, and beside that folder the file that gives scorers the sequence's length."""

    _ending = "1,1,1"  # to be scored, of the only class that MOTChallenge scores, and wholly visible

    def __init__(self, path: Path) -> None:
        self._info, self._length, self._shape = path.parent.with_name(SEQUENCE_INFO), 0, (0, 0)
        self._describe()  # first, since only this file tells our truth from the user's own
        path.parent.mkdir(exist_ok=True)
        super().__init__(path)

    def write(self, frame: LabelledFrame) -> None:
        super().write(frame)
        self._length, self._shape = frame.number + 1, (frame.labels.shape[0], frame.labels.shape[1])

    def close(self) -> None:
        super().close()
        self._describe()

    def _describe(self) -> None:
        text = f"[Sequence]\nseqLength={self._length}\nimWidth={self._shape[1]}\nimHeight={self._shape[0]}\n"
        write_whole(self._info, (SEQUENCE_MARK + text).encode())
