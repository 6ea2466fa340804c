"""Looks up TF, and never waits for it."""

from functools import cached_property
from typing import Any

from rclpy.node import Node
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import FixedFrames, from_transform
from contour_tracker.ros.subscriptions import LATCHED, RELIABLE, Inbox, Inboxes, each

try:
    import tf2_ros
except ImportError:  # no wheel has it
    tf2_ros = None

_QUEUE = 100  # as tf2's own listener


class Transforms:
    """Listens only from its first use on, since /tf costs a Python node dearly. Without tf2_ros it knows /tf_static.

    It fills tf2's buffer itself. While images keep the node busy, tf2's listener would get one message for each.
    """

    def __init__(self, node: Node, inboxes: Inboxes) -> None:
        self._node, self._inboxes = node, inboxes
        self._buffer: Any = tf2_ros.Buffer() if tf2_ros else None
        self._fixed = FixedFrames()

    def poll(self) -> None:
        for inbox in self._topics:
            inbox.poll()

    def lookup(self, target: str, source: str, stamp_ns: int = 0) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`. A stamp of zero is the latest."""
        self.poll()
        if self._buffer is None:
            try:
                return self._fixed.lookup(target, source)
            except InputError as error:
                raise InputError(f"{error}, and reading /tf needs tf2_ros") from None
        try:
            return from_transform(
                self._buffer.lookup_transform_core(target, source, Time(nanoseconds=stamp_ns)).transform
            )
        except tf2_ros.TransformException as error:
            raise InputError(f"TF says: {str(error).strip(' .')}") from None

    def rewind(self) -> None:
        """Forgets all but the static transforms, for when time has gone back."""
        if self._buffer is not None:
            self._buffer.clear()

    @cached_property
    def _topics(self) -> list[Inbox]:
        name = self._node.resolve_topic_name
        topics = [self._inboxes.add(TFMessage, name("/tf_static"), each(self._add_static), LATCHED, _QUEUE)]
        if self._buffer is not None:
            topics.append(self._inboxes.add(TFMessage, name("/tf"), each(self._add), RELIABLE, _QUEUE))
        return topics

    def _add_static(self, message: TFMessage) -> None:
        for link in message.transforms:
            if self._buffer is None:
                self._fixed.add(link)
            else:
                self._buffer.set_transform_static(link, "/tf_static")

    def _add(self, message: TFMessage) -> None:
        for link in message.transforms:
            self._buffer.set_transform(link, "/tf")
