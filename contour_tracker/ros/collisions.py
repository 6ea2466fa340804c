"""`~/collision_object`: the targets' boxes, for MoveIt's planning scene."""

from collections.abc import Callable, Collection
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Header

from contour_tracker.errors import InputError
from contour_tracker.ros.conversion import filled, message_type
from contour_tracker.ros.log import Log
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking import messages
from contour_tracker.tracking.snapshot import Snapshot

_TOPIC = "~/collision_object"
_QUEUE = 256  # each target has a message of its own, and no removal may be lost
_SWEEP_PERIOD, _TELLING_PERIOD = 0.2, 5.0  # seconds
_LAST_WORDS = Duration(seconds=1)


class CollisionObjects:
    """A planning scene keeps an object until it is told otherwise, so every object that was added is removed again.

    `ids` gives the ids of the targets that exist now. moveit_msgs is optional.
    """

    def __init__(self, node: Node, log: Log, ids: Callable[[], Collection[str]]) -> None:
        self._ids, self._added = ids, dict[str, Header]()
        self._publisher: Any = None
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        try:
            self._publisher = node.create_publisher(message_type("moveit_msgs/msg/CollisionObject"), _TOPIC, _QUEUE)
        except InputError as error:
            topic, warning = node.resolve_topic_name(_TOPIC), f"No {_TOPIC} is published, since {error}"

            def tell_subscribers() -> None:
                if node.count_subscribers(topic):
                    log.warning(warning, _TOPIC)

            node.create_timer(_TELLING_PERIOD, tell_subscribers, clock=steady)
        self._sweeping = node.create_timer(_SWEEP_PERIOD, self.sweep, clock=steady)  # a target may go with no image
        self._sweeping.cancel()

    @property
    def is_wanted(self) -> bool:
        return bool(self._publisher and self._publisher.get_subscription_count())

    def publish(self, header: Header, snapshot: Snapshot) -> None:
        """A lost target stays if it stood still where the camera no longer looks, since an arm could still hit it."""
        assert snapshot.located
        ids = self._ids() if header.frame_id and self.is_wanted else ()
        for target in snapshot.targets:
            if target.box_3d and target.id in ids:
                self._send(header, target.id, "ADD", messages.collision_shape(target.box_3d))
                self._added[target.id] = header
            elif target.estimate.state is State.LOST and target.id not in snapshot.located.out_of_view:
                self._remove(target.id)
        self._sweeping.reset()
        self.sweep()

    def sweep(self) -> None:
        """Removes the objects of the targets that are gone."""
        if not self._added:
            self._sweeping.cancel()
            return
        for name in self._added.keys() - self._ids():
            self._remove(name)

    def close(self) -> None:
        """Removes every object, and gives the messages the time to arrive before the process ends."""
        for name in list(self._added):
            self._remove(name)
        if self.is_wanted:
            self._publisher.wait_for_all_acked(_LAST_WORDS)

    def _remove(self, name: str) -> None:
        if header := self._added.pop(name, None):
            self._send(header, name, "REMOVE", {})

    def _send(self, header: Header, name: str, operation: str, shape: dict[str, Any]) -> None:
        kind = self._publisher.msg_type
        self._publisher.publish(filled(kind(header=header, id=name, operation=getattr(kind, operation)), shape))
