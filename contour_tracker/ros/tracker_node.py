"""The tracker node: images in, targets out. The tracking itself is in `targets`."""

import math
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import from_time
from contour_tracker.ros import parameters
from contour_tracker.ros.conversion import decode, image_type
from contour_tracker.ros.depth import DepthInputs
from contour_tracker.ros.diagnostics import Diagnostics
from contour_tracker.ros.outputs import Outputs
from contour_tracker.ros.prompting import Prompting
from contour_tracker.ros.subscriptions import MatchedSubscription, explain_silence
from contour_tracker.ros.topics import transport_topic
from contour_tracker.targets.prompts import parse_box
from contour_tracker.targets.settings import Settings, all_specs, initial_prompts
from contour_tracker.targets.target_set import TargetSet

_MATCH_PERIOD, _REPORT_PERIOD = 0.2, 1.0  # seconds
_SILENCE = 3.0  # seconds without an image, after which the node says why that may be
_WARNING_PERIOD = 10.0  # seconds between warnings of one kind


class TrackerNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("contour_tracker", **options)
        self._settings = Settings()
        self._warned: dict[str, float] = {}
        self._initial_ids: dict[str, list[str]] = {"initial_box": [], "initial_mask": []}
        defaults = self._settings.node
        self._targets = TargetSet(defaults.tracker, self._settings.parameters(defaults.tracker))
        self._outputs = Outputs(self)
        self._diagnostics = Diagnostics(self)
        self._depth = DepthInputs(self, self.warn, defaults)
        self._images: MatchedSubscription | None = None
        self._take_parameters()
        self._prompting = Prompting(self, self._targets)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # runs on while simulated time stands still
        self.create_timer(_MATCH_PERIOD, self._match, clock=steady)
        self.create_timer(_REPORT_PERIOD, self._report, clock=steady)
        self.get_logger().info(f"Tracking with {self._settings.node.tracker} on {self._image_topic()}")

    def warn(self, kind: str, text: str) -> None:
        """Logs a warning, unless one of its kind was logged lately."""
        if time.monotonic() - self._warned.get(kind, -math.inf) >= _WARNING_PERIOD:
            self._warned[kind] = time.monotonic()
            self.get_logger().warning(text)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Refuses a misspelt name with the nearest one. rclpy's own refusal does not even name it."""
        try:
            self._settings.with_values({p.name: p.value for p in parameter_list if not self.has_parameter(p.name)})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return super().set_parameters_atomically(parameter_list)

    def _on_images(self, messages: list[Any]) -> None:
        self._diagnostics.received(len(messages))
        for message in reversed(messages):  # the newest that can be used
            stamp_ns = from_time(message.header.stamp)
            try:
                snapshot = self._targets.update(decode(message), stamp_ns)
            except InputError as error:
                self._diagnostics.rejected(str(error))
                self.warn("image", f"Skipped a frame: {error}")
                continue
            for problem in snapshot.problems:
                self.get_logger().error(problem)
            camera, poses = self._depth.locate(snapshot, stamp_ns, self._targets.history.dt)
            self._outputs.publish(message.header, snapshot, camera, poses)
            self._diagnostics.published(stamp_ns)
            return

    def _take_parameters(self) -> None:
        """Applies the values given at start one by one, so that a bad one costs no other."""
        given = parameters.declare(self, all_specs())
        parameters.on_change(self, self._apply)
        for name, value in given.items():
            try:
                self._settings.with_values({name: value})
                if value is None:  # an empty list
                    continue
                result = self.set_parameters_atomically([Parameter(name, value=value)])
                if not result.successful:
                    raise InputError(result.reason)
            except InputError as error:
                self.get_logger().error(f"Ignored the parameter {name}: {error}")
        self._apply({})
        self._subscribe()

    def _apply(self, values: dict[str, Any]) -> None:
        """Makes a change of parameters, whole or not at all."""
        before, settings = self._settings.node, self._settings.with_values(values)
        node = settings.node
        prompts = {}
        if "initial_mask" in values and node.initial_mask:
            prompts["initial_mask"] = initial_prompts([], Path(node.initial_mask).expanduser())
        if "initial_box" in values and node.initial_box:
            prompts["initial_box"] = initial_prompts([parse_box(node.initial_box)], None)
        with self._targets.all_or_nothing():
            ids = {name: self._targets.substitute(self._initial_ids[name], new) for name, new in prompts.items()}

        self._settings, self._initial_ids = settings, self._initial_ids | ids
        for name, started in ids.items():
            self.get_logger().info(f"Starting {', '.join(started)} from {name}")
        self._targets.configure(node.tracker, settings.parameters(node.tracker))
        self._targets.history.seconds, self._targets.history.megabytes = node.history_seconds, node.history_megabytes
        self._depth.configure(node)
        if self._images and node.image_transport != before.image_transport:
            self._subscribe()

    def _image_topic(self) -> str:
        return transport_topic(self.resolve_topic_name("image"), self._settings.node.image_transport)

    def _subscribe(self) -> None:
        if self._images:
            self._images.close()
        topic = self._image_topic()
        self._images = MatchedSubscription(self, image_type(topic), topic, self._on_images)

    def _match(self) -> None:
        if self._images:
            self._images.match()
        self._depth.match()

    def _report(self) -> None:
        self._diagnostics.report(self._settings.node.tracker, self._targets.states())
        if self._diagnostics.silence > _SILENCE:
            self.warn("silence", explain_silence(self, self._image_topic()))


def main(stop_requested: Callable[[], bool]) -> None:
    node, executor = TrackerNode(), SingleThreadedExecutor()
    executor.add_node(node)
    while not stop_requested():
        try:
            executor.spin_once()  # the timers wake it often enough to notice a request to stop
        except Exception:  # whatever a message or a bug does to one callback, the targets outlive it
            node.warn("fault", f"Carrying on after a fault:\n{traceback.format_exc()}")
    executor.shutdown()
    node.destroy_node()
