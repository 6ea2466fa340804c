"""The ways for a user to start and stop targets while the node runs: two services, and clicks."""

import time
from concurrent.futures import Future

import rclpy.task
from geometry_msgs.msg import Point, PointStamped
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.conversion import requested_prompt
from contour_tracker.ros.log import Log
from contour_tracker.ros.subscriptions import BEST_EFFORT, Inboxes, each
from contour_tracker.ros.topics import base_topic, transport_topic
from contour_tracker.srv import AddTarget, RemoveTarget
from contour_tracker.targets import prompts
from contour_tracker.targets.live_set import LiveTargetSet

_CLICK_PATIENCE = 10.0  # seconds; after that a lone corner is taken to have been an accident


class Prompting:
    def __init__(self, node: Node, inboxes: Inboxes, log: Log, targets: LiveTargetSet) -> None:
        self._node, self._log, self._targets = node, log, targets
        self._corner: tuple[Point, float] | None = None
        in_order = MutuallyExclusiveCallbackGroup()  # requests wait for each other, and images wait for none
        node.create_service(AddTarget, "~/add_target", self._add, callback_group=in_order)
        node.create_service(RemoveTarget, "~/remove_target", self._remove, callback_group=in_order)
        inboxes.add(PointStamped, node.resolve_topic_name("~/click"), each(self._on_click), BEST_EFFORT)
        for image in (base_topic(node.resolve_topic_name("image")), node.resolve_topic_name("~/overlay")):
            for topic in (image, transport_topic(image, "compressed")):
                inboxes.add(Point, f"{topic}_mouse_left", each(self._on_corner), BEST_EFFORT)

    async def _add(self, request: AddTarget.Request, response: AddTarget.Response) -> AddTarget.Response:
        """Answers once the target has caught up. The executor goes on with the images meanwhile."""
        try:
            outcome = self._targets.request(requested_prompt(request), request.id, from_time(request.stamp))
        except InputError as error:
            outcome = Future()
            outcome.set_exception(error)
        reported = rclpy.task.Future(executor=self._node.executor)
        outcome.add_done_callback(lambda _: reported.set_result(self._report(outcome, "to add a target")))
        response.message = await reported
        if not outcome.exception():
            response.success, response.id = True, outcome.result()
        return response

    def _remove(self, request: RemoveTarget.Request, response: RemoveTarget.Response) -> RemoveTarget.Response:
        try:
            count = self._targets.remove(request.id)
            response.success, response.message = True, f"removed {count} target{'s' * (count != 1)}"
        except InputError as error:
            response.message = str(error)
        return response

    def _on_click(self, click: PointStamped) -> None:
        """On the frame with its stamp if there is one, since a viewer may give the time of the click instead."""
        stamp_ns, newest = from_time(click.header.stamp), self._targets.newest
        try:
            if not (newest and self._targets.history.since(stamp_ns)[0].stamp_ns == stamp_ns):
                stamp_ns = 0
        except InputError:
            stamp_ns = 0
        outcome = self._targets.request(prompts.Point(click.point.x, click.point.y), stamp_ns=stamp_ns)
        outcome.add_done_callback(lambda _: self._report(outcome, "the click"))

    def _on_corner(self, point: Point) -> None:
        if self._corner is None or time.monotonic() - self._corner[1] > _CLICK_PATIENCE:
            self._corner = (point, time.monotonic())
            self._log.info(f"First corner at {point.x:.0f},{point.y:.0f}: now click the opposite one")
            return
        (first, _), self._corner = self._corner, None
        width, height = abs(point.x - first.x), abs(point.y - first.y)
        try:
            outcome = self._targets.request(
                prompts.whole_box(min(first.x, point.x), min(first.y, point.y), width, height)
            )
            outcome.add_done_callback(lambda _: self._report(outcome, "the clicked box"))
        except InputError as error:
            self._log.warning(f"Refused the clicked box: {error}")

    def _report(self, outcome: "Future[str]", what: str) -> str:
        if error := outcome.exception():
            self._log.warning(f"Refused {what}: {error}")
            return str(error)
        name = outcome.result()
        text = f"{name} starts when its image comes" if self._targets.states()[name] is None else f"started {name}"
        self._log.info(text)
        return text
