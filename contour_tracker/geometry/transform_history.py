"""One TF frame's place in its parent, over the last ten seconds."""

import bisect
from collections import deque
from operator import attrgetter
from typing import Any, NamedTuple

from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transforms import from_transform

SECOND = 10**9
JUMP = SECOND // 2  # a stamp that goes back by more than this may start time anew

_MEMORY = 10 * SECOND  # as tf2's
_HARMLESS_GAP = SECOND // 10  # lost messages matter only if they leave a longer one
_RECENT = 8  # messages, which show how far a link has come even if some have wrong stamps
_MOST_BEHIND = 5000  # messages

_stamp = attrgetter("stamp_ns")


class NotYetError(InputError):
    """A transform is not known, but later messages may bring it."""


class Sample(NamedTuple):
    """`transform` is the geometry_msgs/Transform as it came, since most are never looked up."""

    stamp_ns: int
    parent: str
    transform: Any
    losses: int


class History:
    """A late message takes its place among the others, and each message has its own parent.

    Attributes:
        reached_ns: The stamp that at least two of the recent messages have reached, so that no single one can set it.
        behind: The messages that have come in a row since the stamps went back. They are either late or the start
            of a new round, and only the images can tell which. It is emptied when the stamps move on again.
        left_ns: The stamp that had been reached when the stamps went back.
    """

    def __init__(self, child: str, is_static: bool) -> None:
        self.child, self.is_static = child, is_static
        self.reached_ns = self.left_ns = 0
        self.behind: deque[Sample] = deque(maxlen=_MOST_BEHIND)
        self._samples: list[Sample] = []
        self._recent: deque[int] = deque(maxlen=_RECENT)

    @property
    def latest(self) -> Sample:
        return self._samples[self._index(max(self._recent))]

    def add(self, sample: Sample) -> None:
        stamp_ns = sample.stamp_ns
        if self.behind and stamp_ns > self.left_ns:
            self.behind.clear()
        elif self.behind:
            self.behind.append(sample)
        elif self._recent and stamp_ns < max(self._recent) - JUMP and stamp_ns <= self.reached_ns:
            self.left_ns = self.reached_ns
            self.behind.append(sample)
        self._recent.append(stamp_ns)
        self.reached_ns = sorted([0, *self._recent])[-2]

        samples = self._samples
        samples[bisect.bisect_left(samples, stamp_ns, key=_stamp) : self._index(stamp_ns) + 1] = [sample]
        del samples[: min(bisect.bisect_left(samples, self.reached_ns - _MEMORY, key=_stamp), len(samples) - 1)]

    def rewound(self, stamp_ns: int) -> "History | None":
        """What still holds once time has gone back to this stamp."""
        if self.is_static or self._samples[-1].stamp_ns <= stamp_ns + JUMP:
            return self
        history = History(self.child, is_static=False)
        for sample in self.behind:
            history.add(sample)
        return history if self.behind else None

    def parent(self, stamp_ns: int) -> str:
        """At a stamp, or else at the nearest that is known. Zero asks for the latest."""
        return (self._samples[max(self._index(stamp_ns), 0)] if stamp_ns else self.latest).parent

    def spans(self, stamp_ns: int) -> bool:
        return self.is_static or self._samples[0].stamp_ns <= stamp_ns <= self._samples[-1].stamp_ns

    def blame(self, stamp_ns: int) -> tuple[bool, int]:
        """Greater for the link that explains a failed look-up better: one that has ended, or else that begins last."""
        return self._samples[-1].stamp_ns < stamp_ns, self._samples[0].stamp_ns

    def check(self, stamp_ns: int, what: str) -> None:
        """Raises `InputError` unless the link is known at the stamp, which `what` describes."""
        index = self._index(stamp_ns)
        before = self._samples[max(index, 0)]
        if self.is_static or before.stamp_ns == stamp_ns:
            return
        link, distance = f"TF from {before.parent} to {self.child}", f"{abs(stamp_ns - before.stamp_ns) / SECOND:.3f} s"
        if index < 0:
            raise InputError(f"{link} begins {distance} after {what}")
        if not before.stamp_ns and before is self._samples[-1]:
            raise NotYetError(f"{link} has a stamp of zero, so it must be on /tf_static")
        gap = self._samples[min(index + 1, len(self._samples) - 1)].stamp_ns - before.stamp_ns
        if not 0 < gap <= _MEMORY:
            raise NotYetError(f"{link} ends {distance} before {what}")
        if gap > _HARMLESS_GAP and self._samples[index + 1].losses != before.losses:
            raise InputError(f"{link} has a gap of {gap / SECOND:.3f} s at {what}, since messages were lost")

    def at(self, stamp_ns: int) -> Array:
        """The 4 x 4 transform at a stamp that has passed `check`. It is not interpolated across a change of parent."""
        index = 0 if self.is_static else self._index(stamp_ns)
        before, after = self._samples[index], self._samples[min(index + 1, len(self._samples) - 1)]
        first = from_transform(before.transform)
        if self.is_static or before.stamp_ns == stamp_ns or before.parent != after.parent:
            return first
        second, share = (
            from_transform(after.transform),
            (stamp_ns - before.stamp_ns) / (after.stamp_ns - before.stamp_ns),
        )
        turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
        between = first + share * (second - first)
        between[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
        return between

    def _index(self, stamp_ns: int) -> int:
        """That of the last sample which is not after the stamp, or -1."""
        return bisect.bisect_right(self._samples, stamp_ns, key=_stamp) - 1
