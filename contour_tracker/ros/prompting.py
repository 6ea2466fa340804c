"""The services that start, correct and stop targets."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import rclpy.task
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.conversion import requested_prompt
from contour_tracker.ros.log import Log
from contour_tracker.srv import AddTarget, CorrectTarget, RemoveTarget
from contour_tracker.tracking.prompts import Clicks
from contour_tracker.tracking.requests import Request
from contour_tracker.tracking.track_set import TrackSet


class Prompting:
    """A service answers once its target has caught up. The executor goes on with the images meanwhile."""

    def __init__(self, node: Node, log: Log, targets: TrackSet) -> None:
        self._node, self._log, self._targets = node, log, targets
        in_order = MutuallyExclusiveCallbackGroup()  # requests wait for each other, and images wait for none
        node.create_service(AddTarget, "~/add_target", self._add, callback_group=in_order)
        node.create_service(CorrectTarget, "~/correct_target", self._correct, callback_group=in_order)
        node.create_service(RemoveTarget, "~/remove_target", self._remove, callback_group=in_order)

    def submit(self, prompt: Request, what: str, then: Callable[[str], object] = lambda _: None) -> None:
        """Passes on a user's prompt, which `what` names. Its outcome is logged, and `then` gets the same text."""

        def report(outcome: "Future[str]") -> None:
            if error := outcome.exception():
                self._log.warning(f"Refused {what}: {error}")
                then(str(error))
                return
            name = outcome.result()
            if prompt.frame:
                text = f"{'corrected' if prompt.corrects else 'started'} {name}"
            else:
                text = f"{name} {'is corrected' if prompt.corrects else 'starts'} when its image comes"
            self._log.info(text)
            then(text)

        prompt.outcome.add_done_callback(report)
        self._targets.request(prompt)

    async def _add(self, request: AddTarget.Request, response: AddTarget.Response) -> Any:
        try:
            prompt = Request(requested_prompt(request), request.id, from_time(request.stamp))
        except InputError as error:
            self._log.warning(f"Refused to add a target: {error}")
            response.message = str(error)
            return response
        return await self._answer(prompt, "to add a target", response)

    async def _correct(self, request: CorrectTarget.Request, response: CorrectTarget.Response) -> Any:
        include, exclude = ([(point.x, point.y) for point in points] for points in (request.include, request.exclude))
        prompt = Request(Clicks(include, exclude), request.id, from_time(request.stamp), corrects=True)
        return await self._answer(prompt, "to correct a target", response)

    async def _answer(self, prompt: Request, what: str, response: Any) -> Any:
        reported = rclpy.task.Future(executor=self._node.executor)
        self.submit(prompt, what, reported.set_result)
        response.message = await reported
        if not prompt.outcome.exception():
            response.success, response.id = True, prompt.outcome.result()
        return response

    def _remove(self, request: RemoveTarget.Request, response: RemoveTarget.Response) -> RemoveTarget.Response:
        try:
            count = self._targets.remove(request.id)
            response.success, response.message = True, f"removed {count} target{'s' * (count != 1)}"
        except InputError as error:
            response.message = str(error)
        return response
