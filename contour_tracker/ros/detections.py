"""The detections that come in. A box's centre is its left edge plus half its width, as detectors give it."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.node import Node

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.conversion import message_type
from contour_tracker.ros.log import Log
from contour_tracker.ros.subscriptions import Inbox, Inboxes, each
from contour_tracker.tracking.detection_lists import Detection
from contour_tracker.tracking.detections import DetectionIntake

_VISION, _YOLO = "vision_msgs/msg/Detection2DArray", "yolo_msgs/msg/DetectionArray"
_QUEUE = 100  # messages, so that DDS does not drop a fast detector's in silence during one slow frame


class DetectionInput:
    """Listens to `detections` in the type that its publishers offer."""

    def __init__(self, node: Node, inboxes: Inboxes, log: Log, intake: DetectionIntake) -> None:
        self._node, self._inboxes, self._log, self._intake = node, inboxes, log, intake
        self._topic = node.resolve_topic_name("detections")
        self._inbox: Inbox | None = None
        with suppress(InputError):  # `match` says what is missing, once there is a detector
            self._subscribe(_VISION)

    def match(self) -> None:
        """Takes on the publishers' type, or says why it cannot."""
        offered = {publisher.topic_type for publisher in self._node.get_publishers_info_by_topic(self._topic)}
        try:
            if usable := [name for name in _READERS if name in offered]:
                self._subscribe(usable[0])
            if others := offered - set(usable[:1]):
                raise InputError(f"it carries {', '.join(sorted(others))}: send either {' or '.join(_READERS)}")
        except InputError as error:
            self._log.warning(f"Cannot take detections from {self._topic}, since {error}", "detection type")

    def _subscribe(self, name: str) -> None:
        kind = message_type(name)
        if self._inbox and self._inbox.kind is kind:
            return
        if self._inbox:
            self._inboxes.remove(self._inbox)
        handler = each(lambda message: self._take(message, _READERS[name]))
        self._inbox = self._inboxes.add(kind, self._topic, handler, queue=_QUEUE)

    def _take(self, message: Any, read: Callable[[Any], Detection]) -> None:
        detections = []
        for detection in message.detections:
            try:
                detections.append(read(detection))
            except InputError as error:
                self._log.warning(f"Ignored a detection: {error}", "detection")
        stamps = (from_time(part.header.stamp) for part in (message, *message.detections) if hasattr(part, "header"))
        self._intake.take(next(filter(None, stamps), 0), detections)


def _read_vision(detection: Any) -> Detection:
    """With its likeliest class. One with no hypothesis counts as sure."""
    sides = _upright(detection.bbox.center, detection.bbox.size_x, detection.bbox.size_y)
    best = max((result.hypothesis for result in detection.results), key=lambda h: h.score, default=None)
    if best is None:
        return Detection(sides, id=detection.id)
    # depthai-ros repeats the class in the id, which then names no object.
    return Detection(sides, best.class_id, best.score, "" if detection.id == best.class_id else detection.id)


def _read_yolo(detection: Any) -> Detection:
    sides = _upright(detection.bbox.center, detection.bbox.size.x, detection.bbox.size.y)
    return Detection(sides, detection.class_name or str(detection.class_id), detection.score, detection.id)


def _upright(centre: Any, across: float, down: float) -> tuple[float, float, float, float]:
    """The x, y, width and height of the upright box around a box that may be turned."""
    x, y = centre.position.x, centre.position.y
    if not all(map(math.isfinite, (x, y, centre.theta, across, down))):
        raise InputError("its box has a value that is not finite: check the detector")
    cos, sin = abs(math.cos(centre.theta)), abs(math.sin(centre.theta))
    width, height = across * cos + down * sin, across * sin + down * cos
    return x - width / 2, y - height / 2, width, height


_READERS = {_VISION: _read_vision, _YOLO: _read_yolo}
