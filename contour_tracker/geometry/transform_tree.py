"""The frames of /tf and /tf_static. tf2 does the same, but it needs a ROS installation, and reading a bag must not."""

import bisect
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import frame_name, from_transform

_SECOND = 10**9
_MEMORY = 10 * _SECOND  # as tf2's
JUMP = _SECOND // 2  # a stamp that goes back by more than this starts time anew; less is a message out of order


class NotYetError(InputError):
    """A transform is not known, but later messages may bring it."""


class Link(NamedTuple):
    """The 4 x 4 transform takes points in the child frame into the parent."""

    parent: str
    child: str
    transform: Array


@dataclass
class _History:
    """One frame's place in its parent. It keeps the messages as they came, since most are never looked up."""

    parent: str
    is_static: bool
    stamps: list[int] = field(default_factory=list)
    transforms: list[Any] = field(default_factory=list)

    def at(self, stamp_ns: int) -> Array:
        after = bisect.bisect_left(self.stamps, stamp_ns)
        if self.is_static or not stamp_ns:
            return from_transform(self.transforms[-1])
        if self.stamps[after] == stamp_ns:
            return from_transform(self.transforms[after])
        first, second = map(from_transform, self.transforms[after - 1 : after + 1])
        share = (stamp_ns - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
        between = first + share * (second - first)
        between[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
        return between


class TransformTree:
    """Interpolates between messages, and never extrapolates. A stamp of zero asks for each link's latest."""

    def __init__(self) -> None:
        self._frames: dict[str, _History] = {}

    def add(self, link: Any, is_static: bool) -> bool:
        """Takes a geometry_msgs/TransformStamped, and returns whether its time has jumped back."""
        child, parent = frame_name(link.child_frame_id), frame_name(link.header.frame_id)
        stamp_ns = 0 if is_static else int(link.header.stamp.sec) * _SECOND + int(link.header.stamp.nanosec)
        history = self._frames.get(child)
        jumped = bool(history and not is_static and stamp_ns < history.stamps[-1] - JUMP)
        if not history or jumped or (history.parent, history.is_static) != (parent, is_static):
            history = self._frames[child] = _History(parent, is_static)
        place = slice(bisect.bisect_left(history.stamps, stamp_ns), bisect.bisect_right(history.stamps, stamp_ns))
        history.stamps[place], history.transforms[place] = [stamp_ns], [link.transform]
        old = bisect.bisect_left(history.stamps, stamp_ns - _MEMORY)
        del history.stamps[:old], history.transforms[:old]
        return jumped

    def rewind(self, stamp_ns: int) -> None:
        """Time has gone back to this stamp. Forgets the moving links, but for those that have gone back already."""
        self._frames = {
            name: history
            for name, history in self._frames.items()
            if history.is_static or history.stamps[-1] <= stamp_ns + JUMP
        }

    def lookup(self, target: str, source: str, stamp_ns: int = 0) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`."""
        up, down = self._paths(target, source, stamp_ns)
        transform = np.eye(4)
        for child in up:
            transform = self._frames[child].at(stamp_ns) @ transform
        for child in reversed(down):
            transform = np.linalg.inv(self._frames[child].at(stamp_ns)) @ transform
        return transform

    def links(self, target: str, source: str, stamp_ns: int = 0) -> list[Link]:
        """The links that `lookup` goes through."""
        up, down = self._paths(target, source, stamp_ns)
        return [Link(self._frames[child].parent, child, self._frames[child].at(stamp_ns)) for child in up + down]

    def _paths(self, target: str, source: str, stamp_ns: int) -> tuple[list[str], list[str]]:
        """The frames from the source, and from the target, up to their common ancestor. All are known at the stamp."""
        up, down = self._ancestors(frame_name(source)), self._ancestors(frame_name(target))
        if (common := next((frame for frame in up if frame in down), None)) is None:
            raise NotYetError(f"TF does not join {source} to {target}")
        up, down = up[: up.index(common)], down[: down.index(common)]
        for child in up + down if stamp_ns else ():
            history = self._frames[child]
            late, early = stamp_ns - history.stamps[-1], history.stamps[0] - stamp_ns
            if not history.is_static and max(late, early) > 0:
                link, gap = f"TF from {history.parent} to {child}", f"{max(late, early) / _SECOND:.3f} s"
                if late > 0:
                    raise NotYetError(f"{link} ends {gap} before the image's stamp")
                raise InputError(f"{link} begins {gap} after the image's stamp")
        return up, down

    def _ancestors(self, frame: str) -> list[str]:
        frames = [frame]
        while (history := self._frames.get(frames[-1])) and history.parent not in frames:
            frames.append(history.parent)
        return frames
