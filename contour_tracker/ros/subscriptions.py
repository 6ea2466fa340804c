"""A subscription that hears any camera, and never falls behind it."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef]

_QUEUE = 10  # deep enough to count the frames that come while one is tracked


class MatchedSubscription:
    """Copies its publishers' reliability and durability, and hands over all that is waiting at once, oldest first.

    Neither fixed choice is safe: a reliable reader hears nothing from a best-effort camera, and a best-effort reader
    loses most large images.
    """

    def __init__(self, node: Node, message_type: type, topic: str, callback: Callable[[list[Any]], None]) -> None:
        """`topic` is a resolved name."""
        self.topic = topic
        self._node, self._message_type, self._callback = node, message_type, callback
        self._subscription: Any = None
        self._subscribe(self._wanted() or (ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE))

    def match(self) -> None:
        """Subscribes afresh if the publishers have changed their QoS."""
        if (wanted := self._wanted()) and wanted != self._policies:
            self._subscribe(wanted)

    def poll(self) -> None:
        """Hands over what is waiting now, without waiting for the executor to get to it."""
        if messages := self._waiting():
            self._callback(messages)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _wanted(self) -> tuple[Any, Any] | None:
        offers = [publisher.qos_profile for publisher in self._node.get_publishers_info_by_topic(self.topic)]
        if not offers:
            return None
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        return (
            ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )

    def _subscribe(self, policies: tuple[Any, Any]) -> None:
        if self._subscription:
            self.close()
        self._policies = policies
        self._subscription = self._node.create_subscription(
            self._message_type,
            self.topic,
            lambda message: self._callback([message, *self._waiting()]),
            QoSProfile(depth=_QUEUE, reliability=policies[0], durability=policies[1]),
            # rclpy's default would warn that no messages will be received, just before `match` mends that.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _waiting(self) -> list[Any]:
        messages: list[Any] = []
        with self._subscription.handle:
            while len(messages) < _QUEUE and (
                taken := self._subscription.handle.take_message(self._message_type, False)
            ):
                messages.append(taken[0])
        return messages


def explain_silence(node: Node, topic: str) -> str:
    """Why no image may be coming, and what to try."""
    offers = [
        f"{p.node_namespace.rstrip('/')}/{p.node_name} ({p.topic_type}, {p.qos_profile.reliability.name.lower()}, "
        f"{p.qos_profile.durability.name.lower()})"
        for p in node.get_publishers_info_by_topic(topic)
    ]
    others = [
        name + (" (needs image_transport:=compressed)" if "sensor_msgs/msg/CompressedImage" in types else "")
        for name, types in node.get_topic_names_and_types()
        if {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"} & set(types)
        and name not in {subscription.topic_name for subscription in node.subscriptions}
        and not name.startswith(f"{node.get_fully_qualified_name()}/")
        and node.count_publishers(name)
    ]
    publishers = f"Its publishers: {', '.join(offers)}." if offers else "Nothing publishes it."
    advice = f"Image topics to remap `image` to: {', '.join(others)}." if others else "No other image topic is visible."
    return f"No image is coming on {topic}. {publishers} {advice}"
