"""The camera's topic, in any transport, as frames with a time that can be trusted."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rclpy.node import Node
from std_msgs.msg import Header

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.packets import PacketDecoder, header_of, is_packet
from contour_tracker.io.stamps import FrameClock, from_time
from contour_tracker.ros.conversion import IMAGE_TYPES, decode, image_type, message_type
from contour_tracker.ros.diagnostics import Diagnostics
from contour_tracker.ros.log import Log
from contour_tracker.ros.subscriptions import QUEUE, Delivery, Inbox, Inboxes
from contour_tracker.ros.topics import transport_topic
from contour_tracker.tracking.track_set import TrackSet

_VIDEO_QUEUE = 100  # a packet that is dropped costs every frame until the next key frame
_KEY_FRAME_PATIENCE = 100  # packets


class CameraFrame(NamedTuple):
    """`time_ns` is the stamp, unless the stamps are of no use. `pixels` decodes the image, or raises `InputError`."""

    header: Header
    stamp_ns: int
    time_ns: int
    pixels: Callable[[], Array]


class ImageInput:
    """Passes the newest frame that can be used to `track`, which raises `InputError` for one that cannot.

    While the targets are not ready for a frame, the newest waits for `resume`.
    """

    def __init__(
        self,
        node: Node,
        inboxes: Inboxes,
        log: Log,
        diagnostics: Diagnostics,
        targets: TrackSet,
        track: Callable[[CameraFrame], None],
    ) -> None:
        self._node, self._inboxes, self._log, self._diagnostics, self._track = node, inboxes, log, diagnostics, track
        self._targets = targets
        self._waiting: list[CameraFrame] = []
        self._clock = FrameClock(log.warning)
        self._inbox: Inbox | None = None
        self._decoder, self._sequence, self._fruitless = PacketDecoder(), 0, 0

    @property
    def topic(self) -> str:
        assert self._inbox
        return self._inbox.topic

    def listen(self, transport: str) -> None:
        topic = transport_topic(self._node.resolve_topic_name("image"), transport)
        if not self._inbox or topic != self._inbox.topic:
            self._subscribe(image_type(topic), topic)

    def match(self) -> None:
        """Takes on the publishers' type. Cameras send video on topics of any name."""
        offered = {publisher.topic_type for publisher in self._node.get_publishers_info_by_topic(self.topic)}
        try:
            kinds = [message_type(name) for name in IMAGE_TYPES.values() if name in offered]
        except InputError as error:
            self._log.warning(f"Cannot listen to {self.topic}: {error}", "type")
            return
        if kinds and self._inbox and self._inbox.kind not in kinds:
            self._subscribe(kinds[0], self.topic)

    def interrupt(self) -> None:
        """Says that messages will be missed."""
        self._decoder.interrupt()
        self._waiting = []

    def resume(self) -> None:
        if self._targets.incomplete:
            return
        frames, self._waiting = self._waiting, []
        for frame in reversed(frames):
            try:
                self._track(frame)
            except InputError as error:
                self._reject(error)
            else:
                return

    def explain_silence(self) -> str:
        """Why no image may be coming, and what to try."""
        node = self._node
        offers = [
            f"{p.node_namespace.rstrip('/')}/{p.node_name} ({p.topic_type}, {p.qos_profile.reliability.name.lower()}, "
            f"{p.qos_profile.durability.name.lower()})"
            for p in node.get_publishers_info_by_topic(self.topic)
        ]
        others = [
            name + (" (needs image_transport:=compressed)" if name.endswith("/compressed") else "")
            for name, types in node.get_topic_names_and_types()
            if set(IMAGE_TYPES.values()) & set(types)
            and name not in {subscription.topic_name for subscription in node.subscriptions}
            and not name.startswith(f"{node.get_fully_qualified_name()}/")
            and node.count_publishers(name)
        ]
        publishers = f"Its publishers: {', '.join(offers)}." if offers else "Nothing publishes it."
        advice = (
            f"Image topics to remap `image` to: {', '.join(others)}." if others else "No other image topic is visible."
        )
        return f"No image is coming on {self.topic}. {publishers} {advice}"

    def _subscribe(self, kind: type, topic: str) -> None:
        if self._inbox:
            self._inboxes.remove(self._inbox)
        queue = _VIDEO_QUEUE if is_packet(kind()) else QUEUE
        self._inbox, self._decoder = self._inboxes.add(kind, topic, self._on_messages, queue=queue), PacketDecoder()

    def _on_messages(self, deliveries: list[Delivery]) -> None:
        self._diagnostics.received(len(deliveries), skipped=len(deliveries) - 1 + bool(self._waiting))
        frames = [frame for delivery in deliveries for frame in self._frames_in(delivery)]
        for frame in frames:
            self._targets.history.note_stamp(frame.stamp_ns)
        self._waiting = frames or self._waiting
        self.resume()

    def _frames_in(self, delivery: Delivery) -> list[CameraFrame]:
        message = delivery.message
        stamp, frame_id = header_of(message)
        header = Header(stamp=stamp, frame_id=frame_id)
        if not is_packet(message):
            return [self._frame(header, delivery.arrival_ns, partial(decode, message))]
        before, self._sequence = self._sequence, delivery.sequence or 0
        if before and self._sequence > before + 1:
            self._decoder.interrupt()
        try:
            pictures = self._decoder.decode(message, header)
        except InputError as error:
            self._reject(error)
            return []
        self._fruitless = 0 if pictures else self._fruitless + 1
        if self._fruitless >= _KEY_FRAME_PATIENCE:
            self._log.warning(f"No key frame has come on {self.topic}: have the encoder send more of them", "key frame")
        return [self._frame(picture.tag, delivery.arrival_ns, picture.pixels) for picture in pictures]

    def _frame(self, header: Header, arrival_ns: int, pixels: Callable[[], Array]) -> CameraFrame:
        stamp_ns = from_time(header.stamp)
        return CameraFrame(header, stamp_ns, self._clock.time(stamp_ns, arrival_ns), pixels)

    def _reject(self, error: InputError) -> None:
        self._diagnostics.rejected(str(error))
        self._log.warning(f"Skipped a frame: {error}", "image")
