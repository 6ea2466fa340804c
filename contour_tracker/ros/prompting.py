"""The ways to start and stop targets while the node runs: two services, and clicks in rqt_image_view."""

import time

from geometry_msgs.msg import Point
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.conversion import requested_prompt
from contour_tracker.ros.topics import base_topic, transport_topic
from contour_tracker.srv import AddTarget, RemoveTarget
from contour_tracker.targets.prompts import whole_box
from contour_tracker.targets.target_set import TargetSet

_CLICK_PATIENCE = 10.0  # seconds; after that a lone click is taken to have been an accident


class Prompting:
    def __init__(self, node: Node, targets: TargetSet) -> None:
        self._targets, self._logger = targets, node.get_logger()
        self._corner: tuple[Point, float] | None = None
        node.create_service(AddTarget, "~/add_target", self._add)
        node.create_service(RemoveTarget, "~/remove_target", self._remove)
        image = base_topic(node.resolve_topic_name("image"))
        for topic in (image, transport_topic(image, "compressed"), node.resolve_topic_name("~/overlay")):
            any_publisher = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
            node.create_subscription(Point, f"{topic}_mouse_left", self._click, any_publisher)

    def _add(self, request: AddTarget.Request, response: AddTarget.Response) -> AddTarget.Response:
        try:
            response.id = self._targets.add(requested_prompt(request), request.id, from_time(request.stamp))
        except InputError as error:
            response.message = str(error)
            self._logger.warning(f"Refused to add a target: {error}")
            return response
        waits = self._targets.states()[response.id] is None
        response.success = True
        response.message = f"{response.id} starts when its image comes" if waits else f"started {response.id}"
        self._logger.info(response.message)
        return response

    def _remove(self, request: RemoveTarget.Request, response: RemoveTarget.Response) -> RemoveTarget.Response:
        try:
            count = self._targets.remove(request.id)
            response.success, response.message = True, f"removed {count} target{'s' * (count != 1)}"
        except InputError as error:
            response.message = str(error)
        return response

    def _click(self, point: Point) -> None:
        if self._corner is None or time.monotonic() - self._corner[1] > _CLICK_PATIENCE:
            self._corner = (point, time.monotonic())
            self._logger.info(f"First corner at {point.x:.0f},{point.y:.0f}: now click the opposite one")
            return
        (first, _), self._corner = self._corner, None
        width, height = abs(point.x - first.x), abs(point.y - first.y)
        try:
            box = whole_box(min(first.x, point.x), min(first.y, point.y), width, height)
            self._logger.info(f"started {self._targets.add(box)}")
        except InputError as error:
            self._logger.warning(f"Refused the clicked box: {error}")
