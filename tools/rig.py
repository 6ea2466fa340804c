"""A camera of our own, connected to a running tracker node."""

import array
from collections.abc import Mapping, Sequence
from typing import Any

from contour_tracker.msg import TrackedObjectArray
from contour_tracker.srv import AddTarget, CorrectTarget, RemoveTarget
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, TransformStamped
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from contour_tracker.arrays import Array
from contour_tracker.geometry.box import Box
from contour_tracker.io.stamps import SECOND, to_time
from contour_tracker.ros.conversion import filled, image_message
from tools.harness import Harness

TICK = 33_333_333
FRAME_ID = "eye"


class Rig:
    def __init__(
        self,
        harness: Harness,
        parameters: Mapping[str, Any] | None = None,
        arguments: Sequence[str] = (),
        *,
        topic: str = "image",
        message_type: type = Image,
        qos: QoSProfile | int = 20,
        executable: str | list[str] = "tracker_node",
    ) -> None:
        """Returns once the node listens to the camera and we to the node."""
        self.harness, self.stamp_ns = harness, 100 * SECOND
        self._reports: list[Any] | None = None
        self.camera = harness.node.create_publisher(message_type, topic, qos)
        self.process = harness.start(executable, parameters, *arguments)
        self.answers = harness.listen(TrackedObjectArray, "contour_tracker/objects")
        harness.wait(lambda: harness.node.count_publishers(f"{harness.namespace}/contour_tracker/objects"), "the node")
        self.connect(self.camera)

    def topics(self, subscribed: bool = False) -> dict[str, str]:
        """The type of each topic that the node publishes, or is subscribed to, as far as we have heard yet.

        A node announces its name, and which endpoints are its own, apart from the endpoints and sometimes after them.
        """
        node, name = self.harness.node, ("contour_tracker", self.harness.namespace)
        self.harness.wait(lambda: name in node.get_node_names_and_namespaces(), "the node's name")
        ask = node.get_subscriber_names_and_types_by_node if subscribed else node.get_publisher_names_and_types_by_node
        return {topic: kind for topic, (kind,) in ask(*name)}

    def listen(self, message_type: type, topic: str) -> list[Any]:
        messages, node = self.harness.listen(message_type, topic), self.harness.node
        self.harness.wait(lambda: node.count_publishers(node.resolve_topic_name(topic)), f"a publisher of {topic}")
        self.harness.greet()
        return messages

    def connect(self, publisher: Any) -> Any:
        self.harness.wait(publisher.get_subscription_count, f"a subscriber to {publisher.topic_name}")
        self.harness.greet()
        return publisher

    def header(self, stamp_ns: int | None = None) -> Header:
        """The next frame's header: one tick after the last, unless a stamp is given."""
        self.stamp_ns = self.stamp_ns + TICK if stamp_ns is None else stamp_ns
        return filled(Header(frame_id=FRAME_ID), {"stamp": to_time(self.stamp_ns)})

    def show(self, image: Array, stamp_ns: int | None = None) -> TrackedObjectArray:
        return self.send(image_message(image, self.header(stamp_ns)))

    def send(self, message: Any) -> TrackedObjectArray:
        """Publishes a frame, and returns the node's answer to it."""
        self.answers.clear()
        self.camera.publish(message)
        self.harness.wait(lambda: self.answers and self.answers[-1].header == message.header, "an answer to a frame")
        return self.answers[-1]

    def add(self, box: Box | None = None, mask: Array | None = None, **fields: Any) -> AddTarget.Response:
        request = AddTarget.Request(**fields)
        if box:
            filled(request.box, dict(zip(("x_offset", "y_offset", "width", "height"), box, strict=True)))
        if mask is not None:
            request.mask = image_message(mask.astype("u1"), Header())
        return self.harness.call(AddTarget, "contour_tracker/add_target", request)

    def correct(self, name: str, include: Any = (), exclude: Any = (), **fields: Any) -> CorrectTarget.Response:
        on, off = ([Point(x=float(x), y=float(y)) for x, y in points] for points in (include, exclude))
        request = CorrectTarget.Request(id=name, include=on, exclude=off, **fields)
        return self.harness.call(CorrectTarget, "contour_tracker/correct_target", request)

    def remove(self, name: str = "") -> RemoveTarget.Response:
        return self.harness.call(RemoveTarget, "contour_tracker/remove_target", RemoveTarget.Request(id=name))

    def set(self, values: Mapping[str, Any]) -> Any:
        """Sets parameters all at once, and returns the result."""
        changes = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        request = SetParametersAtomically.Request(parameters=changes)
        return self.harness.call(SetParametersAtomically, "contour_tracker/set_parameters_atomically", request).result

    def place_camera(self, transform: Array, parent: str, static: bool = False) -> None:
        """Publishes the 4 x 4 transform from the camera's frame into another, with the last frame's stamp."""
        node, topic = self.harness.node, "/tf_static" if static else "/tf"
        publisher = next((p for p in node.publishers if p.topic_name == topic), None)
        if publisher is None:
            qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            publisher = self.connect(node.create_publisher(TFMessage, topic, qos))
        link = TransformStamped(header=self.header(self.stamp_ns), child_frame_id=FRAME_ID)
        link.header.frame_id = parent
        filled(link.transform.translation, dict(zip("xyz", transform[:3, 3].tolist(), strict=True)))
        quaternion = Rotation.from_matrix(transform[:3, :3]).as_quat().tolist()
        filled(link.transform.rotation, dict(zip("xyzw", quaternion, strict=True)))
        publisher.publish(TFMessage(transforms=[link]))

    def links_to(self, target: str, messages: Sequence[TFMessage]) -> list[TransformStamped]:
        """The transforms to a target's own frame, among messages from /tf."""
        child = f"{self.harness.namespace[1:]}/contour_tracker/{target}"
        return [link for message in messages for link in message.transforms if link.child_frame_id == child]

    def transition(self, which: str | int) -> bool:
        """Asks for a transition of the lifecycle by its number, or by a label such as `activate`."""
        request = filled(ChangeState.Request(), {"transition": {"label" if isinstance(which, str) else "id": which}})
        return self.harness.call(ChangeState, "contour_tracker/change_state", request).success

    def report(self) -> dict[str, str]:
        """The values of the node's next diagnostic report, and its `message`."""
        if self._reports is None:
            self._reports = self.listen(DiagnosticArray, "/diagnostics")
        reports, name = self._reports, self.harness.namespace[1:]
        self.harness.greet()  # any report that comes after its answer is a new one
        reports.clear()

        def ours() -> list[Any]:
            return [status for report in reports for status in report.status if status.name.startswith(name)]

        self.harness.wait(ours, "a diagnostic report")
        return {"message": ours()[0].message} | {item.key: item.value for item in ours()[0].values}

    def wait_for_log(self, text: str) -> str:
        """The first line of the node's log that has the text."""
        self.harness.wait(lambda: text in self.process.log, f"{text!r} in the log")
        return next(line for line in self.process.log.splitlines() if text in line)

    def as_message(self, plain: Any, message_type: type = Image) -> Any:
        """The next frame, from any object that has a message's fields."""
        return message_type(header=self.header(), **{**vars(plain), "data": array.array("B", plain.data)})
