"""The node's saved targets: `targets_folder`, `autosave`, `~/save_targets` and `~/load_targets`."""

from collections.abc import Callable
from typing import Any

import rclpy.task
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from contour_tracker.ros.log import Log
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.saved.keeper import Keeper
from contour_tracker.tracking.saved.saver import Outcome, Saver, Then
from contour_tracker.tracking.track_set import TrackSet

_CHECK_PERIOD = 0.1  # seconds between looks for something to save
_NO_FOLDER = "there is no folder of saved targets: set the parameter targets_folder"


class Saving:
    """A service answers once the disk has done its work. The executor goes on with the images meanwhile."""

    def __init__(self, node: Node, log: Log, targets: TrackSet) -> None:
        self._node, self._log = node, log
        self._keeper = Keeper(targets)  # outlasts a change of folder
        self._saver: Saver | None = None
        self._earlier: list[Saver] = []  # of other folders, while they finish
        self._wake = node.create_guard_condition(self._advance).trigger
        self._timer = node.create_timer(_CHECK_PERIOD, self._advance, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._timer.cancel()
        in_order = MutuallyExclusiveCallbackGroup()
        node.create_service(Trigger, "~/save_targets", self._save, callback_group=in_order)
        node.create_service(Trigger, "~/load_targets", self._load, callback_group=in_order)

    @property
    def initial_prompts(self) -> dict[str, tuple[str, ...]]:
        """By id, the initial prompts that a target stands for. What is put in here is saved with it."""
        return self._keeper.initial_prompts

    @property
    def warnings(self) -> list[str]:
        """For the diagnostics."""
        failures = sorted(self._saver.failures) if self._saver else []
        return [f"cannot save {', '.join(failures)}"] * bool(failures)

    def configure(self, folder: TargetFolder | None, autosave: bool, wait: bool) -> None:
        """Loads the targets of a folder that is new. With `wait`, they have their ids when it returns."""
        if self._saver and (folder is None or folder.path != self._saver.folder.path):
            self._let_go()
        if folder and not self._saver:
            self._saver = Saver(self._keeper, folder, self._wake, self._report_problems)
            self._saver.autosave = autosave
            self._saver.load(False, self._report)
            if wait:
                self._saver.finish()
        if self._saver:
            self._saver.autosave = autosave
        (self._timer.reset if self._saver and autosave else self._timer.cancel)()

    def close(self) -> None:
        """Finishes saving and lets go of the folder, so that targets can be dropped without counting as removed."""
        self._let_go()
        while self._earlier:
            self._earlier.pop().finish()
        self._keeper = Keeper(self._keeper.targets)

    def _let_go(self) -> None:
        self._timer.cancel()
        if self._saver:
            self._saver.close()
            self._earlier.append(self._saver)
        self._saver = None

    def _advance(self) -> None:
        for saver in self._earlier:
            saver.collect()
        self._earlier = [saver for saver in self._earlier if saver.is_busy]
        if self._saver:
            self._saver.collect()
            self._saver.advance()

    async def _save(self, request: Trigger.Request, response: Trigger.Response) -> Any:
        return await self._answer(Saver.save, response)

    async def _load(self, request: Trigger.Request, response: Trigger.Response) -> Any:
        return await self._answer(lambda saver, then: saver.load(True, then), response)

    async def _answer(self, begin: Callable[[Saver, Then], None], response: Trigger.Response) -> Any:
        if not self._saver:
            response.message = _NO_FOLDER
            return response
        finished = rclpy.task.Future(executor=self._node.executor)
        begin(self._saver, finished.set_result)
        self._report(outcome := await finished)
        response.success, response.message = not outcome.problems, "; ".join([outcome.done, *outcome.problems])
        return response

    def _report(self, outcome: Outcome) -> None:
        self._report_problems(outcome)
        self._log.info(outcome.done)

    def _report_problems(self, outcome: Outcome) -> None:
        for problem in outcome.problems:
            self._log.error(problem)
