"""The frames of /tf and /tf_static, by the rules of tf2's buffer. Reading a bag must not need a ROS installation.

It differs from tf2 where that stays wrong: it recovers from a stamp far in the future, and it does not interpolate
across messages that are known to have been lost.
"""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_history import JUMP, SECOND, History, NotYetError, Sample
from contour_tracker.geometry.transforms import frame_name

__all__ = ["JUMP", "Link", "NotYetError", "TransformTree"]

logger = logging.getLogger(__name__)


class Link(NamedTuple):
    """The 4 x 4 transform takes points in the child frame into the parent."""

    parent: str
    child: str
    transform: Array


class TransformTree:
    """Interpolates between messages, and never extrapolates.

    A stamp of zero asks for the latest time at which all the links on the way are known.
    """

    def __init__(self, warn: Callable[[str], None] = logger.warning) -> None:
        """`warn` is told once of each link that is dropped."""
        self._warn = warn
        self._warned: set[str] = set()
        self.frames: dict[str, History] = {}  # by the child's name

    def add(self, link: Any, is_static: bool, losses: int = 0) -> History | None:
        """Takes a geometry_msgs/TransformStamped, and returns its frame's history. A faulty one is dropped.

        `losses` is a count that rises whenever messages of the link's publisher have been lost.
        """
        child, parent = frame_name(link.child_frame_id), frame_name(link.header.frame_id)
        if fault := _fault(parent, child, link.transform):
            warning = f"ignoring the TF from {parent!r} to {child!r} while {fault}: check what publishes it"
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(warning)
            return None
        history = self.frames.get(child)
        if not history or history.is_static != is_static:
            history = self.frames[child] = History(child, is_static)
        stamp_ns = 0 if is_static else int(link.header.stamp.sec) * SECOND + int(link.header.stamp.nanosec)
        history.add(Sample(stamp_ns, parent, link.transform, losses))
        return history

    def rewind(self, stamp_ns: int) -> None:
        """Time has gone back to this stamp. Forgets what the moving links were before they went back too."""
        histories = (history.rewound(stamp_ns) for history in self.frames.values())
        self.frames = {history.child: history for history in histories if history}

    def lookup(self, target: str, source: str, stamp_ns: int = 0) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`."""
        up, down = self._links(target, source, stamp_ns)
        transform = np.eye(4)
        for link in up:
            transform = link.transform @ transform
        for link in reversed(down):
            transform = np.linalg.inv(link.transform) @ transform
        return transform

    def links(self, target: str, source: str, stamp_ns: int = 0) -> list[Link]:
        """The links that `lookup` goes through."""
        up, down = self._links(target, source, stamp_ns)
        return up + down

    def path(self, target: str, source: str, stamp_ns: int) -> tuple[list[History], list[History]]:
        """The frames from the source, and from the target, up to their common ancestor.

        If the links that are known at the stamp do not join the two, it also goes through those that are not.
        """
        for known_only in (True, False):
            up = self._ancestors(frame_name(source), stamp_ns, known_only, until=[frame_name(target)])
            down = self._ancestors(frame_name(target), stamp_ns, known_only, until=up)
            if down[-1] in up:
                return [self.frames[name] for name in up[: up.index(down[-1])]], [self.frames[n] for n in down[:-1]]
        unknown = " or ".join(frame for frame in (source, target) if not self.knows(frame))
        raise NotYetError(f"TF does not join {source} to {target}" + f", as it has no frame {unknown}" * bool(unknown))

    def knows(self, frame: str) -> bool:
        """Whether a link names the frame."""
        name = frame_name(frame)
        return name in self.frames or any(history.latest.parent == name for history in self.frames.values())

    def slowest(self, target: str, source: str) -> History | None:
        """The link between two frames whose latest stamp is the oldest. None if no link on the way has a stamp."""
        up, down = self.path(target, source, 0)
        stamped = [history for history in up + down if history.latest.stamp_ns]
        return min(stamped, key=lambda history: history.latest.stamp_ns, default=None)

    def _links(self, target: str, source: str, stamp_ns: int) -> tuple[list[Link], list[Link]]:
        what = "the image's stamp"
        if not stamp_ns and (slowest := self.slowest(target, source)):
            stamp_ns, what = slowest.latest.stamp_ns, f"the last TF from {slowest.latest.parent} to {slowest.child}"
        up, down = self.path(target, source, stamp_ns)
        # While we wait for one link, the others move on and forget the stamp. They are not to be blamed.
        for history in sorted(up + down, key=lambda history: history.blame(stamp_ns), reverse=True):
            history.check(stamp_ns, what)
        return _at(up, stamp_ns), _at(down, stamp_ns)

    def _ancestors(self, frame: str, stamp_ns: int, known_only: bool, until: list[str]) -> list[str]:
        frames = [frame]
        while frames[-1] not in until and (history := self.frames.get(frames[-1])):
            if known_only and stamp_ns and not history.spans(stamp_ns):
                break
            if (parent := history.parent(stamp_ns)) in frames:
                loop = ", ".join(frames[frames.index(parent) :])
                raise InputError(f"TF has a loop through {loop}: stop publishing one of its links")
            frames.append(parent)
        return frames


def _at(histories: list[History], stamp_ns: int) -> list[Link]:
    return [Link(history.parent(stamp_ns), history.child, history.at(stamp_ns)) for history in histories]


def _fault(parent: str, child: str, transform: Any) -> str:
    """Why tf2 would drop a link, or else an empty string. It normalises any other quaternion, and so do we."""
    t, q = transform.translation, transform.rotation
    squared_length = q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w
    if not (parent and child):
        return "a frame has no name"
    if parent == child:
        return "it joins a frame to itself"
    if not math.isfinite(t.x + t.y + t.z + squared_length):
        return "it has a value that is not finite"
    return "" if squared_length else "its quaternion is zero"
