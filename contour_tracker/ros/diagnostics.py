"""The node's health, on /diagnostics."""

import math
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from contour_tracker.trackers.estimate import State

_STALE = 2.0  # seconds without a frame


class Diagnostics:
    """Counts frames. Rates and times cover the span since the last report; counts cover the node's whole life."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._last_frame = self._began = self._listening_since = time.monotonic()
        self.state = "unconfigured"
        self._received = self._skipped = self._rejected = 0
        self._reset()

    @property
    def silence(self) -> float:
        """Seconds for which an active node has had no frame."""
        return time.monotonic() - max(self._last_frame, self._listening_since) if self.state == "active" else 0.0

    def enter(self, state: str) -> None:
        """Notes a state of the lifecycle."""
        self.state, self._listening_since = state, time.monotonic()

    def received(self, count: int, skipped: int) -> None:
        self._last_frame = time.monotonic()
        self._received += count
        self._recent += count
        self._skipped += skipped

    def rejected(self, reason: str) -> None:
        self._rejected += 1
        self._problem = reason

    def published(self, stamp_ns: int) -> None:
        self._processing.append(time.monotonic() - self._last_frame)
        if stamp_ns:
            self._latencies.append((self._node.get_clock().now().nanoseconds - stamp_ns) / 1e9)

    def report(self, parts: Mapping[str, str], states: Mapping[str, State | None]) -> None:
        """`parts` names the tracker, the segmenter and the recogniser."""
        if self._publisher.get_subscription_count():
            message = DiagnosticArray(status=[self._status(parts, states)])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)
        self._reset()

    def _status(self, parts: Mapping[str, str], states: Mapping[str, State | None]) -> DiagnosticStatus:
        span = time.monotonic() - self._began
        values = {
            **parts,
            "input rate (Hz)": f"{self._recent / span:.1f}",
            "output rate (Hz)": f"{len(self._processing) / span:.1f}",
            "received frames": self._received,
            "skipped frames": self._skipped,
            "rejected frames": self._rejected,
            "processing time (ms)": f"{1000 * _mean(self._processing):.1f}",
            "latency (ms)": f"{1000 * _mean(self._latencies):.1f}",
            "last frame age (s)": f"{time.monotonic() - self._last_frame if self._received else math.nan:.2f}",
            **{f"target {name}": "WAITING" if state is None else state.name for name, state in states.items()},
        }
        problem = self._problem
        if lost := [name for name, state in states.items() if state == State.LOST]:
            problem = problem or f"lost {', '.join(lost)}"
        if not self._received or self.silence > _STALE:
            problem = "no images"
        summary = problem or f"{len(states)} target{'s' * (len(states) != 1)}"
        if self.state != "active":
            problem, summary = "", self.state
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if problem else DiagnosticStatus.OK,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: tracking",
            message=summary,
            hardware_id="none",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def _reset(self) -> None:
        self._began, self._recent, self._problem = time.monotonic(), 0, ""
        self._processing: list[float] = []
        self._latencies: list[float] = []


def _mean(values: list[float]) -> float:
    return sum(values) / len(values) if values else math.nan
