"""What a node says."""

import logging
import math
import time
from collections.abc import Iterable

from rclpy.node import Node

_WARNING_PERIOD = 10.0  # seconds between warnings of one kind


class Log(logging.Handler):
    """The node's logger, which also gets what the rest of the package says through Python's logging."""

    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()
        self._warned: dict[str, float] = {}
        self._latest: dict[str, tuple[float, str]] = {}  # by kind, whether it was logged or not
        logging.getLogger("contour_tracker").addHandler(self)

    def info(self, text: str) -> None:
        self._logger.info(text)

    def warning(self, text: str, kind: str = "") -> None:
        """With a `kind`, only if none of that kind was logged lately."""
        self._latest[kind] = time.monotonic(), text
        if not kind or time.monotonic() - self._warned.get(kind, -math.inf) >= _WARNING_PERIOD:
            self._warned[kind] = time.monotonic()
            self._logger.warning(text)

    def recent(self, kinds: Iterable[str], seconds: float) -> str:
        """The last warning of these kinds, or an empty string if there was none in so many seconds."""
        when, text = max((self._latest[kind] for kind in kinds if kind in self._latest), default=(-math.inf, ""))
        return text if time.monotonic() - when < seconds else ""

    def error(self, text: str) -> None:
        self._logger.error(text)

    def emit(self, record: logging.LogRecord) -> None:
        self.warning(record.getMessage())

    def close(self) -> None:
        logging.getLogger("contour_tracker").removeHandler(self)
        super().close()
