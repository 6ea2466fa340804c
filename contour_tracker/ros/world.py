"""`target_frame`: poses and boxes in it, and the places in it where still objects are."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_tree import JUMP, NotYetError
from contour_tracker.geometry.transforms import frame_name, moved
from contour_tracker.ros.images import CameraFrame
from contour_tracker.ros.log import Log
from contour_tracker.ros.transforms import Transforms
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.checks import frame_doubt
from contour_tracker.spatial.scene import Boxes, Located, Placed
from contour_tracker.spatial.world import Whereabouts
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.snapshot import Snapshot

_PATIENCE, _RETRY = 1.0, 0.01  # seconds that a frame's poses wait for TF, and between tries

Publish = Callable[[Header, Snapshot, Placed], None]


class _Waiting(NamedTuple):
    deadline: float
    frame: CameraFrame
    clock: float
    snapshot: Snapshot
    located: Located


class World:
    """TF for an image's stamp often comes after the image. The frame's poses then wait for it, and tracking goes on."""

    def __init__(
        self,
        node: Node,
        log: Log,
        transforms: Transforms,
        publish: Publish,
        wants_boxes: Callable[[], bool],
    ) -> None:
        self._wants_boxes, self._boxes, self._doubted = wants_boxes, Boxes(has_fixed_frame=False), ""
        self._log, self._transforms, self._publish = log, transforms, publish
        self._frame, self._last_stamp_ns = "", 0
        self._waiting: deque[_Waiting] = deque()
        self._whereabouts: dict[str, Whereabouts] = {}
        self._timer = node.create_timer(_RETRY, self._flush, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._timer.cancel()

    def configure(self, target_frame: str) -> None:
        if frame_name(target_frame.strip()) != self._frame:
            self._frame, self._whereabouts = frame_name(target_frame.strip()), {}
            self._boxes = Boxes(has_fixed_frame=bool(self._frame))
        if self._frame:
            self._transforms.poll()

    def pause(self) -> None:
        self._waiting.clear()
        self._timer.cancel()

    def expected(self, frame: CameraFrame, camera: Callable[[], Camera | None]) -> dict[str, Vector]:
        """By id, the pixels of a frame at which the still objects should appear."""
        if self._frame and 0 < frame.stamp_ns < self._last_stamp_ns - JUMP:
            self._flush()
            self._waiting.clear()  # the rest of their TF will never come
            self._transforms.rewind(frame.stamp_ns)
        self._last_stamp_ns = frame.stamp_ns
        places = {name: place for name, known in self._whereabouts.items() if (place := known.place) is not None}
        if places and (model := camera()):
            for stamp_ns in (_tf_stamp(frame), 0):  # the latest is near enough to search by
                try:
                    inverse = np.linalg.inv(self._lookup(frame, stamp_ns))
                except InputError:
                    continue
                return {name: model.pixel(moved(place, inverse)) for name, place in places.items()}
        return {}

    def place(self, frame: CameraFrame, clock: float, snapshot: Snapshot, located: Located) -> None:
        """Has a frame's poses published, now or when their transform has come."""
        ids = [target.id for target in snapshot.targets] if self._frame else []
        self._whereabouts = {name: self._whereabouts.get(name) or Whereabouts() for name in ids}
        self._waiting.append(_Waiting(time.monotonic() + _PATIENCE, frame, clock, snapshot, located))
        self._flush()

    def _flush(self) -> None:
        while self._waiting:
            waiting = self._waiting[0]
            try:
                has_poses = bool(waiting.located.poses)
                transform = self._lookup(waiting.frame, _tf_stamp(waiting.frame)) if has_poses else np.eye(4)
            except InputError as error:
                if isinstance(error, NotYetError) and time.monotonic() < waiting.deadline:
                    self._timer.reset()
                    return
                self._waiting.popleft()
                self._log.warning(f"No pose in the target_frame {self._frame}: {error}", "target_frame")
            else:
                self._deliver(self._waiting.popleft(), transform)
        self._timer.cancel()

    def _deliver(self, waiting: _Waiting, transform: Array) -> None:
        _, frame, clock, snapshot, located = waiting
        estimates, wants_boxes = snapshot.estimates(), self._wants_boxes()
        for name, pose in located.poses.items():
            if name in self._whereabouts and estimates[name].state == State.TRACKING:
                self._whereabouts[name].add(clock, moved(pose.position, transform), pose)
        if (
            located.poses
            and (doubt := frame_doubt(frame.header.frame_id, self._frame, transform))
            and doubt != self._doubted
        ):
            self._doubted = doubt
            self._log.warning(f"Check the camera: {doubt}")
        if self._frame or wants_boxes:  # views are gathered for a subscriber who comes later, too
            self._boxes.add(estimates, clock, located, transform)
        header = Header(stamp=frame.header.stamp, frame_id=self._frame or frame.header.frame_id)
        self._publish(
            header, snapshot, Placed(located, header.frame_id, transform, self._boxes.newest() if wants_boxes else {})
        )

    def _lookup(self, frame: CameraFrame, stamp_ns: int) -> Array:
        source = frame_name(frame.header.frame_id)
        if self._frame in ("", source):
            return np.eye(4)
        if not source:
            raise InputError("the images have no frame_id: set it in the camera's driver")
        return self._transforms.lookup(self._frame, source, stamp_ns)


def _tf_stamp(frame: CameraFrame) -> int:
    """The latest transform serves where the stamps are of no use."""
    return max(frame.stamp_ns, 0) if frame.time_ns == frame.stamp_ns else 0
