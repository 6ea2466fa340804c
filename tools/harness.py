"""Runs our executables as separate processes and talks to them over DDS, for the demo, benchmark, soak and tests."""

import os
import random
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import rclpy
import yaml
from ament_index_python import get_package_prefix
from rcl_interfaces.srv import ListParameters
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions

from contour_tracker.ros.middleware import use_large_image_profile

PATIENCE = 60.0  # seconds; only a failure takes this long


class Process:
    """A running node, and its log."""

    def __init__(self, command: list[str], log: Path) -> None:
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT, stdin=subprocess.DEVNULL)

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def stop(self, number: int = signal.SIGINT) -> int:
        """Signals it, and returns its exit status."""
        self.popen.send_signal(number)
        try:
            return self.popen.wait(PATIENCE)
        finally:
            self.popen.kill()


class Harness(ExitStack):
    """A node of our own on localhost, in a domain and a namespace that nothing else is likely to use."""

    def __init__(self) -> None:
        super().__init__()
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(random.randrange(30, 100)))
        os.environ.pop("ROS_STATIC_PEERS", None)
        os.environ.pop("ROS_DISCOVERY_SERVER", None)
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        use_large_image_profile()
        self.namespace = f"/run_{random.getrandbits(32):08x}"
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        context = Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("harness", namespace=self.namespace, context=context)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)

    def start(
        self, executable: str | list[str], parameters: Mapping[str, Any] | None = None, *arguments: str
    ) -> Process:
        """Starts one of the package's executables, or a command that takes ROS arguments. It ends with the harness."""
        if isinstance(executable, str):
            executable = [str(Path(get_package_prefix("contour_tracker"), "lib", "contour_tracker", executable))]
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        command = [*executable, "--ros-args", "-r", f"__ns:={self.namespace}", *arguments]
        if parameters:
            document = {"/**": {"ros__parameters": dict(parameters)}}
            (folder / "parameters.yaml").write_text(yaml.safe_dump(document, allow_unicode=True), encoding="utf-8")
            command += ["--params-file", str(folder / "parameters.yaml")]
        process = Process(command, folder / "log")
        self.callback(process.stop)
        return process

    def wait(self, done: Callable[[], object], what: str, seconds: float = PATIENCE) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                logs = "".join(path.read_text(errors="replace") for path in self._folder.glob("*/log"))
                raise TimeoutError(f"gave up waiting for {what}\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def settle(self) -> None:
        """Gives messages that are on their way the time to arrive."""
        self.spin(0.3)

    def greet(self) -> None:
        """Returns once the tracker node knows of all our publishers, subscriptions and clients.

        DDS announces a participant's endpoints in order, so an answer to a new client vouches for the earlier ones.
        """
        client = self.node.create_client(ListParameters, "contour_tracker/list_parameters")
        self.wait(client.service_is_ready, "the tracker node")
        calls: list[Any] = []

        def answered() -> bool:  # the first answers may be sent before the node has found the client
            if not calls or time.monotonic() > calls[-1][0] + 0.5:
                calls.append((time.monotonic(), client.call_async(ListParameters.Request(prefixes=["none"]))))
            return any(future.done() for _, future in calls)

        self.wait(answered, "the tracker node's answer")
        self.node.destroy_client(client)

    def drain(self) -> None:
        """Handles messages until none has come for a moment."""
        while True:
            try:
                self._executor.wait_for_ready_callbacks(timeout_sec=0.3)[0]()
            except TimeoutException:
                return

    def listen(self, message_type: type, topic: str) -> list[Any]:
        """The list to which the topic's messages will be added."""
        messages: list[Any] = []
        self.node.create_subscription(message_type, topic, messages.append, 100)
        return messages

    def call(self, service_type: Any, name: str, request: Any) -> Any:
        client = next((c for c in self.node.clients if c.srv_name == name), None)
        if client is None:
            client = self.node.create_client(service_type, name)
            self.wait(client.service_is_ready, f"the service {name}")
            self.greet()
        future = client.call_async(request)
        self.wait(future.done, f"an answer from {name}")
        return future.result()
