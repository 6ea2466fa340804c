"""Runs the localiser in the node, where TF for an image's stamp often comes after the image."""

import time
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header

from contour_tracker.arrays import Shape, Vector
from contour_tracker.geometry.transform_tree import JUMP, NotYetError
from contour_tracker.ros.collisions import CollisionObjects
from contour_tracker.ros.images import CameraFrame
from contour_tracker.ros.log import Log
from contour_tracker.ros.outputs import Outputs
from contour_tracker.ros.sensors import LiveSensors
from contour_tracker.ros.subscriptions import Inboxes
from contour_tracker.spatial.localiser import Localiser
from contour_tracker.spatial.sensors import ImageHeader
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.snapshot import Snapshot

_PATIENCE, _RETRY = 1.0, 0.01  # seconds that a frame's poses wait for TF, and between tries


class _Waiting(NamedTuple):
    deadline: float
    frame: CameraFrame
    snapshot: Snapshot


class Localising:
    """A frame's outputs in `target_frame` wait for its transform, while tracking goes on.

    `ids` gives the ids of the targets that exist now.
    """

    def __init__(
        self, node: Node, inboxes: Inboxes, log: Log, outputs: Outputs, ids: Callable[[], Collection[str]]
    ) -> None:
        self._sensors, self._outputs = LiveSensors(node, inboxes), outputs
        self.transforms = self._sensors.transforms
        self._localiser = Localiser(self._sensors, lambda text, kind: log.warning(text[0].upper() + text[1:], kind))
        self._collisions = CollisionObjects(node, log, ids)
        self._waiting: deque[_Waiting] = deque()
        self._last_stamp_ns = 0
        self._timer = node.create_timer(_RETRY, self._flush, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._timer.cancel()

    def configure(self, parameters: NodeParameters) -> None:
        self._sensors.listen(parameters.depth_transport)
        self._localiser.configure(parameters)
        if self._localiser.target_frame:
            self.transforms.poll()

    def places(self, frame: CameraFrame, shape: Shape) -> dict[str, Vector]:
        """By id, the pixels of a new frame at which the still objects should appear."""
        if self._localiser.target_frame and 0 < frame.stamp_ns < self._last_stamp_ns - JUMP:
            self._flush()
            self._waiting.clear()  # the rest of their TF will never come
            self.transforms.rewind(frame.stamp_ns)
        self._last_stamp_ns = frame.stamp_ns
        self._sensors.expect(_header(frame))
        self._flush()  # so that the places are as fresh as in a replay
        return self._localiser.places(_header(frame), shape)

    def locate(self, frame: CameraFrame, snapshot: Snapshot, dt: float) -> Snapshot:
        """The snapshot with its targets' poses in the optical frame."""
        self._sensors.poll(_header(frame))
        return snapshot.in_space(self._localiser.locate(_header(frame), snapshot.image, snapshot.targets, dt))

    def place(self, frame: CameraFrame, snapshot: Snapshot) -> None:
        """Publishes a located snapshot's outputs in `target_frame`, now or when its transform has come."""
        self._waiting.append(_Waiting(time.monotonic() + _PATIENCE, frame, snapshot))
        self._flush()

    def pause(self) -> None:
        self._waiting.clear()
        self._timer.cancel()
        self._collisions.sweep()

    def close(self) -> None:
        self._collisions.close()

    def _flush(self) -> None:
        while self._waiting:
            deadline, frame, snapshot = waiting = self._waiting.popleft()
            assert snapshot.located
            wants_boxes = self._outputs.wants_boxes() or self._collisions.is_wanted
            try:
                placed = self._localiser.place(snapshot.located, wants_boxes, may_wait=time.monotonic() < deadline)
            except NotYetError:
                self._waiting.appendleft(waiting)
                self._timer.reset()
                return
            if placed:
                header = Header(stamp=frame.header.stamp, frame_id=placed.frame_id)
                snapshot = snapshot.in_space(snapshot.located, placed)
                self._outputs.publish_poses(header, snapshot, placed)
                self._collisions.publish(header, snapshot)
        self._timer.cancel()


def _header(frame: CameraFrame) -> ImageHeader:
    return ImageHeader(frame.header.frame_id, frame.stamp_ns, frame.time_ns)
