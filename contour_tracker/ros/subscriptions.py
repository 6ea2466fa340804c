"""Subscriptions that hear any publisher, never fall behind it, and exist only while the node is active."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef]

Policies = tuple[Any, Any]  # reliability and durability

RELIABLE: Policies = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
BEST_EFFORT: Policies = (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)
LATCHED: Policies = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)
QUEUE = 10  # deep enough to count the frames that come while one is tracked


class Delivery(NamedTuple):
    """A message, and when it came by the wall clock. Its number and its publisher are None if rclpy does not tell."""

    message: Any
    arrival_ns: int
    sequence: int | None
    publisher: bytes | None = None


Handler = Callable[[list[Delivery]], None]


def each(take: Callable[[Any], object]) -> Handler:
    """A handler that passes on the messages one by one."""

    def handler(deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            take(delivery.message)

    return handler


class Inbox:
    """Hands over all that is waiting on a topic at once, oldest first.

    Without `policies` it copies its publishers'. Neither fixed choice is safe for a camera: a reliable reader hears
    nothing from a best-effort one, and a best-effort reader loses most large images.

    Attributes:
        received: How many messages have come.
        latest: The last of them.
        heard_at: When it was taken, by `time.monotonic`.
    """

    def __init__(
        self, node: Node, kind: type, topic: str, handler: Handler, policies: Policies | None = None, queue: int = QUEUE
    ) -> None:
        """`topic` is a resolved name."""
        self.kind, self.topic, self.queue = kind, topic, queue
        self._node, self._handler, self._fixed = node, handler, policies
        self._subscription: Any = None
        self.received, self.heard_at = 0, -math.inf
        self.latest: Delivery | None = None

    def open(self) -> None:
        """Subscribes, or does so afresh if the publishers have changed their QoS."""
        wanted = self._fixed or _common(self._node.get_publishers_info_by_topic(self.topic))
        if self._subscription and wanted in (None, self._policies):
            return
        self.poll()
        self.close()
        self._policies: Policies = wanted or RELIABLE
        self._subscription = self._node.create_subscription(
            self.kind,
            self.topic,
            self._on_message if hasattr(Subscription, "CallbackType") else lambda m: self._on_message(m, {}),  # Humble
            QoSProfile(depth=self.queue, reliability=self._policies[0], durability=self._policies[1]),
            # rclpy's default would warn that no messages will be received, just before we mend that.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def close(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def poll(self) -> None:
        """Hands over what is waiting now, without waiting for the executor to get to it."""
        if deliveries := self._waiting():
            self._hand_over(deliveries)

    def _on_message(self, message: Any, info: Mapping[str, Any]) -> None:
        first, rest = _delivery(message, info), self._waiting()
        self._hand_over([first._replace(arrival_ns=min(d.arrival_ns for d in (first, *rest))), *rest])

    def _hand_over(self, deliveries: list[Delivery]) -> None:
        self.received, self.latest, self.heard_at = self.received + len(deliveries), deliveries[-1], time.monotonic()
        self._handler(deliveries)

    def _waiting(self) -> list[Delivery]:
        deliveries: list[Delivery] = []
        if self._subscription:
            with self._subscription.handle:
                while len(deliveries) < self.queue and (
                    taken := self._subscription.handle.take_message(self.kind, False)
                ):
                    deliveries.append(_delivery(*taken))
        return deliveries


class Inboxes:
    """All of a node's, to be opened and closed together."""

    def __init__(self, node: Node) -> None:
        self._node, self.is_active = node, False
        self._inboxes: list[Inbox] = []

    def add(
        self, kind: type, topic: str, handler: Handler, policies: Policies | None = None, queue: int = QUEUE
    ) -> Inbox:
        self._inboxes.append(inbox := Inbox(self._node, kind, topic, handler, policies, queue))
        if self.is_active:
            inbox.open()
        return inbox

    def on(self, topic: str) -> Inbox | None:
        """The one that listens to a resolved name."""
        return next((inbox for inbox in self._inboxes if inbox.topic == topic), None)

    def remove(self, inbox: Inbox) -> None:
        inbox.close()
        self._inboxes.remove(inbox)

    def open(self) -> None:
        """Call it again now and then, to follow the publishers' QoS."""
        self.is_active = True
        for inbox in self._inboxes:
            inbox.open()

    def close(self) -> None:
        self.is_active = False
        for inbox in self._inboxes:
            inbox.close()


def _delivery(message: Any, info: Mapping[str, Any]) -> Delivery:
    arrival_ns, gid = info.get("received_timestamp") or time.time_ns(), info.get("publisher_gid")
    return Delivery(message, arrival_ns, info.get("publication_sequence_number"), gid and bytes(gid["data"]))


def _common(publishers: Sequence[Any]) -> Policies | None:
    """The strongest policies that all these offer."""
    if not (offers := [publisher.qos_profile for publisher in publishers]):
        return None
    reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
    latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
    return (
        ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )
