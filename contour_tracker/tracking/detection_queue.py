"""A detector's lists while they wait for their frames and for their turn. None is dropped without a warning."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import to_text
from contour_tracker.tracking.detection_lists import Detection, Warn
from contour_tracker.tracking.frames import History, Stamped
from contour_tracker.tracking.pending import LONGEST_WAIT

_MOST_WAITING = 100  # lists
_REMEMBERED, _LASTING = 10, 3  # stamps: those that are kept, and those in a row from which strange ones are no accident
_TOO_SLOW = "a list waited too long behind others: detect less often, follow fewer classes, or raise history_seconds"


class DueList(NamedTuple):
    """A list and its frame. It `may_be_misplaced` if no image had its stamp, so that the frame is only the nearest."""

    detections: Sequence[Detection]
    frame: Stamped
    may_be_misplaced: bool


class DetectionQueue:
    """The lists in the order of their coming."""

    def __init__(self, history: History, warn: Warn) -> None:
        self._history, self._warn = history, warn
        self._lists: deque[tuple[int, Sequence[Detection]]] = deque()
        self._stamps: deque[int] = deque(maxlen=_REMEMBERED)

    @property
    def has_due(self) -> bool:
        """Whether there is a list that need not wait for its frame."""
        if not self._lists or (newest := self._history.present) is None:
            return False
        return not (newest.stamp_ns and 0 < self._lists[0][0] - newest.stamp_ns <= LONGEST_WAIT)

    def put(self, stamp_ns: int, detections: Sequence[Detection]) -> None:
        """Takes what was detected on the frame with this stamp. Zero is the newest."""
        try:
            if (newest := self._history.present) and stamp_ns and newest.stamp_ns:
                self._history.at(stamp_ns)
        except InputError as error:
            self._refuse(str(error))
            return
        if len(self._lists) >= _MOST_WAITING:
            self._refuse(_TOO_SLOW if self.has_due else "their images have not come: check the image topic")
            self._lists.popleft()
        self._lists.append((stamp_ns, detections))
        self._check_stamps(stamp_ns)

    def pop(self) -> DueList | None:
        """The oldest list, if its frame has come."""
        while self.has_due:
            stamp_ns, detections = self._lists.popleft()
            if frame := self._frame_of(stamp_ns):
                return DueList(detections, frame, self._is_strange(stamp_ns))
        return None

    def clear(self) -> None:
        self._lists.clear()

    def _frame_of(self, stamp_ns: int) -> Stamped | None:
        newest = self._history.present
        assert newest
        if not (stamp_ns and newest.stamp_ns):
            return newest
        if stamp_ns > newest.stamp_ns + LONGEST_WAIT:
            stamps = f"{to_text(stamp_ns)}, and the newest image's is {to_text(newest.stamp_ns)}"
            self._refuse(f"their stamp is {stamps}: have the detector copy the image's header")
            return None
        try:
            return self._history.at(stamp_ns)
        except InputError:
            self._refuse(_TOO_SLOW)
            return None

    def _check_stamps(self, latest: int) -> None:
        """Warns if the last few lists whose frames are due have named no image."""
        self._stamps.append(latest)
        newest = self._history.present
        due = [stamp for stamp in self._stamps if newest and stamp <= newest.stamp_ns][-_LASTING:]
        if len(due) == _LASTING and all(map(self._is_strange, due)):
            self._warn(
                f"The detections' stamps, such as {to_text(due[-1])}, are no image's, so their boxes may be put on "
                "the wrong frame: have the detector copy the image's header",
                "detection stamps",
            )

    def _is_strange(self, stamp_ns: int) -> bool:
        newest = self._history.present
        return bool(stamp_ns and newest and newest.stamp_ns) and not self._history.has_seen(stamp_ns)

    def _refuse(self, cause: str) -> None:
        self._warn(f"Ignored detections: {cause}", "detections")
