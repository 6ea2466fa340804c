"""Looks up TF, and never waits for it."""

from collections import Counter
from functools import cached_property

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from contour_tracker.arrays import Array
from contour_tracker.geometry.transform_tree import TransformTree
from contour_tracker.ros.subscriptions import BEST_EFFORT, LATCHED, Delivery, Inbox, Inboxes

_STATIC_QUEUE = 100  # as tf2's own listener
_QUEUE = 5000  # ten seconds at 500 Hz; tf2's listener needs less, as it has a thread of its own


class Transforms:
    """Listens only from its first use on, since /tf costs a Python node dearly.

    It takes all waiting messages at each look-up. While images keep the node busy, a plain subscription would get one
    message for each image.
    """

    def __init__(self, node: Node, inboxes: Inboxes) -> None:
        self._node, self._inboxes, self._tree = node, inboxes, TransformTree()
        self._own = f"{node.get_fully_qualified_name().lstrip('/')}/"
        self._sequences: dict[bytes, int] = {}
        self._losses: Counter[bytes | None] = Counter()  # by publisher

    def poll(self) -> None:
        for inbox in self._topics:
            inbox.poll()

    def lookup(self, target: str, source: str, stamp_ns: int = 0) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`. A stamp of zero is the latest."""
        self.poll()
        return self._tree.lookup(target, source, stamp_ns)

    def latest_stamp(self, target: str, source: str) -> int:
        """The latest at which all the links between two joined frames are known. Zero if they are all static."""
        slowest = self._tree.slowest(target, source)
        return slowest.latest.stamp_ns if slowest else 0

    def knows(self, frame: str) -> bool:
        self.poll()
        return self._tree.knows(frame)

    def rewind(self, stamp_ns: int) -> None:
        """Time has gone back to this stamp. What is still queued is taken first, or it would outlive the clearing."""
        self.poll()
        self._tree.rewind(stamp_ns)

    @cached_property
    def _topics(self) -> list[Inbox]:
        """No QoS hears both what was latched and a publisher that does not latch, so /tf_static is taken twice."""
        static, moving = map(self._node.resolve_topic_name, ("/tf_static", "/tf"))
        return [
            self._inboxes.add(TFMessage, static, self._on_static, BEST_EFFORT, _STATIC_QUEUE),
            self._inboxes.add(TFMessage, static, self._on_static, LATCHED, _STATIC_QUEUE),
            self._inboxes.add(TFMessage, moving, self._on_moving, queue=_QUEUE),
        ]

    def _on_static(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            self._add(delivery.message, is_static=True)

    def _on_moving(self, deliveries: list[Delivery]) -> None:
        """Where the middleware does not name the publishers, a full queue is the only sign that messages were lost."""
        self._losses[None] += len(deliveries) >= _QUEUE
        for message, _, sequence, publisher in deliveries:
            if publisher and sequence:
                self._losses[publisher] += sequence > self._sequences.get(publisher, sequence) + 1
                self._sequences[publisher] = sequence
            self._add(message, is_static=False, losses=self._losses[publisher if sequence else None])

    def _add(self, message: TFMessage, is_static: bool, losses: int = 0) -> None:
        for link in message.transforms:
            if not link.child_frame_id.startswith(self._own):  # the frames of removed targets would pile up
                self._tree.add(link, is_static, losses)
