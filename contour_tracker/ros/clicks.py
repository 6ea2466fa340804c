"""Clicks in a viewer, which start and correct targets."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from geometry_msgs.msg import Point, PointStamped
from rclpy.node import Node

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.log import Log
from contour_tracker.ros.prompting import Prompting
from contour_tracker.ros.subscriptions import BEST_EFFORT, Inboxes, each
from contour_tracker.ros.topics import base_topic, transport_topic
from contour_tracker.tracking import prompts
from contour_tracker.tracking.clicking import correction_at, start_at
from contour_tracker.tracking.frames import Stamped
from contour_tracker.tracking.requests import Request
from contour_tracker.tracking.track_set import TrackSet

_CORNER_PATIENCE = 10.0  # seconds; after that a lone corner is taken to have been an accident

Meaning = Callable[[TrackSet, prompts.Point, Stamped | None], Request]


class ClickInput:
    def __init__(self, node: Node, inboxes: Inboxes, log: Log, targets: TrackSet, prompting: Prompting) -> None:
        self._log, self._targets, self._prompting = log, targets, prompting
        self._corner: tuple[Point, float] | None = None
        for topic, meaning in (("~/click", start_at), ("~/correct", correction_at)):
            handler = each(partial(self._on_click, meaning))
            inboxes.add(PointStamped, node.resolve_topic_name(topic), handler, BEST_EFFORT)
        for image in (base_topic(node.resolve_topic_name("image")), node.resolve_topic_name("~/overlay")):
            for topic in (image, transport_topic(image, "compressed")):
                inboxes.add(Point, f"{topic}_mouse_left", each(self._on_corner), BEST_EFFORT)

    def _on_click(self, meaning: Meaning, click: PointStamped) -> None:
        """On the image with its stamp if there is one, since a viewer may give the time of the click instead."""
        stamp_ns, frame = from_time(click.header.stamp), self._targets.newest
        if frame and stamp_ns and self._targets.history.has_seen(stamp_ns):
            with suppress(InputError):
                frame = self._targets.history.at(stamp_ns)
        try:
            request = meaning(self._targets, prompts.Point(click.point.x, click.point.y), frame)
        except InputError as error:
            self._log.warning(f"Refused the click: {error}")
        else:
            self._prompting.submit(request, "the click")

    def _on_corner(self, point: Point) -> None:
        if self._corner is None or time.monotonic() - self._corner[1] > _CORNER_PATIENCE:
            self._corner = (point, time.monotonic())
            self._log.info(f"First corner at {point.x:.0f},{point.y:.0f}: now click the opposite one")
            return
        (first, _), self._corner = self._corner, None
        width, height = abs(point.x - first.x), abs(point.y - first.y)
        try:
            box = prompts.whole_box(min(first.x, point.x), min(first.y, point.y), width, height)
        except InputError as error:
            self._log.warning(f"Refused the clicked box: {error}")
        else:
            self._prompting.submit(Request(box), "the clicked box")
