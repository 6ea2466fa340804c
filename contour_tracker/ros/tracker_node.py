"""The tracker node: images in, targets out. The tracking itself is in `tracking`."""

import traceback
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from contour_tracker.errors import InputError
from contour_tracker.ros.clicks import ClickInput
from contour_tracker.ros.configuration import Configuration
from contour_tracker.ros.detections import DetectionInput
from contour_tracker.ros.diagnostics import Diagnostics
from contour_tracker.ros.images import CameraFrame, ImageInput
from contour_tracker.ros.input_checks import InputChecks
from contour_tracker.ros.localising import Localising
from contour_tracker.ros.log import Log
from contour_tracker.ros.outputs import Outputs
from contour_tracker.ros.prompting import Prompting
from contour_tracker.ros.services import answer_impossible_transitions
from contour_tracker.ros.subscriptions import Inboxes
from contour_tracker.tracking.detections import DetectionIntake
from contour_tracker.tracking.load import LoadMonitor
from contour_tracker.tracking.settings import NodeParameters, Settings
from contour_tracker.tracking.snapshot import Snapshot
from contour_tracker.tracking.track_set import TrackSet
from contour_tracker.tracking.workers import Workers

_MATCH_PERIOD, _REPORT_PERIOD = 0.2, 1.0  # seconds
_SILENCE = 3.0  # seconds without an image, after which the node says why that may be


class TrackerNode(LifecycleNode):
    """Its parameters and services work in every state. It subscribes, and so tracks, only while active."""

    def __init__(self, **options: Any) -> None:
        super().__init__("contour_tracker", **options)
        self.log = log = Log(self)
        defaults = NodeParameters()
        wake = self.create_guard_condition(self._collect).trigger
        self._targets = targets = TrackSet(
            defaults.tracker, Settings().parameters(defaults.tracker), None, Workers(wake)
        )
        self._configuration = Configuration(self, log, targets, self._configure)
        self._inboxes = inboxes = Inboxes(self)
        self._outputs, self._diagnostics = Outputs(self, log), Diagnostics(self)
        self._localising = Localising(self, inboxes, log, self._outputs, targets.states)
        self._inputs = InputChecks(self, inboxes, log, self._localising.transforms)
        self._images = ImageInput(self, inboxes, log, self._diagnostics, targets, self._track)
        self._unanswered: CameraFrame | None = None
        self._intake = DetectionIntake(targets, defaults, log.info, log.warning)
        self._outputs.classes = self._intake.categories
        self._detector = DetectionInput(self, inboxes, log, self._intake)
        self._configuration.take_given()
        self._load = LoadMonitor(targets, log.info, log.warning)
        ClickInput(self, inboxes, log, targets, Prompting(self, log, targets))
        answer_impossible_transitions(self, log)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # runs on while simulated time stands still
        self._matching = self.create_timer(_MATCH_PERIOD, self._match, clock=steady)
        self._matching.cancel()
        self.create_timer(_REPORT_PERIOD, self._report, clock=steady)
        if self._configuration.settings.node.autostart:
            self.trigger_configure()
            self.trigger_activate()
        else:
            log.info("Waiting to be configured and activated")

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._rest("inactive")

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._matching.reset()
        self._match()
        self._diagnostics.enter("active")
        self.log.info(f"Tracking with {self._configuration.settings.node.tracker} on {self._images.topic}")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._rest("inactive")

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._configuration.start_over()
        return self._rest("unconfigured")

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._configuration.drop_targets()
        return self._rest("finalized")

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.log.error(f"A transition from {state.label} failed")
        return self._rest("unconfigured")

    def destroy_node(self) -> None:
        self._localising.close()
        self._configuration.close()  # which saves the targets
        self._targets.close()
        self.log.close()
        super().destroy_node()

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Refuses a misspelt name with the nearest one. rclpy's own refusal does not even name it."""
        try:
            Settings().with_values({p.name: p.value for p in parameter_list if not self.has_parameter(p.name)})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return super().set_parameters_atomically(parameter_list)

    def _track(self, frame: CameraFrame) -> None:
        pixels = frame.pixels()
        places = self._localising.places(frame, pixels.shape[:2])
        snapshot = self._targets.update(pixels, frame.stamp_ns, frame.time_ns, places)
        self._answer(frame, snapshot)

    def _answer(self, frame: CameraFrame, snapshot: Snapshot) -> None:
        """Publishes the targets on a frame, unless the first of them are still starting on it."""
        for problem in snapshot.problems:
            self.log.error(problem)
        self._unanswered = frame if self._targets.incomplete else None
        if self._unanswered:
            return
        snapshot = self._localising.locate(frame, snapshot, self._targets.history.dt)
        self._outputs.publish_objects(frame.header, snapshot)
        self._localising.place(frame, snapshot)
        self._outputs.publish_pixels(frame.header, snapshot)
        self._diagnostics.published(frame.stamp_ns)
        self._intake.advance()

    def _collect(self) -> None:
        self._targets.collect()
        if self._unanswered:
            self._answer(self._unanswered, self._targets.snapshot())
        self._images.resume()
        self._intake.advance()

    def _configure(self, parameters: NodeParameters) -> None:
        self._intake.configure(parameters)
        self._outputs.pose_target = parameters.pose_target
        self._localising.configure(parameters)
        self._images.listen(parameters.image_transport)

    def _rest(self, state: str) -> TransitionCallbackReturn:
        self._matching.cancel()
        self._inboxes.close()
        self._images.interrupt()
        self._unanswered = None
        self._localising.pause()
        self._intake.clear()
        self._targets.pause()
        self._diagnostics.enter(state)
        return TransitionCallbackReturn.SUCCESS

    def _match(self) -> None:
        self._images.match()
        self._detector.match()
        self._inboxes.open()

    def _report(self) -> None:
        tracker, targets = self._configuration.settings.node.tracker, self._targets
        parts = {"tracker": tracker, "segmenter": targets.segmenter, "recogniser": targets.setup.model.name}
        inputs = self._inputs.check(self._configuration.settings.node)
        load = self._load.check()
        warnings = [*load.warnings, *self._configuration.saving.warnings]
        self._diagnostics.report(parts | load.values, targets.states(), warnings, inputs)
        if self._diagnostics.silence > _SILENCE:
            self.log.warning(self._images.explain_silence(), "silence")


def main(stop_requested: Callable[[], bool]) -> None:
    node, executor = TrackerNode(), SingleThreadedExecutor()
    executor.add_node(node)
    while not stop_requested():
        try:
            executor.spin_once()  # the timers wake it often enough to notice a request to stop
        except Exception:  # whatever a message or a bug does to one callback, the targets outlive it
            node.log.warning(f"Carrying on after a fault:\n{traceback.format_exc()}", "fault")
    node.destroy_node()
    executor.shutdown()
