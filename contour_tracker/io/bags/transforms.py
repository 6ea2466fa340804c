"""A bag's TF, as a node would have known it at each image."""

import heapq
import logging
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from operator import itemgetter
from typing import Any

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_history import History
from contour_tracker.geometry.transform_tree import JUMP, Link, TransformTree
from contour_tracker.geometry.transforms import frame_name
from contour_tracker.io.bags.depth import InStep
from contour_tracker.io.bags.images import ImageTopic
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.bags.tf_topics import TfTopics, find_tf_topics, named_tf_topics, recorded_links

_PATIENCE = JUMP // 2  # of recording time, for a link whose stamps have gone back to move on again
_CONFIRMATION = 2 * JUMP  # of recording time, for a link's next message

logger = logging.getLogger(__name__)


class BagTransforms:
    """Reads TF only as far as the stamps that it is asked about, which should come in the images' order.

    Each pair of frames reads for itself, so that the search for a missing link costs no other pair its history.
    """

    def __init__(self, bag: Bag, image_topic: str = "", tf_topic: str | None = None) -> None:
        """Raises `InputError` if `tf_topic` is not in the bag. Without one, it finds those that suit the camera."""
        self._bag, self._image_topic = bag, image_topic or min(bag.topics)
        self._named = named_tf_topics(bag, tf_topic) if tf_topic else None
        self._warn: Callable[[str], None] = cache(logger.warning)  # each line only once
        self._replays: dict[tuple[str, str], _Replay] = {}

    def lookup(self, target: str, source: str, stamp_ns: int = 0) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`. Zero asks for the latest that was read."""
        try:
            return self._tree(target, source, stamp_ns).lookup(target, source, stamp_ns)
        except InputError as error:
            if left_out := ", ".join(self._topics.left_out):
                clash = f"{left_out} may be another robot's, so choose the camera's with --tf-topic"
                raise InputError(f"{error} ({clash})") from None
            raise

    def links(self, target: str, source: str, stamp_ns: int = 0) -> list[Link]:
        """The links that `lookup` goes through."""
        return self._tree(target, source, stamp_ns).links(target, source, stamp_ns)

    @cached_property
    def _topics(self) -> TfTopics:
        return self._named or find_tf_topics(self._bag, self._image_topic)

    def _tree(self, target: str, source: str, stamp_ns: int) -> TransformTree:
        replay = self._replays.get((target, source))
        if replay is None or not replay.go_back(stamp_ns):
            static = _StaticLinks(
                _links(self._bag, self._topics.static), ImageTopic(self._bag, self._image_topic, True)
            )
            replay = _Replay(target, source, TransformTree(self._warn), static, _links(self._bag, self._topics.moving))
            self._replays[target, source] = replay
        replay.advance(stamp_ns)
        return replay.tree


class _StaticLinks:
    """A link's first value holds from the start, since it is latched. A later one holds from its time of recording."""

    def __init__(self, links: Iterator[tuple[int, Any]], images: ImageTopic) -> None:
        self.first: list[Any] = []
        self._changes: list[tuple[int, Any]] = []
        self._images = images
        values: dict[str, object] = {}
        sound = TransformTree(warn=lambda _: None)
        for time_ns, link in links:
            child, value = frame_name(link.child_frame_id), (link.header.frame_id, link.transform)
            if not sound.add(link, is_static=True):
                self.first.append(link)  # to be warned of
                continue
            if child not in values:
                self.first.append(link)
            elif value != values[child]:
                self._changes.append((time_ns, link))
            values[child] = value
        self._changes.reverse()

    def changes(self, stamp_ns: int) -> Iterator[Any]:
        """Those that had been recorded by the time of the image with this stamp, and have not been given yet."""
        if self._changes and (image := self._times.nearest(stamp_ns)):
            while self._changes and self._changes[-1][0] <= image[1]:
                yield self._changes.pop()[1]

    @cached_property
    def _times(self) -> InStep[tuple[int, int]]:
        return InStep(self._images.times(), itemgetter(0))


class _Replay:
    """Fills a tree with what it needs to join two frames. Only the links between them decide how far it reads."""

    def __init__(
        self, target: str, source: str, tree: TransformTree, static: _StaticLinks, moving: Iterator[tuple[int, Any]]
    ) -> None:
        self.tree = tree
        self._target, self._source, self._static, self._moving = target, source, static, moving
        self._asked_ns = self._recorded_ns = self._reached_ns = 0
        self._heard: dict[str, int] = {}  # by frame, the time of recording of its last message
        self._went_back: dict[str, int] = {}  # and that at which its stamps last went back
        for link in static.first:
            tree.add(link, is_static=True)

    def advance(self, stamp_ns: int) -> None:
        if stamp_ns:
            self._asked_ns = stamp_ns
            for link in self._static.changes(stamp_ns):
                self.tree.add(link, is_static=True)
            while self._needs_more() and self._read():
                pass

    def go_back(self, stamp_ns: int) -> bool:
        """If the images have gone back in time, passes on to TF's next round. False if TF has none."""
        if not 0 < stamp_ns < self._asked_ns - JUMP:
            return True
        while self._path() != [] and not any(_starts_anew(link, stamp_ns) for link in self._path() or ()):
            if not self._read():
                return False
        self.tree.rewind(stamp_ns)
        self._reached_ns = 0
        return True

    def _needs_more(self) -> bool:
        if (path := self._path()) is None:
            return True
        if path:
            return any(map(self._is_awaited, path))
        return self._reached_ns < self._asked_ns  # a link that was static may have begun to move

    def _is_awaited(self, link: History) -> bool:
        """A link's first message past the stamp may be stamped wrongly, so a second is awaited for a moment."""
        if link.reached_ns >= self._asked_ns or self._has_looped(link):
            return False
        return link.latest.stamp_ns < self._asked_ns or self._recorded_ns - self._heard[link.child] < _CONFIRMATION

    def _has_looped(self, link: History) -> bool:
        """Whether its stamps have stayed behind for longer than the image's stamp would have taken to come."""
        if len(link.behind) < 2:
            return False
        return self._recorded_ns - self._went_back[link.child] > self._asked_ns - link.left_ns + _PATIENCE

    def _path(self) -> list[History] | None:
        """The moving links between the two frames, or None if these are not joined."""
        try:
            up, down = self.tree.path(self._target, self._source, self._asked_ns)
        except InputError:
            return None
        return [link for link in up + down if not link.is_static]

    def _read(self) -> bool:
        if (recorded := next(self._moving, None)) is None:
            return False
        self._recorded_ns, link = recorded
        if history := self.tree.add(link, is_static=False):
            self._reached_ns = max(self._reached_ns, history.reached_ns)
            self._heard[history.child] = self._recorded_ns
            if len(history.behind) == 1:
                self._went_back[history.child] = self._recorded_ns
        return True


def _starts_anew(link: History, stamp_ns: int) -> bool:
    """Whether a link has gone back and come up to this stamp again, and not merely sent a late message."""
    return len(link.behind) >= 2 and link.behind[-1].stamp_ns >= stamp_ns


def _links(bag: Bag, topics: list[str]) -> Iterator[tuple[int, Any]]:
    """Each link with its time of recording, in that order."""
    for time_ns, links in heapq.merge(*(recorded_links(bag, topic) for topic in topics), key=itemgetter(0)):
        yield from ((time_ns, link) for link in links)
