"""Finds the depth and the calibration that belong to an image topic, and reads them in step with its frames."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import FixedFrames, frame_name
from contour_tracker.io.bags.messages import CAMERA_INFO, IMAGE_TYPES, TRANSFORMS, deserialise
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.packets import header_of

T = TypeVar("T")

_DEPTH_ENCODING = re.compile(r"16uc1|32fc1|64fc1|mono16|.*compresseddepth")
_TRANSPORT = re.compile(r"/(compressed|compressedDepth|ffmpeg|foxglove)$")
_REALSENSE_SDK = re.compile(r"/device_\d+/sensor_\d+/\w+/image/data")


def depth_topics(bag: Bag) -> list[str]:
    """Those that are named and encoded as depth. An infrared or thermal image may well have the same encoding."""
    named = (topic for topic in sorted(bag.topics) if re.match("(?!.*(conf|disp)).*depth", topic.lower()))
    return [topic for topic in named if _DEPTH_ENCODING.match(_encoding(_first(bag, topic, IMAGE_TYPES)))]


def find_depth(bag: Bag, image_topic: str) -> str | None:
    """Depth in the image's own frame comes first, and then the nearest by name. `InputError` if none will do."""
    if image_topic in (topics := depth_topics(bag)):
        return image_topic
    if topics and _REALSENSE_SDK.fullmatch(image_topic):  # all its streams have one frame id
        raise InputError("the RealSense SDK does not align its depth: record aligned depth with the ROS driver")
    frame = _frame(bag, image_topic, IMAGE_TYPES)

    def rank(topic: str) -> tuple[bool, bool, int, bool]:
        is_aligned, is_raw = bool(re.search("align|regist", topic)), not _TRANSPORT.search(topic)
        return _frame(bag, topic, IMAGE_TYPES) == frame, is_aligned, _shared_names(topic, image_topic), is_raw

    ranks = {topic: rank(topic) for topic in topics}
    best = [topic for topic in topics if ranks[topic] == max(ranks.values())]
    if len(best) > 1 and not ranks[best[0]][0]:
        raise InputError(f"{' and '.join(best)} may each be the image's depth: choose one with --depth-topic")
    return best[0] if best else None


def find_info(bag: Bag, image_topic: str) -> str | None:
    """The CameraInfo topic beside the image's, as image_transport has it, or else the nearest in the same frame."""
    topics, frame = sorted(bag.topics_of(CAMERA_INFO)), _frame(bag, image_topic, IMAGE_TYPES)
    namespace = _TRANSPORT.sub("", image_topic).rpartition("/")[0]
    for beside in (f"{namespace}/camera_info", f"{namespace.removesuffix('/image')}/info/camera_info"):
        if beside in topics:
            return beside
    frames = {topic: _frame(bag, topic, (CAMERA_INFO,)) for topic in topics}
    fitting = [topic for topic in topics if frames[topic] == frame or (len(topics) == 1 and not frames[topic])]
    return max(fitting, key=lambda topic: _shared_names(topic, image_topic), default=None)


def infos(bag: Bag, topic: str) -> Iterator[Any]:
    """The CameraInfo messages, with the names of ROS 2: in ROS 1, the matrices have capitals."""
    for message in _messages(bag, topic, (CAMERA_INFO,)):
        yield SimpleNamespace(**{name.lower(): value for name, value in vars(message).items()})


def fixed_frames(bag: Bag) -> FixedFrames:
    frames = FixedFrames()
    for topic in bag.topics_of(TRANSFORMS):
        for message in _messages(bag, topic, (TRANSFORMS,)) if topic.endswith("tf_static") else ():
            for link in message.transforms:
                frames.add(link)
    return frames


class InStep(Generic[T]):
    """Reads a stream only as far as the times that it is asked about."""

    def __init__(self, items: Iterable[T], stamp_of: Callable[[T], int]) -> None:
        self._items = ((stamp_of(item), item) for item in items)
        self._now, self._next = next(self._items, None), next(self._items, None)
        self._asked: int | None = None

    def nearest(self, stamp_ns: int) -> T | None:
        """None if the stream is empty. Where time goes back, as in a looped recording, so must the stream's."""
        if self._asked is not None and stamp_ns < self._asked and self._is_far_ahead(stamp_ns):
            while self._now and self._next and self._next[0] >= self._now[0]:
                self._advance()
        self._asked = stamp_ns
        while self._now and self._next and abs(self._next[0] - stamp_ns) <= abs(self._now[0] - stamp_ns):
            self._advance()
        return self._now[1] if self._now else None

    def _is_far_ahead(self, stamp_ns: int) -> bool:
        """By more than two frames that were merely swapped would leave it."""
        return bool(self._now and self._next and self._now[0] - stamp_ns > 3 * (self._next[0] - self._now[0]))

    def _advance(self) -> None:
        self._now, self._next = self._next, next(self._items, None)


def _messages(bag: Bag, topic: str, message_types: tuple[str, ...]) -> Iterator[Any]:
    for record in bag.records(topic, message_types):
        with suppress(InputError):
            yield deserialise(record)


def _first(bag: Bag, topic: str, message_types: tuple[str, ...]) -> Any:
    return next(_messages(bag, topic, message_types), None)


def _frame(bag: Bag, topic: str, message_types: tuple[str, ...]) -> str:
    message = _first(bag, topic, message_types)
    return frame_name(header_of(message)[1]) if message else ""


def _encoding(message: Any) -> str:
    return (getattr(message, "encoding", "") or getattr(message, "format", "")).lower()


def _shared_names(first: str, second: str) -> int:
    return len(set(first.split("/")) & set(second.split("/")))
