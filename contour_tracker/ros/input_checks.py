"""Whether each of the node's inputs is coming, and can be used."""

import math
import time
from typing import Any, NamedTuple

from rclpy.node import Node

from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import frame_name
from contour_tracker.io.packets import header_of
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.ros.diagnostics import InputStatus
from contour_tracker.ros.log import Log
from contour_tracker.ros.subscriptions import Inbox, Inboxes
from contour_tracker.ros.topics import base_topic, info_topic, transport_topic
from contour_tracker.ros.transforms import Transforms
from contour_tracker.tracking.settings import NodeParameters

_GRACE = 1.5  # seconds that an input may take to begin, from the check that first expects it
_PATIENCE = 3.0  # seconds by which depth and TF may fall behind the images
_DETECTOR_PATIENCE = 10.0  # seconds by which a detector may
_COMPLAINT_LIFE = 2.0  # seconds for which a warning about an input describes it


class _Input(NamedTuple):
    """`patience` is how long it may pause while images come. `complaints` are the kinds of warning that concern it."""

    name: str
    topic: str
    is_expected: bool
    consequence: str
    patience: float = math.inf
    complaints: tuple[str, ...] = ()


class InputChecks:
    """An input is expected if the parameters or the remappings call for it, or if it has come before.

    It logs when an expected input goes missing. The image's silence is explained by `ImageInput`.
    """

    def __init__(self, node: Node, inboxes: Inboxes, log: Log, transforms: Transforms) -> None:
        self._node, self._inboxes, self._log, self._transforms = node, inboxes, log, transforms
        self._expected_since: dict[str, float] = {}
        self._missing: set[str] = set()

    def check(self, parameters: NodeParameters) -> list[InputStatus]:
        """The status of each input. Call it about once a second."""
        if not self._inboxes.is_active:
            self._expected_since, self._missing = {}, set()
            return []
        topic = transport_topic(self._node.resolve_topic_name("image"), parameters.image_transport)
        images = self._inboxes.on(topic)
        assert images
        statuses = [self._image(images), *(self._stream(i, images) for i in self._inputs(parameters))]
        return [*statuses, self._tf(frame_name(parameters.target_frame.strip()), images)]

    def _inputs(self, p: NodeParameters) -> list[_Input]:
        resolve = self._node.resolve_topic_name
        depth = transport_topic(resolve("depth"), p.depth_transport)
        has_distance = bool(p.target_depth or p.target_size)
        wants_depth = (
            self._is_remapped("depth")
            or p.depth_transport != "raw"
            or p.pose_model == "rigid"
            or (bool(p.target_frame.strip()) and not has_distance)
        )
        wants_info = wants_depth or has_distance or bool((inbox := self._inboxes.on(depth)) and inbox.latest)
        wants_depth_info = self._is_remapped("depth/camera_info")
        depth_info = resolve("depth/camera_info") if wants_depth_info or not self._is_remapped("depth") else None
        wants_detections = self._is_remapped("detections") or bool(p.detection_classes or p.detection_size)
        return [
            _Input(
                "camera_info", resolve("camera_info"), wants_info, "there is no 3D pose", math.inf, ("camera_info",)
            ),
            _Input("depth", depth, wants_depth, "no distance is measured", _PATIENCE, ("depth",)),
            _Input("depth/camera_info", depth_info or info_topic(depth), wants_depth_info, "depth is not registered"),
            _Input(
                "detections",
                resolve("detections"),
                wants_detections,
                "no target is detected",
                _DETECTOR_PATIENCE,
                ("detection type", "detection"),
            ),
        ]

    def _image(self, images: Inbox) -> InputStatus:
        silence = time.monotonic() - images.heard_at
        is_missing = self._is_due("image", True) and silence > _PATIENCE
        problem = (
            f"no image is coming on {images.topic}" if is_missing else self._log.recent(("image",), _COMPLAINT_LIFE)
        )
        return InputStatus(
            "image", problem or _summary(images, True), bool(problem), self._values(images.topic, images)
        )

    def _stream(self, stream: _Input, images: Inbox) -> InputStatus:
        inbox = self._inboxes.on(stream.topic)
        if inbox:
            inbox.poll()
        has_come = bool(inbox and inbox.latest)
        is_expected = stream.is_expected or has_come
        absence = ""
        if self._is_due(stream.name, is_expected):
            if not (inbox and has_come):
                absence = f"no {stream.name} message has come on {stream.topic}"
            elif images.heard_at - inbox.heard_at > stream.patience:
                absence = f"the {stream.name} messages have stopped coming on {stream.topic}"
        if self._is_news(stream.name, absence):
            self._log.warning(f"{_sentence(absence)}, so {stream.consequence}. {self._advice(stream, inbox)}")
        problem = absence or self._log.recent(stream.complaints, _COMPLAINT_LIFE)
        summary = problem or _summary(inbox, is_expected)
        return InputStatus(stream.name, summary, bool(problem), self._values(stream.topic, inbox))

    def _tf(self, target_frame: str, images: Inbox) -> InputStatus:
        topic = self._node.resolve_topic_name("/tf")
        absence = self._why_no_transform(target_frame, images) if self._is_due("tf", bool(target_frame)) else ""
        if self._is_news("tf", absence):
            offers = f"{self._offers(topic)} {self._offers(self._node.resolve_topic_name('/tf_static'))}"
            self._log.warning(f"Nothing can be placed in the target_frame {target_frame}, since {absence}. {offers}")
        problem = absence or self._log.recent(("target_frame",), _COMPLAINT_LIFE)
        summary = "no target_frame" if not target_frame else "ok" if self._is_due("tf", True) else "waiting"
        values = self._values(topic, self._inboxes.on(topic)) | {"target frame": target_frame}
        return InputStatus("tf", problem or summary, bool(problem), values)

    def _why_no_transform(self, target_frame: str, images: Inbox) -> str:
        if not images.latest:
            return "" if self._transforms.knows(target_frame) else f"TF has no frame {target_frame}"
        stamp, frame_id = header_of(images.latest.message)
        if not frame_name(frame_id):
            return "the images have no frame_id"
        try:
            self._transforms.lookup(target_frame, frame_id)
        except InputError as error:
            return str(error)
        try:
            self._transforms.lookup(target_frame, frame_id, max(from_time(stamp), 0))
        except InputError as error:
            if abs(from_time(stamp) - self._transforms.latest_stamp(target_frame, frame_id)) > _PATIENCE * SECOND:
                return str(error) if time.monotonic() - images.heard_at < _PATIENCE else ""
        return ""

    def _is_due(self, name: str, is_expected: bool) -> bool:
        """Whether an input has been expected for long enough to have come."""
        if not is_expected:
            self._expected_since.pop(name, None)
            return False
        return time.monotonic() - self._expected_since.setdefault(name, time.monotonic()) > _GRACE

    def _is_news(self, name: str, absence: str) -> bool:
        """Whether an input has just gone missing."""
        is_news = bool(absence) and name not in self._missing
        self._missing = self._missing | {name} if absence else self._missing - {name}
        return is_news

    def _is_remapped(self, name: str) -> bool:
        return self._node.resolve_topic_name(name) != self._node.resolve_topic_name(name, only_expand=True)

    def _advice(self, stream: _Input, inbox: Inbox | None) -> str:
        """Who publishes the topic, and the other topics that might be meant."""
        node = self._node
        kind = inbox and f"{inbox.kind.__module__.partition('.')[0]}/msg/{inbox.kind.__name__}"
        taken = {subscription.topic_name for subscription in node.subscriptions}
        others = [
            name
            for name, types in node.get_topic_names_and_types()
            if (kind in types or base_topic(name) == base_topic(stream.topic))
            and name not in taken
            and not name.startswith(f"{node.get_fully_qualified_name()}/")
            and node.count_publishers(name)
        ]
        advice = f" Topics to remap `{stream.name}` to: {', '.join(others)}." if others else ""
        return self._offers(stream.topic) + advice

    def _offers(self, topic: str) -> str:
        offers = [
            f"{p.node_namespace.rstrip('/')}/{p.node_name} ({p.topic_type}, {p.qos_profile.reliability.name.lower()})"
            for p in self._others_publishing(topic)
        ]
        return f"Publishers of {topic}: {', '.join(offers)}." if offers else f"Nothing publishes {topic}."

    def _others_publishing(self, topic: str) -> list[Any]:
        own = (self._node.get_namespace(), self._node.get_name())
        return [p for p in self._node.get_publishers_info_by_topic(topic) if (p.node_namespace, p.node_name) != own]

    def _values(self, topic: str, inbox: Inbox | None) -> dict[str, object]:
        age = time.monotonic() - inbox.heard_at if inbox and inbox.latest else math.nan
        return {
            "topic": topic,
            "publishers": len(self._others_publishing(topic)),
            "received messages": inbox.received if inbox else 0,
            "last message age (s)": f"{age:.2f}",
        }


def _summary(inbox: Inbox | None, is_expected: bool) -> str:
    return "ok" if inbox and inbox.latest else "waiting" if is_expected else "not used"


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]
