"""Amendments to two kinds of service that rclpy gives a node."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import rclpy.task
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node

from contour_tracker.ros.log import Log


def answer_impossible_transitions(node: Node, log: Log) -> None:
    """Up to Jazzy, rclpy raises for a transition that the present state does not have, and so sends no answer."""
    (service,) = (service for service in node.services if service.srv_type is ChangeState)
    change = service.callback

    def answer(request: ChangeState.Request, response: ChangeState.Response) -> Any:
        try:
            return change(request, response)
        except Exception as error:  # its class is private to rclpy
            log.warning(f"Refused the transition {request.transition.label or request.transition.id}: {error}")
            response.success = False
            return response

    service.callback = answer


def prepare_for_parameters(node: Node, prepare: Callable[[Sequence[Any]], "Future[Any] | None"]) -> None:
    """Has each request to set parameters wait for the slow work that `prepare` begins for it on another thread.

    The executor goes on meanwhile, and the requests keep their order.
    """
    in_order = MutuallyExclusiveCallbackGroup()
    waiting: list[Any] = []
    ready = node.create_guard_condition(lambda: waiting.pop().set_result(None))

    def patiently(apply: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        async def answer(request: Any, response: Any) -> Any:
            if work := prepare(request.parameters):
                waiting.append(finished := rclpy.task.Future(executor=node.executor))
                work.add_done_callback(lambda _: ready.trigger())
                await finished
            return apply(request, response)

        return answer

    for service in node.services:
        if service.srv_type in (SetParameters, SetParametersAtomically):
            service.callback, service.callback_group = patiently(service.callback), in_order
            in_order.add_entity(service)
