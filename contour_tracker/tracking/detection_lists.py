"""Reads a detector's lists: names their classes, filters them, and puts their boxes on the image."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from contour_tracker.arrays import Shape
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.tracking.prompts import whole_box
from contour_tracker.tracking.roster import MAX_TARGETS
from contour_tracker.tracking.settings import NodeParameters, parse_size

Warn = Callable[[str, str], None]  # takes the text, and its kind for limiting the rate

_MOST_DETECTIONS = 2 * MAX_TARGETS  # in one list
_MOST_NAMED = 10  # classes in a warning


class Detection(NamedTuple):
    """As a detector sends it. `sides` are x, y, width and height in the detector's pixels."""

    sides: tuple[float, float, float, float]
    category: str = ""
    score: float = 1.0
    id: str = ""


class DetectedBox(NamedTuple):
    """A detection that counts, with its box on the image."""

    box: Box
    category: str
    id: str


class ListReader:
    """Applies the `detection_` parameters. Until a detection has passed its filters, it says why none does."""

    def __init__(self, parameters: NodeParameters, warn: Warn) -> None:
        self._parameters, self._warn = parameters, warn
        self._classes = set(parameters.detection_classes.split(",")) - {""}
        self._names = _class_names(parameters.detection_names)
        self._explained: set[str] = set()

    def read(self, detections: Sequence[Detection], shape: Shape) -> list[DetectedBox]:
        """The detections that count on an image of this shape, the surest first."""
        boxes = []
        for detection in sorted(self._filtered(detections), key=lambda kept: -kept.score)[:_MOST_DETECTIONS]:
            try:
                boxes.append(DetectedBox(self._box(detection, shape), self._name(detection), detection.id))
            except InputError as error:
                self._warn(f"Ignored a detection: {error}", "detection")
        return boxes

    def _name(self, detection: Detection) -> str:
        return self._names.get(detection.category, detection.category)

    def _filtered(self, detections: Sequence[Detection]) -> list[Detection]:
        wanted = [d for d in detections if not self._classes or self._classes & {d.category, self._name(d)}]
        kept = [detection for detection in wanted if detection.score >= self._parameters.detection_score]
        if kept:
            self._explained = {"detection_classes", "detection_score"}
        elif wanted:
            self._explain("detection_score", f"their best score is {max(d.score for d in wanted):.2f}")
        elif detections:
            seen = sorted({self._name(detection) for detection in detections})[:_MOST_NAMED]
            hint = ", and detection_names can name numbered classes" if any(map(str.isdecimal, seen)) else ""
            self._explain("detection_classes", f"their classes are {', '.join(map(repr, seen))}{hint}")
        return kept

    def _explain(self, name: str, why: str) -> None:
        if name not in self._explained:
            self._explained.add(name)
            self._warn(f"{name} is {getattr(self._parameters, name)}, which has dropped every detection: {why}", "")

    def _box(self, detection: Detection, shape: Shape) -> Box:
        x, y, width, height = detection.sides
        if self._parameters.detection_size:
            across, down = parse_size(self._parameters.detection_size)
            scale_x, scale_y = shape[1] / across, shape[0] / down
            if self._parameters.detection_fit != "stretch":
                scale_x = scale_y = (max if self._parameters.detection_fit == "pad" else min)(scale_x, scale_y)
            x, y = (x - across / 2) * scale_x + shape[1] / 2, (y - down / 2) * scale_y + shape[0] / 2
            width, height = width * scale_x, height * scale_y
        elif min(width, height) > 0 and max(x, y, width, height) <= 1:
            raise InputError("its box looks like fractions of the image: set detection_size to 1,1")
        box = whole_box(x, y, width, height)
        if not box.clipped(shape).area:
            size = f"{shape[1]} x {shape[0]}"
            raise InputError(f"its box {box} lies outside the {size} image: set detection_size to the detector's size")
        return box.clipped(shape)


def _class_names(text: str) -> dict[str, str]:
    """By the number as text. An item is NUMBER=NAME, or a name whose place in the list is its number."""
    items = [(re.fullmatch(r"(\d+)\s*=\s*(.+)", item), item) for item in text.split(",")]
    return dict((match[1], match[2]) if match else (str(n), item) for n, (match, item) in enumerate(items) if item)
