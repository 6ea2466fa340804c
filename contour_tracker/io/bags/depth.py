"""Finds the depth and the calibration that belong to an image topic, and reads them in step with its frames."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import numpy as np

from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import frame_name
from contour_tracker.io.bags.images import ImageTopic
from contour_tracker.io.bags.messages import CAMERA_INFO, IMAGE_TYPES, deserialise
from contour_tracker.io.bags.reader import Bag, base_topic
from contour_tracker.io.packets import header_of

T = TypeVar("T")

_DEPTH_ENCODING = re.compile(r"16uc1|32fc1|64fc1|.*compresseddepth")
_OTHER_KINDS = re.compile(r"conf|disp|infra|therm|amplitude|intensity|label|mask|segm|(?<![a-z])(ir|nir|lwir)(?![a-z])")
_TRIED = 5  # messages of a topic, in case the first are damaged
_REALSENSE_SDK = re.compile(r"/device_\d+/sensor_\d+/\w+/image/data")


def depth_topics(bag: Bag) -> list[str]:
    """Those that decode to one channel of 16 bits or floats, and are known to be depth.

    An infrared or thermal image decodes so too. So a topic must also be named as depth, or else have depth's own
    encoding and the frame of another image, as aligned depth has.
    """
    deep = _deep_topics(bag)
    frames = {_frame(bag, topic, IMAGE_TYPES) for topic in bag.topics if topic not in deep} if deep else set()
    return [
        topic
        for topic, encoding in deep.items()
        if _is_named_depth(topic)
        or "compresseddepth" in encoding
        or (_DEPTH_ENCODING.match(encoding) and _frame(bag, topic, IMAGE_TYPES) in frames)
    ]


def find_pictures(bag: Bag, besides: str | None = None) -> str | None:
    """The one image topic that is not depth in any of its transports, without its suffix. None if there are several."""
    depths = {base_topic(topic) for topic in depth_topics(bag)}
    pictures = {base_topic(topic) for topic in bag.topics if topic != besides} - depths
    return pictures.pop() if len(pictures) == 1 else None


def find_depth(bag: Bag, image_topic: str) -> str | None:
    """Depth in the image's own frame comes first, and then the nearest by name.

    None if nothing in the bag may be depth. Raises `InputError` if something may, but will not do.
    """
    topics, frame = depth_topics(bag), _frame(bag, image_topic, IMAGE_TYPES)
    if image_topic in topics and _is_named_depth(image_topic):
        return image_topic
    topics = [t for t in topics if t != image_topic and (_is_named_depth(t) or _frame(bag, t, IMAGE_TYPES) == frame)]
    if not topics:
        _explain_no_depth(bag, image_topic)
    if topics and _REALSENSE_SDK.fullmatch(image_topic):  # all its streams have one frame id
        raise InputError("the RealSense SDK does not align its depth: record aligned depth with the ROS driver")

    def rank(topic: str) -> tuple[bool, bool, bool, int, bool]:
        is_aligned, is_raw = bool(re.search("align|regist", topic)), topic == base_topic(topic)
        is_here = _frame(bag, topic, IMAGE_TYPES) == frame
        return is_here, _is_named_depth(topic), is_aligned, _shared_names(topic, image_topic), is_raw

    ranks = {topic: rank(topic) for topic in topics}
    best = [topic for topic in topics if ranks[topic] == max(ranks.values())]
    if len(best) > 1 and not all(ranks[best[0]][:2]):
        raise InputError(f"{' and '.join(best)} may each be the image's depth: choose one with --depth-topic")
    return best[0] if best else None


def find_info(bag: Bag, image_topic: str) -> str | None:
    """The CameraInfo topic beside the image's, as image_transport has it, or else the nearest in the same frame."""
    topics, frame = sorted(bag.topics_of(CAMERA_INFO)), _frame(bag, image_topic, IMAGE_TYPES)
    namespace = base_topic(image_topic).rpartition("/")[0]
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


def _is_named_depth(topic: str) -> bool:
    return "depth" in topic.lower() and not _OTHER_KINDS.search(topic.lower())


def _deep_topics(bag: Bag) -> dict[str, str]:
    """The encoding of each topic that could be depth."""
    topics = [topic for topic in sorted(bag.topics) if not _OTHER_KINDS.search(topic.lower())]
    encodings = {topic: _encoding(_first(bag, topic, IMAGE_TYPES)) for topic in topics}
    likely = [t for t in topics if _is_named_depth(t) or re.search(r"16|[36][24]f|depth", encodings[t])]
    return {topic: encodings[topic] for topic in likely if not _objection(bag, topic)}


def _objection(bag: Bag, topic: str) -> str:
    """Why a topic's images are not depth, or else an empty string."""
    objection = "it has no image that can be read"
    with suppress(InputError):
        for frame in itertools.islice(ImageTopic(bag, topic, quiet=True), _TRIED):
            try:
                pixels = frame.pixels()
            except InputError as error:
                objection = str(error)
                continue
            is_depth = pixels.ndim == 2 and (pixels.dtype == np.uint16 or pixels.dtype.kind == "f")
            return (
                ""
                if is_depth
                else "it holds a picture, and not distances: record it as 16UC1, 32FC1 or compressedDepth"
            )
    return objection


def _explain_no_depth(bag: Bag, image_topic: str) -> None:
    """Raises `InputError` if there is a topic that the user may have meant as the image's depth."""
    if deep := [topic for topic in _deep_topics(bag) if topic != image_topic]:
        raise InputError(f"nothing shows that {' or '.join(deep)} is depth: if it is, name it with --depth-topic")
    for topic in sorted(bag.topics):
        own_names = "/".join(set(topic.split("/")) - set(image_topic.split("/")))  # both may be in /depth_camera
        if _is_named_depth(own_names) and (objection := _objection(bag, topic)):
            raise InputError(f"{topic} cannot be used, since {objection}")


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
