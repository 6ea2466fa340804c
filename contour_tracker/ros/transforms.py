"""Looks up TF, and never waits for it."""

from functools import cached_property, partial

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from contour_tracker.arrays import Array
from contour_tracker.geometry.transform_tree import TransformTree
from contour_tracker.ros.subscriptions import LATCHED, RELIABLE, Inbox, Inboxes, each

_QUEUE = 100  # as tf2's own listener


class Transforms:
    """Listens only from its first use on, since /tf costs a Python node dearly.

    It takes all waiting messages at each look-up. While images keep the node busy, a plain subscription would get one
    message for each image.
    """

    def __init__(self, node: Node, inboxes: Inboxes) -> None:
        self._node, self._inboxes, self._tree = node, inboxes, TransformTree()
        self._own = f"{node.get_fully_qualified_name().lstrip('/')}/"

    def poll(self) -> None:
        for inbox in self._topics:
            inbox.poll()

    def lookup(self, target: str, source: str, stamp_ns: int = 0) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`. A stamp of zero is the latest."""
        self.poll()
        return self._tree.lookup(target, source, stamp_ns)

    def rewind(self, stamp_ns: int) -> None:
        """Time has gone back to this stamp. What is still queued is taken first, or it would outlive the clearing."""
        self.poll()
        self._tree.rewind(stamp_ns)

    @cached_property
    def _topics(self) -> list[Inbox]:
        name = self._node.resolve_topic_name
        return [
            self._inboxes.add(TFMessage, name("/tf_static"), each(partial(self._add, True)), LATCHED, _QUEUE),
            self._inboxes.add(TFMessage, name("/tf"), each(partial(self._add, False)), RELIABLE, _QUEUE),
        ]

    def _add(self, is_static: bool, message: TFMessage) -> None:
        for link in message.transforms:
            if not link.child_frame_id.startswith(self._own):  # the frames of removed targets would pile up
                self._tree.add(link, is_static)
