"""The node's health, on /diagnostics."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from contour_tracker.trackers.estimate import State

_STALE = 2.0  # seconds without a frame


class InputStatus(NamedTuple):
    """How one of the node's inputs is doing. If it `has_problem`, the summary says which."""

    name: str
    summary: str
    has_problem: bool
    values: Mapping[str, object]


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

    def report(
        self,
        parts: Mapping[str, object],
        states: Mapping[str, State | None],
        warnings: Sequence[str] = (),
        inputs: Sequence[InputStatus] = (),
    ) -> None:
        """Publishes the status `tracking`, and one for each input.

        Args:
            parts: Values to show as they are, such as the names of the tracker and the segmenter.
            states: Each target's, by id. None is a target that has not started.
            warnings: Short phrases for whatever else is amiss. Any of them makes the level WARN.
            inputs: An input with a problem does so too.
        """
        if self._publisher.get_subscription_count():
            warnings = [*warnings, *(f"check {i.name}" for i in inputs if i.has_problem and i.name != "image")]
            statuses = [self._tracking(parts, states, warnings), *(self._status(*status) for status in inputs)]
            message = DiagnosticArray(status=statuses)
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)
        self._reset()

    def _tracking(
        self, parts: Mapping[str, object], states: Mapping[str, State | None], warnings: Sequence[str]
    ) -> DiagnosticStatus:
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
        problem = "; ".join(filter(None, [problem, *warnings]))
        if not self._received or self.silence > _STALE:
            problem = "no images"
        summary = problem or f"{len(states)} target{'s' * (len(states) != 1)}"
        if self.state != "active":
            problem, summary = "", self.state
        return self._status("tracking", summary, bool(problem), values)

    def _status(self, name: str, summary: str, has_problem: bool, values: Mapping[str, object]) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if has_problem else DiagnosticStatus.OK,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {name}",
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
